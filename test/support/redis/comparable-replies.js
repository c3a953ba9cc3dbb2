// What may differ between Redis's reply to a generated request and ours, for each family of requests.
import { parseReply, plain } from '../nodes/data-node.js';

const CLOCK_TOLERANCE_SECONDS = 120;
const TIME_UNITS_PER_SECOND = { TTL: 1, PTTL: 1000, EXPIRETIME: 1, PEXPIRETIME: 1000 };

/** Takes out of a pair of replies what may differ: the order of a listing, and the drift between two clocks. */
export function comparablePair([name, subcommand], ours, theirs) {
  const both = [ours, theirs];
  if (both.some((reply) => reply.startsWith('-'))) return both;
  const [a, b] = both.map((reply) => plain(parseReply(reply)));
  if (name === 'KEYS' || (name === 'COMMAND' && subcommand === 'LIST')) return [a.sort(), b.sort()];
  if (name === 'SCAN') return [a, b].map(([cursor, keys]) => [cursor, keys.sort()]);
  const perSecond = TIME_UNITS_PER_SECOND[name];
  const setAsAbsolute = name.endsWith('TIME') && b >= 5e9 * perSecond;
  if (!perSecond || b < 0 || setAsAbsolute) return both;
  return Math.abs(Number(BigInt(a) - BigInt(b))) < CLOCK_TOLERANCE_SECONDS * perSecond ? [b, b] : both;
}

const PICKING = ['HRANDFIELD', 'SRANDMEMBER', 'SPOP'];
const ELEMENTS_PER_MEMBER = { HGETALL: 2, HSCAN: 2 };
const LISTING = /^(HKEYS|HVALS|HGETALL|[HS]SCAN|SMEMBERS|SUNION|SINTER|SDIFF)$/;

/** A reply's types and lengths, without the strings that were picked. */
function shapeOf({ type, value }) {
  return [type, Array.isArray(value) ? value.map(shapeOf) : value === null];
}

export function comparableHashOrSet([name, ...args], text, isOrdered) {
  const reply = parseReply(text);
  if (reply.type === '-') return text;
  if (PICKING.includes(name)) return shapeOf(reply);
  if (name !== 'SCAN' && (isOrdered || !LISTING.test(name))) return text;
  const [cursor, elements] = name.endsWith('SCAN') ? plain(reply) : [undefined, plain(reply)];
  const members = [];
  const width = args.includes('novalues') ? 1 : (ELEMENTS_PER_MEMBER[name] ?? 1);
  while (elements.length > 0) members.push(JSON.stringify(elements.splice(0, width)));
  return [shapeOf(reply), cursor, members.sort()];
}

/** Redis's encoding of a difference depends on the algorithm that it chose, so none is asked for after one is stored. */
export function withoutUnsureEncodings(requests) {
  const firstUnsure = requests.findIndex(([name]) => name === 'SDIFFSTORE');
  return requests.filter(([name], i) => name !== 'OBJECT' || firstUnsure < 0 || i < firstUnsure);
}

/** The requests that make Redis follow one that we have answered, each with the reply that it must match, if any. */
export function checksOf(args, ours) {
  const popped = args[0] === 'SPOP' && !ours.startsWith('-') ? [plain(parseReply(ours)) ?? []].flat() : [];
  if (popped.length === 0) return [[args, ours]];
  // Redis pops from a copy, and must then find our picks in the set itself.
  return [
    [['COPY', args[1], '{t}copy'], ':1\r\n'],
    [args.with(1, '{t}copy'), ours],
    [['DEL', '{t}copy']],
    [['SREM', args[1], ...popped], `:${popped.length}\r\n`],
  ];
}

const NUMBER = /^-?\d+(\.\d+)?(e[+-]\d+)?$/;

/** Redis does not always find the fewest digits for a score, and may keep the sign of -0. So scores compare as numbers. */
function withNumbers({ type, value }, round) {
  if (Array.isArray(value)) return [type, value.map((element) => withNumbers(element, round))];
  return [type, '$,'.includes(type) && NUMBER.test(value) ? round(Number(value)) + 0 : value];
}

export function comparableSortedSet([name, ...args], text, round = (score) => score) {
  if (!name.startsWith('Z') && !name.startsWith('BZ')) return text;
  const reply = withNumbers(parseReply(text), round);
  if (reply[0] === '-' || !['ZSCAN', 'ZRANDMEMBER'].includes(name)) return reply;
  const [cursor, [, items]] = name === 'ZSCAN' ? reply[1] : [undefined, reply];
  const isFlat = name === 'ZSCAN' || (args.includes('WITHSCORES') && items[0]?.[0] !== '*');
  const members = isFlat ? items.flatMap((item, i) => (i % 2 ? [[items[i - 1], item]] : [])) : items;
  return [cursor, members.map(String).sort()];
}

/** A stored distance can differ in its last bits, since the C library has other sines. */
export const roundDistance = (score) => (Number.isInteger(score) ? score : Math.fround(score));
