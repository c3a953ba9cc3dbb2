import fc from 'fast-check';
import { edgeInteger, float, integer, KEYS, key, mostly, named, options, several } from './requests.js';

const oneOf = fc.constantFrom;
const nothing = fc.constant([]);
const stray = mostly(nothing, oneOf('x'));

const wholeNumber = mostly(
  fc.integer({ min: -12, max: 12 }),
  oneOf('9223372036854775807', '-9223372036854775808', '9007199254740993', '9007199254740992', 100, -100),
);
const word = oneOf('a', 'b', 'ab', '', '\xff\0\r\n', 'y'.repeat(64));
const anyText = mostly(fc.oneof(integer, word), oneOf('y'.repeat(65), 'z'.repeat(5000), 'z'.repeat(20_000)));
const pickCount = mostly(
  fc.integer({ min: -5, max: 8 }),
  oneOf('x', '9223372036854775807', '4611686018427387903', '4611686018427387904', '-9223372036854775808'),
);
const cursor = mostly(fc.constant(0), oneOf('x', '18446744073709551616'));
// A whole scan in one call, since the two servers' cursors differ.
const scanOptions = options(
  named('MATCH', oneOf('*', 'a*', '-?', '')),
  named('COUNT', oneOf(0, 'x')),
  named('TYPE', word),
  'novalues',
).map((list) => ['COUNT', 10_000, ...list]);

const keySignatures = [
  ['TYPE DEL PERSIST EXPIRETIME GET', key],
  ['OBJECT', fc.constant('ENCODING'), key],
  ['SET', oneOf(KEYS[4]), word],
  ['EXPIREAT', key, fc.constant(5e9)],
  ['RENAME', key, key],
  ['COPY', key, key, fc.constant('REPLACE')],
  ['SCAN', fc.constant([0, 'COUNT', 10_000, 'TYPE']), oneOf('hash', 'SET')],
];

const hashSignatures = (field, value) => [
  ...Array(3).fill(['HSET HMSET', key, several(fc.tuple(field, value)), stray]),
  ['HSETNX', key, field, value],
  ['HGET HEXISTS HSTRLEN', key, field],
  ['HMGET HDEL', key, several(field)],
  ['HINCRBY', key, field, fc.oneof(integer, edgeInteger)],
  ['HINCRBYFLOAT', key, field, value === anyText ? float : oneOf('0.1', '0.2', '-3', 'inf', 'x')],
  ['HLEN HKEYS HVALS HGETALL HRANDFIELD', key],
  ['HRANDFIELD', key, pickCount, oneOf([], 'withvalues'), stray],
  ['HSCAN', key, cursor, scanOptions],
];

const setSignatures = (member) => [
  ...Array(4).fill(['SADD', key, several(several(member))]),
  ['SREM SMISMEMBER', key, several(member)],
  ['SISMEMBER', key, member],
  ['SMOVE', key, key, member],
  ['SCARD SMEMBERS SPOP SRANDMEMBER', key],
  ['SPOP SRANDMEMBER', key, pickCount, stray],
  ['SUNION SINTER SDIFF', several(key)],
  ['SUNIONSTORE SINTERSTORE SDIFFSTORE', key, several(key)],
  [
    'SINTERCARD',
    mostly(fc.constant(2), oneOf(1, 0, -1, 'x', 9)),
    key,
    key,
    mostly(named('limit', integer), nothing),
    stray,
  ],
  ['SSCAN', key, cursor, scanOptions],
];

function script(signatures) {
  const request = fc
    .oneof(...signatures.map(([names, ...args]) => fc.tuple(oneOf(...names.split(' ')), ...args)))
    .map((parts) => parts.flat().map(String));
  const listings = KEYS.flatMap((name) => ['HGETALL', 'SMEMBERS', 'EXPIRETIME'].map((command) => [command, name]));
  return fc.array(request, { minLength: 30, maxLength: 80 }).map((requests) => [...requests, ...listings]);
}

/** Hashes and sets that stay packed in Redis, and so have an order. */
export const orderedHashRequests = script([...hashSignatures(word, integer), ...keySignatures]);
export const intsetRequests = script([...setSignatures(wholeNumber), ...keySignatures]);

export const hashRequests = script([...hashSignatures(fc.oneof(word, anyText), anyText), ...keySignatures]);
export const setRequests = script([...setSignatures(mostly(wholeNumber, anyText)), ...keySignatures]);
export const mixedRequests = script([...hashSignatures(word, anyText), ...setSignatures(anyText), ...keySignatures]);
