// What the fixtures hold. Each item has the commands that wrote it, and reads with the replies that they must get.
// The replies are worked out here, and none is recorded from a server. A change to `writes` needs new fixtures.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { parseAddress } from '#shardgroups/address.js';
import { range } from '../generators/data-shapes.js';
import { Client, slotOf } from '../nodes/processes.js';

/** The first of January 2100. */
const DEADLINE_MS = 4_102_444_800_000;
const LARGE = 600;

const names = (count) => range(count, (i) => `m${i}`);
const sorted = (list) => [...list].sort();
const pairsOf = (flat) => range(flat.length / 2, (i) => flat.slice(2 * i, 2 * i + 2));
const fields = (count) => range(count, (i) => [`f${i}`, `v${i}`]);
const encoded = (key, name) => [['OBJECT', 'ENCODING', key], name];

/** A read is `[command, expected]`, and third a function for a reply whose order or times may vary. */
const item = (key, writes, ...reads) => ({ key, writes, reads });

export const text = (key, value) => item(key, [['SET', key, value]], [['GET', key], value]);

function strings(at) {
  const large = 'é0123456789'.repeat(1500);
  return [
    text(at('text'), 'snow ☃\0\r\n'),
    text(at('empty'), ''),
    item(
      at('large-text'),
      [
        ['SET', at('large-text'), large],
        ['APPEND', at('large-text'), '!'],
      ],
      [['GET', at('large-text')], `${large}!`],
    ),
    item(at('counter'), [['INCRBY', at('counter'), '9007199254740993']], [['GET', at('counter')], '9007199254740993']),
    item(
      at('float'),
      [
        ['SET', at('float'), '1.5'],
        ['INCRBYFLOAT', at('float'), '0.25'],
      ],
      [['GET', at('float')], '1.75'],
    ),
    item(
      at('bits'),
      [
        ['SETBIT', at('bits'), 1, 1],
        ['BITFIELD', at('bits'), 'SET', 'u8', 8, 66],
      ],
      [['GET', at('bits')], '@B'],
    ),
    item(at('sparse-hll'), [['PFADD', at('sparse-hll'), 'a', 'b', 'c']], [['PFCOUNT', at('sparse-hll')], 3]),
    item(
      at('dense-hll'),
      [
        ['PFADD', at('dense-hll'), 'a', 'b'],
        ['PFDEBUG', 'TODENSE', at('dense-hll')],
      ],
      [['PFCOUNT', at('dense-hll')], 2],
      [['STRLEN', at('dense-hll')], 12_304],
    ),
  ];
}

const list = (key, count) =>
  item(
    key,
    [
      ['RPUSH', key, 'popped', ...names(count)],
      ['LPOP', key],
    ],
    [['LRANGE', key, 0, -1], names(count)],
  );

const hash = (key, count, encoding) =>
  item(
    key,
    [
      ['HSET', key, 'deleted', 1, ...fields(count).flat()],
      ['HDEL', key, 'deleted'],
    ],
    [['HGETALL', key], sorted(fields(count)), (reply) => sorted(pairsOf(reply))],
    encoded(key, encoding),
  );

const set = (key, members, encoding) =>
  item(key, [['SADD', key, ...members]], [['SMEMBERS', key], sorted(members), sorted], encoded(key, encoding));

function sortedSet(key, count, encoding) {
  const scored = [['low', '-inf'], ...range(count, (i) => [`m${i}`, `${i + 0.5}`])];
  return item(
    key,
    [['ZADD', key, ...scored.flatMap(([member, score]) => [score, member])]],
    [['ZRANGE', key, 0, -1, 'WITHSCORES'], scored.flat()],
    encoded(key, encoding),
  );
}

function stream(key, count) {
  const entries = range(count, (i) => [`${i + 1}-1`, [i % 2 ? 'odd' : 'even', `${i}`]]);
  const group = (name, consumers, pending, last) => [
    'name',
    name,
    'consumers',
    consumers,
    'pending',
    pending,
    'last-delivered-id',
    last,
  ];
  return item(
    key,
    [
      ...entries.map(([id, body]) => ['XADD', key, id, ...body]),
      ['XGROUP', 'CREATE', key, 'busy', 0],
      ['XGROUP', 'CREATE', key, 'idle', '$'],
      ['XREADGROUP', 'GROUP', 'busy', 'ann', 'COUNT', 3, 'STREAMS', key, '>'],
      ['XACK', key, 'busy', '1-1'],
      ['XCLAIM', key, 'busy', 'bob', 0, '3-1'],
      ['XDEL', key, `${count}-1`],
    ],
    [['XRANGE', key, '-', '+'], entries.slice(0, -1)],
    [
      ['XPENDING', key, 'busy', '-', '+', 10],
      [
        ['2-1', 'ann', 1],
        ['3-1', 'bob', 2],
      ],
      (rows) => rows.map(([id, consumer, _idleMs, deliveries]) => [id, consumer, deliveries]),
    ],
    [
      ['XINFO', 'GROUPS', key],
      [group('busy', 2, 2, '3-1'), group('idle', 0, 0, `${count}-1`)],
      (rows) => rows.map((row) => row.slice(0, 8)),
    ],
    [
      ['XINFO', 'STREAM', key],
      [`${count}-1`, `${count}-1`, count],
      (reply) => {
        const info = Object.fromEntries(pairsOf(reply));
        return [info['last-generated-id'], info['max-deleted-entry-id'], info['entries-added']];
      },
    ],
  );
}

