import fc from 'fast-check';
import { isComparableCount, isComparableIndex, isComparableWeight } from '../redis/known-differences.js';
import { integer, KEYS, mostly, named, optional, options, several } from './requests.js';

const oneOf = fc.constantFrom;

const key = mostly(oneOf(KEYS[0], KEYS[3]), oneOf(...KEYS));
const side = mostly(oneOf('LEFT', 'right'), oneOf('LEFT', 'RIGHT', 'up'));
const timeout = mostly(oneOf(0, 1, '0.5', '1e2'), oneOf(-1, 'x', '', 'nan', '0x10', ' 1'));
const member = mostly(
  oneOf('a', 'b', '', 1, '01', '\0\xff\r\n'),
  oneOf(127, 128, 5000, 20_000).map((n) => 'z'.repeat(n)),
);
const count = integer.filter(isComparableCount);
const countedKeys = fc
  .tuple(several(key), mostly(fc.constant(undefined), oneOf(0, -1, 'x', '9223372036854775808')))
  .map(([keys, numkeys]) => [numkeys ?? keys.length, ...keys]);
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
  ['LSET', key, integer.filter(isComparableIndex), member],
  ['LREM', key, count, member],
  ['LINSERT', key, mostly(oneOf('BEFORE', 'after'), oneOf('at')), member, member],
  ['LPOS', key, member, options(named('RANK', count), named('count', integer), named('MAXLEN', integer))],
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
).filter(isComparableWeight);
const sortOptions = (...more) =>
  options('ASC', 'desc', 'ALPHA', named('LIMIT', integer, integer), named('LIMIT', fc.nat(3), fc.nat(5)), ...more);
const [LIST_KEY, SET_KEY, SORTED_KEY, STORED_KEY] = KEYS;
const noSort = named('BY', oneOf('nosort', 'a\0*'));
const refused = oneOf(['BY', 'w*'], ['BY', '?{t}*'], ['BY', '{}{t}*'], ['BY', '{t*}'], ['GET', 'w*'], ['get', 'x']);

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

const ITEMS = [1, 2, 10, 'a', ''];
const item = oneOf(...ITEMS);
const itemKey = (prefix) => item.map((name) => `{t}${prefix}${name}`);
const getPattern = named(
  'GET',
  oneOf(
    '#',
    '{t}w*',
    '{t}h*->f',
    '{t}h*->',
    '{t}h*',
    '{t}w*->f',
    '{t}*->f',
    '{t}w1',
    '{t}n*.*',
    '{t}w\0*',
    '{t}h*->f\0',
  ),
);
const byNumber = named('BY', oneOf('{t}w*', '{t}h*->f', '{t}h*->g', '{t}none*'));
const patternOptions = options('desc', getPattern, getPattern, named('LIMIT', fc.nat(3), fc.nat(5)));
const sorted = oneOf(LIST_KEY, SET_KEY, SORTED_KEY);
const stored = optional(named('STORE', oneOf(STORED_KEY, '{t}w1')));

/** Redis leaves the order of equal weights open under `ALPHA`. So there, one item has no weight and the rest differ. */
export const sortPatternRequests = scriptOf([
  ['RPUSH', oneOf(LIST_KEY), several(item)],
  ['SADD', oneOf(SET_KEY), several(item)],
  ['ZADD', oneOf(SORTED_KEY), several(fc.tuple(fc.nat(3), item))],
  ['SET', itemKey('w'), mostly(fc.nat(3), sortable)],
  ['HSET', itemKey('h'), oneOf('f', 'f\0'), mostly(fc.nat(3), sortable)],
  ['DEL', fc.oneof(itemKey('w'), itemKey('h'))],
  ['SORT SORT SORT_RO', sorted, byNumber, patternOptions, stored],
  ['SORT SORT_RO', sorted, oneOf(['ALPHA'], ['ALPHA', 'BY', '{t}n*.*']), patternOptions],
  ['SORT', oneOf(LIST_KEY, SORTED_KEY), optional(byNumber), noSort, patternOptions, stored],
  ['SORT', oneOf(SET_KEY), noSort, patternOptions, named('STORE', oneOf(STORED_KEY))],
  ['LRANGE', oneOf(STORED_KEY), oneOf(0), oneOf(-1)],
]).map((requests) => [
  ['MSET', '{t}n1.*', 'z'.repeat(20_000), '{t}n2.*', '', '{t}n10.*', 'b', '{t}n.*', 'B'],
  ...requests,
]);
