// Seeded requests for hashes whose fields have deadlines.
import { bytes, littleEndian, sealed, string } from './rdb-payloads.js';

export const HASH_KEYS = ['{h}a', '{h}b'];
export const FIELDS = ['a', 'b', 'c', 'd', 'e', '', '17', 'fields', 'a field with a longer name'];
/** In the year 2100, and whole seconds. */
export const FAR_MS = 4_102_444_800_000;

const VALUES = ['1', '-7', '2.5', 'text', '', 'v'.repeat(70), 'w'.repeat(9000)];
const WORDS = `FIELDS FIELDS 0 1 1 2 3 -1 a b NX XX GT LT FNX FXX EX PX EXAT PXAT PERSIST KEEPTTL 1.5 x 2147483648
  70368744177 70368744178 70368744177664 9223372036854775807 9223372036854775808`.split(/\s+/);
export const FIELD_COMMANDS = `HEXPIRE HPEXPIRE HEXPIREAT HPEXPIREAT HTTL HPTTL HEXPIRETIME HPEXPIRETIME HPERSIST HGETEX
  HSETEX HGETDEL`.split(/\s+/);

const some = (random, make) => Array.from({ length: random.integer(1, 4) }, make);
const optional = (random, choices) => (random.chance(0.5) ? [random.pick(choices)] : []);

/** Any request that leaves no field overdue, and whose reply does not depend on the millisecond in which it runs. */
export function fieldRequests(random) {
  const [key, other] = random.chance(0.7) ? HASH_KEYS : HASH_KEYS.toReversed();
  const field = random.pick(FIELDS);
  const fields = some(random, () => random.pick(FIELDS));
  const named = ['FIELDS', fields.length, ...fields];
  const pairs = fields.flatMap((name) => [name, random.pick(VALUES)]);
  const namedPairs = ['FIELDS', fields.length, ...pairs];
  const ms = random.chance(0.12) ? random.pick([0, 1, 1000]) : FAR_MS + 500 * random.integer(0, 5);
  const time = random.pick([
    ['PXAT', ms],
    ['EXAT', Math.floor(ms / 1000)],
  ]);
  const inAnyOrder = (...groups) => (random.chance(0.7) ? groups : groups.toReversed()).flat();
  const condition = optional(random, ['NX', 'XX', 'GT', 'lt']);
  // A relative time is read back roughly, and is then replaced by one that both sides agree on.
  const relative = (...args) => [
    args,
    ['HTTL', key, ...named],
    ['HPTTL', key, ...named],
    ['HPEXPIREAT', key, FAR_MS, ...named],
  ];
  if (random.chance(0.08)) {
    return random.pick([
      relative('HEXPIRE', key, 50_000, ...named),
      relative('HPEXPIRE', key, 60_000_000, ...named),
      relative('HGETEX', key, 'EX', 70_000, ...named),
      relative('HSETEX', key, 'PX', 80_000_000, ...namedPairs),
    ]);
  }
  if (random.chance(0.08)) {
    return [
      random.pick([
        ['COPY', key, other, 'REPLACE'],
        ['RENAME', key, other],
        ['DEL', key],
        ['PEXPIREAT', key, FAR_MS],
        ['PERSIST', key],
        ['TYPE', key],
      ]),
    ];
  }
  return [
    random.pick([
      ['HSET', key, ...pairs],
      ['HSET', key, ...pairs],
      ['HSETNX', key, field, '3'],
      ['HDEL', key, field],
      ['HINCRBY', key, field, 2],
      ['HINCRBYFLOAT', key, field, 0.5],
      ['HMGET', key, ...fields],
      ['HSTRLEN', key, field],
      ['HLEN', key],
      ['HGETALL', key],
      ['HSCAN', key, 0, 'COUNT', 1000, ...optional(random, ['NOVALUES'])],
      ['HRANDFIELD', key, 100],
      ['HPEXPIREAT', key, ms, ...inAnyOrder(condition, named)],
      ['HPEXPIREAT', key, ms, ...inAnyOrder(condition, named)],
      ['HEXPIREAT', key, Math.floor(ms / 1000), ...inAnyOrder(condition, named)],
      [random.pick(['HEXPIRETIME', 'HPEXPIRETIME']), key, ...named],
      ['HPERSIST', key, ...named],
      ['HGETDEL', key, ...named],
      ['HGETEX', key, ...inAnyOrder(random.pick([[], ['PERSIST'], time]), named)],
      [
        'HSETEX',
        key,
        ...inAnyOrder(optional(random, ['FNX', 'FXX']), random.pick([[], ['KEEPTTL'], time]), namedPairs),
      ],
      ['HSETEX', key, ...time, ...namedPairs],
    ]),
  ];
}

/** A request that is most likely refused. */
export function garbledFieldRequest(random, key) {
  const words = random.pick([['FIELDS', 1, 'a'], [5, 'FIELDS', 1, 'a'], ['EX', 5, 'FIELDS', 1, 'a', 'b'], []]);
  for (let left = random.integer(1, 4); left > 0; left--)
    words.splice(random.integer(0, words.length), random.integer(0, 1), random.pick(WORDS));
  return [random.pick(FIELD_COMMANDS), key, ...words];
}

const uint64 = (value) => [0x81, littleEndian(value, 8).reverse()];

/** The body of Redis's type 24. Each field is its name, its value, and its deadline or 0. */
export function expiringHashBody(fields) {
  const table = fields.map(([name, value, deadlineMs]) => bytes(uint64(deadlineMs), string(name), string(value)));
  return bytes(24, littleEndian(1, 8), uint64(fields.length), Buffer.concat(table));
}

/** `RESTORE` keeps a field that is overdue, so this makes one without waiting. */
export const expiringHashPayload = (fields) => sealed(expiringHashBody(fields), 12);