/** Keys that came from other keys, a transaction or a script. */
function derived(at) {
  const [source, copy, renamed, scripted, place] = ['source', 'copy', 'renamed', 'scripted', 'place'].map(at);
  return [
    item(
      copy,
      [['MULTI'], ['RPUSH', source, 'a', 'b'], ['COPY', source, copy], ['EXEC']],
      [
        ['LRANGE', copy, 0, -1],
        ['a', 'b'],
      ],
    ),
    item(
      renamed,
      [
        ['LMOVE', source, source, 'LEFT', 'RIGHT'],
        ['RENAME', source, renamed],
      ],
      [
        ['LRANGE', renamed, 0, -1],
        ['b', 'a'],
      ],
      [['EXISTS', source], 0],
    ),
    item(scripted, [['EVAL', "return redis.call('SET', KEYS[1], 6 * 7)", 1, scripted]], [['GET', scripted], '42']),
    item(place, [['GEOADD', place, 13.361389, 38.115556, 'Palermo']], [['GEOHASH', place, 'Palermo'], ['sqc8b49rny0']]),
  ];
}

/** Every other key gets a deadline of its own. */
function withDeadline({ key, writes, reads }, i) {
  const deadlineMs = i % 2 === 0 ? DEADLINE_MS + i : -1;
  const expiry = deadlineMs < 0 ? [] : [['PEXPIREAT', key, deadlineMs]];
  return item(key, [...writes, ...expiry], ...reads, [['PEXPIRETIME', key], deadlineMs]);
}

/** Each type in its small and its large encoding, in the slot of `tag`. */
function everyType(tag) {
  const at = (name) => `{${tag}}${name}`;
  return [
    ...strings(at),
    list(at('list'), 3),
    list(at('large-list'), LARGE),
    hash(at('large-hash'), LARGE, 'hashtable'),
    hash(at('hash'), 3, 'listpack'),
    set(at('integers'), ['-5', '0', '70000'], 'intset'),
    set(at('set'), names(3), 'hashtable'),
    set(at('large-set'), names(LARGE), 'hashtable'),
    sortedSet(at('sorted-set'), 3, 'listpack'),
    sortedSet(at('large-sorted-set'), 200, 'skiplist'),
    stream(at('stream'), 4),
    stream(at('large-stream'), 110),
    ...derived(at),
  ].map(withDeadline);
}

/** The source group serves the upper half of the slots, and the target the lower. */
export const SLOT_CONFIG = { source: '8192:16383', target: '0:8191' };
export const ATOMIC_SLOT = slotOf('{atomic}');
export const OPEN_SLOT = slotOf('{open}');

const spread = (prefix) =>
  range(40, (i) => `${prefix}:${i}`)
    .filter((key) => slotOf(key) < 8192)
    .map((key) => text(key, key));

/** Written before the groups' first snapshots, and after them. */
export const EARLY = {
  source: [...everyType('snapshot'), ...everyType('atomic')],
  target: spread('early'),
};
export const LATE = {
  source: [...everyType('log'), ...['stayed', 'left', 'locked'].map((name) => text(`{open}${name}`, name))],
  target: spread('late'),
};
export const ITEMS = [EARLY, LATE].flatMap(({ source, target }) => [...source, ...target]);

const script = (name) => `return 'script ${name}'`;

/** A user, a library and a script. Each group has those of both `early` and `late`. */
export const catalogWrites = (name) => [
  ['ACL', 'SETUSER', name, 'on', `>password of ${name}`, '~{log}*', '&news', '+get', '(~other:* +set)'],
  [
    'FUNCTION',
    'LOAD',
    `#!lua name=${name}\nredis.register_function('${name}', function() return 'function ${name}' end)`,
  ],
  ['SCRIPT', 'LOAD', script(name)],
];

export async function assertCatalog(leader) {
  const digest = (algorithm, content) => createHash(algorithm).update(content).digest('hex');
  const users = await leader.call('ACL', 'LIST');
  for (const name of ['early', 'late']) {
    const password = digest('sha256', `password of ${name}`);
    assert.equal(
      users.find((line) => line.startsWith(`user ${name} `)),
      `user ${name} on #${password} ~{log}* resetchannels &news -@all +get (~other:* resetchannels -@all +set)`,
    );
    assert.equal(await leader.call('AUTH', name, `password of ${name}`), 'OK');
    assert.equal(await leader.call('FCALL', name, 0), `function ${name}`);
    assert.equal(await leader.call('EVALSHA', digest('sha1', script(name)), 0), `script ${name}`);
  }
}

/** Follows redirects, as a cluster client does. */
async function read(address, command, redirect = 'MOVED') {
  const client = new Client(address);
  const replies = await client
    .pipeline([...(redirect === 'ASK' ? [['ASKING']] : []), command])
    .finally(() => client.close());
  const reply = replies.at(-1);
  if (!(reply instanceof Error)) return reply;
  const [, kind, next] = /^(MOVED|ASK) \d+ (\S+)$/.exec(reply.message) ?? [];
  if (!kind) throw new Error(`${command.join(' ')}: ${reply.message}`);
  return read(parseAddress(next), command, kind);
}

export async function assertItems(node, items = ITEMS) {
  for (const [command, expected, comparable = (reply) => reply] of items.flatMap(({ reads }) => reads)) {
    const name = command.join(' ');
    assert.deepEqual({ [name]: comparable(await read(node, command)) }, { [name]: expected });
  }
}

/** Around the `RAFT.IMPORT` that the release accepted, and then could not read back. */
export const BAD_IMPORT = {
  slot: slotOf('{imported}'),
  migrationKey: 7,
  before: [text('before', 'acknowledged'), hash('hash before', 3, 'listpack')],
  imported: text('{imported}key', 'imported'),
  after: [text('after', 'acknowledged'), list('list after', 3)],
};
