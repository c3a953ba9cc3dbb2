import fc from 'fast-check';
import { xxh3Hex64 } from '#src/keyspace/xxh3.js';

const oneOf = fc.constantFrom;
export const mostly = (usual, rare) => fc.oneof({ weight: 6, arbitrary: usual }, { weight: 1, arbitrary: rare });
const textOf = (alphabet, maxLength) => fc.string({ unit: oneOf(...alphabet), maxLength, size: 'max' });

/** All in one slot, since Redis would refuse the others. */
export const KEYS = ['{t}a', '{t}b', '{t}ab', '{t}\xff\r\n', '{t}[a]'];
export const key = oneOf(...KEYS);

export const edgeInteger = oneOf(
  ...['9223372036854775807', '9223372036854775808', '-9223372036854775808', '-9223372036854775809'],
  ...['9007199254740991', '9007199254740993', '-9007199254740992', '-0', '007', '+1', ' 1', '1.0', '', '-', 'x'],
);
export const integer = mostly(fc.integer({ min: -12, max: 12 }), edgeInteger);
export const float = fc.oneof(
  integer,
  fc.double().map(String),
  fc.tuple(fc.integer(), fc.nat(), fc.integer({ min: -25, max: 25 })).map(([a, b, power]) => `${a}.${b}e${power}`),
  oneOf('0.1', '0.2', '.5', '5.', '.', '1e', '1e4932', '1.2e4932', '-1e4932', '1e-4950', '1e-4951', '0e99999'),
  oneOf('inf', '-Infinity', 'nan', '0x1.8p1', '0X.8', '0x', '0x1p-18', '-1e-18', '1 ', '1\n', '1e99999999999'),
);
const value = fc.oneof(
  integer,
  float,
  textOf('abc', 24),
  mostly(textOf('a\0\xfe', 3), fc.constant('z'.repeat(20_000))),
);
const pattern = textOf('ab*?[]^-\\', 6).map((text) => `{t}${text}`);

/** Relative times lie far apart, so that the gap between the two servers' clocks decides nothing. */
const time = (unitsPerSecond, absolute) =>
  mostly(
    absolute
      ? fc.integer({ min: 0, max: 3 }).map((step) => 5e9 * unitsPerSecond + 499 * step)
      : fc.noShrink(fc.noBias(fc.integer({ min: 1, max: 2e6 }))).map((step) => 1000 * step * unitsPerSecond),
    oneOf(0, -1, 'x', '9223372036854775808', '-9223372036854775808', ...(absolute ? [1, '9223372036854775001'] : [])),
  );
const TIMES = { EX: time(1, false), PX: time(1000, false), EXAT: time(1, true), PXAT: time(1000, true) };
const timeOptions = Object.entries(TIMES).map(([name, time]) => fc.tuple(fc.constant(name), time));

export const options = (...choices) => {
  const option = fc.oneof(...choices.map((choice) => (typeof choice === 'string' ? fc.constant(choice) : choice)));
  return fc.array(mostly(option, oneOf('bad', 'EX', 'COUNT', 'DB')), { maxLength: 3 }).map((list) => list.flat());
};
export const named = (name, ...args) => fc.tuple(fc.constant(name), ...args);
export const optional = (arbitrary) => fc.oneof(fc.constant([]), arbitrary);
export const several = (element) => fc.array(element, { minLength: 1, maxLength: 3 }).map((list) => list.flat());
const conditions = options('NX', 'xx', 'GT', 'LT');

/** Few enough that comparisons often hold. Two are large strings that differ only in their second piece. */
const comparedValue = mostly(oneOf('1', '2', '', 'a\0'), oneOf('z'.repeat(70_000), `${'z'.repeat(69_999)}y`));
const digest = fc
  .tuple(comparedValue, fc.boolean())
  .map(([text, isUpper]) => xxh3Hex64([Buffer.from(text, 'latin1')])[isUpper ? 'toUpperCase' : 'toString']());
const comparison = fc.oneof(
  fc.tuple(oneOf('IFEQ', 'ifne'), comparedValue),
  fc.tuple(oneOf('IFDEQ', 'ifdne'), mostly(digest, oneOf('x'.repeat(16)))),
);
const badComparison = oneOf(['IFDEQ', 'abc'], ['IFDNE', ''], ['IFEQ'], ['IF', 1], ['IFEQ', 1, 'IFNE', 1]);
const countedPairs = fc
  .tuple(several(fc.tuple(key, value)), mostly(fc.constant(undefined), oneOf(1, 9, 0, 'x', 2 ** 31)))
  .map(([words, count]) => [count ?? words.length / 2, ...words]);
const deadlineOptions = optional(options('PERSIST', 'ENX', ...timeOptions));
const boundsOf = (number) => [
  optional(named('LBOUND', number)),
  optional(named('ubound', number)),
  optional(oneOf(['SATURATE'])),
];
const wideInteger = fc.oneof(integer, oneOf('9223372036854775807', '-9223372036854775808', '9007199254740992'));
const wideFloat = fc.oneof(integer, float, oneOf('1e4932', '-1e4932', 'inf', '-inf'));

