import fc from 'fast-check';
import { integer, KEYS, mostly, named, optional, options, several } from './requests.js';

const oneOf = fc.constantFrom;

const key = mostly(oneOf(KEYS[0], KEYS[3]), oneOf(...KEYS));
const side = mostly(oneOf('LEFT', 'right'), oneOf('LEFT', 'RIGHT', 'up'));
const timeout = mostly(oneOf(0, 1, '0.5', '1e2'), oneOf(-1, 'x', '', 'nan', '0x10', ' 1'));
const member = mostly(
  oneOf('a', 'b', '', 1, '01', '\0\xff\r\n'),
  oneOf(127, 128, 5000, 20_000).map((n) => 'z'.repeat(n)),
);
/** Redis 7.0 overflows when it negates the lowest rank. */
const rank = integer.filter((text) => text !== '-9223372036854775808');
const countedKeys = fc
  .tuple(several(key), mostly(fc.constant(undefined), oneOf(0, -1, 'x', '9223372036854775808')))
  .map(([keys, count]) => [count ?? keys.length, ...keys]);
const popOptions = mostly(optional(named('COUNT', integer)), options(named('count', integer)));

function scriptOf(signatures) {
  const request = fc.oneof(...signatures.map(([names, ...args]) => fc.tuple(oneOf(...names.split(' ')), ...args)));
  return fc
    .array(
      request.map((parts) => parts.flat(2).map(String)),
      { minLength: 10, maxLength: 70, size: 'max' },
    )
    .map((requests) => [...requests.flatMap(withoutWaiting), ...KEYS.map((name) => ['LRANGE', name, 0, -1])]);
}

/** A push comes before a blocking command, so that it always finds a member or a wrong type. */
function withoutWaiting(args) {
  if (!args[0].startsWith('B')) return [args];
  const waitedFor = args[0].endsWith('POP') ? args.findLast((arg) => KEYS.includes(arg)) : args[1];
  return [['RPUSH', waitedFor, 'w'], args];
}

export const listRequests = scriptOf([
  ['LPUSH RPUSH', key, fc.array(member, { minLength: 1, maxLength: 9, size: 'max' })],
  ['LPUSH RPUSH LPUSHX RPUSHX', key, several(member)],
  ['LPOP RPOP', key, optional(mostly(integer, fc.tuple(integer, integer)))],
  ['LLEN TYPE EXISTS', key],
  ['LINDEX', key, integer],
  ['LRANGE LRANGE LTRIM', key, integer, integer],
  ['LSET LREM', key, integer, member],
  ['LINSERT', key, mostly(oneOf('BEFORE', 'after'), oneOf('at')), member, member],
  ['LPOS', key, member, options(named('RANK', rank), named('count', integer), named('MAXLEN', integer))],
  ['LMOVE', key, key, side, side],
  ['RPOPLPUSH RENAME COPY', key, key],
  ['LMPOP', countedKeys, side, popOptions],
  ['BLPOP BRPOP', several(key), timeout],
  ['BLMPOP', timeout, countedKeys, side, popOptions],
  ['BLMOVE', key, key, side, side, timeout],
  ['BRPOPLPUSH', key, key, timeout],
  ['SETNX APPEND', oneOf(KEYS[1]), member],
]);

/** None is out of a double's range, after which Redis may go on failing, or has a zero byte, at which it stops. */
const sortable = mostly(
  fc.oneof(
    fc.integer({ min: -9, max: 30 }),
    oneOf('1.0', '01', '-0', '1e1', '.5', 'inf', '-INF', '0x10', ' 2', '', '0e9'),
  ),
  mostly(oneOf('9007199254740993', '9007199254740992', '0x0p1'), oneOf('a', 'B', '2 ', 'nan', '\xff')),
);
const sortOptions = (...more) =>
  options('ASC', 'desc', 'ALPHA', named('LIMIT', integer, integer), named('LIMIT', fc.nat(3), fc.nat(5)), ...more);
const [LIST_KEY, SET_KEY, SORTED_KEY, STORED_KEY] = KEYS;
const noSort = named('BY', oneOf('nosort', 'a\0*'));
const refused = oneOf(['BY', 'w*'], ['BY', '{t}*'], ['GET', 'w*'], ['get', '#']);

// The order of a set that is not sorted is each server's own, so that is compared only once it has been stored.
export const sortRequests = scriptOf([
  ['RPUSH', oneOf(LIST_KEY), several(sortable)],
  ['SADD', oneOf(SET_KEY), several(sortable)],
  ['ZADD', oneOf(SORTED_KEY), several(fc.tuple(fc.nat(3), sortable))],
  ['SORT SORT_RO', oneOf(...KEYS), sortOptions()],
  ['SORT SORT_RO', oneOf(LIST_KEY, SORTED_KEY), sortOptions(noSort, noSort, refused)],
  ['SORT SORT SORT_RO', oneOf(...KEYS), named('STORE', oneOf(STORED_KEY, LIST_KEY)), sortOptions(noSort)],
  ['LRANGE', oneOf(STORED_KEY), oneOf(0), oneOf(-1)],
  ['HSET', oneOf(STORED_KEY), oneOf('f'), oneOf(1)],
  ['DEL', oneOf(...KEYS)],
]);