/** With `GET`, Redis gives two replies to a digest of the wrong length, so `badComparison` comes without it. */
const CONDITIONAL_SIGNATURES = [
  ['SET', key, comparedValue],
  ['SET', key, comparedValue, comparison, optional(options('NX', 'xx', 'GET', 'KEEPTTL', comparison, ...timeOptions))],
  ['SET', key, comparedValue, optional(oneOf(['NX'], ['XX'])), fc.oneof(comparison, badComparison)],
  ['DELEX', key, mostly(comparison, optional(badComparison))],
  ['DIGEST', key],
  ['MSETEX', countedPairs, options('NX', 'xx', 'KEEPTTL', oneOf('GET', ['IFEQ', 1]), ...timeOptions)],
  ['INCREX', key, optional(named('BYINT', wideInteger)), ...boundsOf(wideInteger), deadlineOptions],
  ['INCREX', key, named('byfloat', wideFloat), ...boundsOf(wideFloat), deadlineOptions],
  [
    'INCREX',
    key,
    options('SATURATE', 'ENX', 'PERSIST', named('BYINT', integer), named('BYFLOAT', integer), named('LBOUND', integer)),
  ],
];

const SIGNATURES = [
  ...CONDITIONAL_SIGNATURES,
  ['SET SETNX GETSET APPEND', key, value],
  ['SET', key, value, options('NX', 'xx', 'GET', 'KEEPTTL', 'PERSIST', ...timeOptions)],
  ['SETEX', key, TIMES.EX, value],
  ['PSETEX', key, TIMES.PX, value],
  ['GETEX', key, options('PERSIST', 'NX', ...timeOptions)],
  ['GET GETDEL STRLEN INCR DECR TYPE PERSIST', key],
  ['TTL PTTL EXPIRETIME PEXPIRETIME', key],
  ['MGET DEL UNLINK EXISTS TOUCH', several(key)],
  ['MSET MSETNX', several(fc.tuple(key, value)), mostly(fc.constant([]), key)],
  ['INCRBY DECRBY', key, fc.oneof(integer, edgeInteger)],
  ['INCRBYFLOAT', key, float],
  ['GETRANGE SUBSTR', key, integer, integer],
  ['SETRANGE', key, mostly(integer, oneOf(16_380, 70_000)), value],
  ['LCS', key, key, options('LEN', 'IDX', 'WITHMATCHLEN', named('MINMATCHLEN', integer))],
  ['RENAME RENAMENX', key, key],
  ['COPY', key, key, options('REPLACE', named('DB', fc.oneof(fc.constant(0), edgeInteger, oneOf(-1, 99))))],
  ['EXPIRE', key, TIMES.EX, conditions],
  ['PEXPIRE', key, TIMES.PX, conditions],
  ['EXPIREAT', key, TIMES.EXAT, conditions],
  ['PEXPIREAT', key, TIMES.PXAT, conditions],
  ['KEYS', pattern],
  [
    'SCAN',
    oneOf(0, 'x'),
    options(named('MATCH', pattern), named('TYPE', oneOf('String', 'hash')), named('COUNT', oneOf(0, 100)), 'NOVALUES'),
  ],
  ['DBSIZE'],
];

const requestOf = (signatures) =>
  fc
    .oneof(...signatures.map(([names, ...args]) => fc.tuple(oneOf(...names.split(' ')), ...args)))
    .map((parts) => parts.flat(2).map(String));

/** A request for a string or key command: mostly sensible, often at an edge, and sometimes malformed. */
export const request = requestOf(SIGNATURES);

// A SET may store a key that is overdue already. Looking it up removes it on both sides before a sweep can.
const scriptOf = (element) =>
  fc
    .array(element, { maxLength: 80, size: 'max' })
    .map((requests) =>
      requests.flatMap((args) => (args.some((arg) => /XAT$/.test(arg)) ? [args, ['EXISTS', ...KEYS]] : [args])),
    )
    .map((requests) => [...requests, ['MGET', ...KEYS], ...KEYS.map((key) => ['PEXPIRETIME', key])]);

export const stringRequests = scriptOf(request);
export const conditionalRequests = scriptOf(
  requestOf([...CONDITIONAL_SIGNATURES, ['DEL GET PEXPIRETIME', key], ['RPUSH', oneOf(KEYS[4]), value]]),
);
/** For a Redis that is no cluster, since only that has more databases than one. */
const database = mostly(fc.nat(2), fc.oneof(integer, oneOf(15, 16)));
export const databaseRequests = scriptOf(
  requestOf([
    ['SET RPUSH', key, comparedValue],
    ['MOVE', key, database],
    ['COPY', key, key, options('REPLACE', named('DB', database), named('DB', database))],
  ]),
);
/** For Valkey, which has `DELIFEQ` and `SET … IFEQ`. */
export const valkeyRequests = scriptOf(
  requestOf([
    ['SET DELIFEQ', key, comparedValue],
    ['SET', key, comparedValue, named('IFEQ', comparedValue), optional(oneOf(['GET']))],
    ['RPUSH', oneOf(KEYS[4]), value],
  ]),
);

export const floatRequests = fc
  .array(float, { size: 'medium' })
  .map((amounts) =>
    amounts.flatMap((amount, i) => [['INCRBYFLOAT', KEYS[0], amount], ...(i % 3 ? [] : [['DEL', KEYS[0]]])]),
  );

export const lcsRequests = fc.tuple(textOf('abc', 30), textOf('abc', 30)).map(([a, b]) => [
  ['MSET', KEYS[0], a, KEYS[1], b],
  ['LCS', KEYS[0], KEYS[1]],
  ['LCS', KEYS[0], KEYS[1], 'IDX', 'WITHMATCHLEN'],
]);

export const globRequests = fc
  .tuple(fc.array(textOf('ab-]^\\', 3), { minLength: 20 }), fc.array(textOf('ab*?[[]^-\\', 7), { minLength: 20 }))
  .map(([keys, patterns]) => [...keys.map((name) => ['SET', name, 1]), ...patterns.map((text) => ['KEYS', text])]);
