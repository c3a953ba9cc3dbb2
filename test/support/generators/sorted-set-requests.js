import fc from 'fast-check';
import { integer, mostly, named, several } from './requests.js';

const oneOf = fc.constantFrom;
const options = (...choices) => {
  const option = fc.oneof(...choices.map((choice) => (typeof choice === 'string' ? fc.constant(choice) : choice)));
  return fc.array(mostly(option, mostly(option, oneOf('bad', 'LIMIT', 'COUNT'))), { maxLength: 3 });
};

const SORTED_SETS = ['{t}a', '{t}b', '{t}\xff\r\n'];
/** Its members share one score, as ranges of bytes need. */
const WORDS = '{t}words';
const STRING = '{t}string';
const key = mostly(oneOf(...SORTED_SETS), oneOf('{t}none', STRING));
const PLAIN_SET = '{t}set';
const source = mostly(key, fc.constant(WORDS));
const keys = fc.array(key, { minLength: 1, maxLength: 3 });
const counted = (list) =>
  list.chain((names) =>
    fc.tuple(mostly(fc.constant(names.length), oneOf(names.length - 1, -1, 'x', 99)), fc.constant(names)),
  );
const sources = counted(fc.array(mostly(source, fc.constant(PLAIN_SET)), { minLength: 1, maxLength: 4 }));

const member = mostly(
  oneOf('', 'a', 'a\0', 'aa', 'b', 'c', '10', '9', '\xff', 'd'),
  oneOf('m'.repeat(64), 'm'.repeat(65), 'm'.repeat(600), 'n'.repeat(20_000)),
);
const score = mostly(
  fc.integer({ min: -4, max: 4 }),
  fc.oneof(
    fc.double().map(String),
    oneOf('inf', '-inf', '+Infinity', 'nan', '0.1', '-.7', '5.', '.', '-', '-0', '', ' 1', '1 ', '1e', '1.2.3', '1\0'),
    oneOf('1e999', '1e-999', '0e999', '4e-324', '0x1.8p1', '0x1p-1074', '0x1p-1080', '0x', '123456789.012345'),
  ),
);
const scoreBound = fc.tuple(oneOf('', '', '('), mostly(score, oneOf('-inf', '+inf'))).map((parts) => parts.join(''));
const lexBound = mostly(
  fc.tuple(oneOf('[', '('), member).map((parts) => parts.join('')),
  oneOf('-', '+', '-', '+', '', 'a', '+a', '-\0'),
);
const limit = named('LIMIT', mostly(fc.nat(3), integer), integer);
const rankOptions = options('WITHSCORES', 'rev', limit);
const weights = named('WEIGHTS', fc.array(mostly(score, oneOf(0, 'inf')), { minLength: 1, maxLength: 3 }));
const algebraOptions = options('WITHSCORES', weights, named('AGGREGATE', oneOf('sum', 'MIN', 'max', 'COUNT', 'x')));
const badTimeout = oneOf('-1', 'x', '');

const SIGNATURES = [
  ...Array(4).fill(['ZADD', key, several(fc.tuple(score, member))]),
  ['SADD', PLAIN_SET, several(member)],
  ['ZADD', WORDS, several(named(0, member))],
  ['ZADD', key, options('NX', 'xx', 'GT', 'LT', 'CH', 'INCR'), score, member],
  ['ZADD', key, options('xx', 'GT', 'CH'), several(fc.tuple(score, member))],
  ['ZINCRBY', key, mostly(score, oneOf('nx')), member],
  ['ZREM ZMSCORE', source, several(member)],
  ['ZSCORE ZRANK ZREVRANK', source, member],
  ['ZRANK ZREVRANK', source, member, mostly(oneOf('withscore'), oneOf('WITHSCORES', ['WITHSCORE', 'x']))],
  ['ZCARD TYPE', key],
  ['ZRANGE ZREVRANGE', source, integer, integer, rankOptions],
  ['ZRANGEBYSCORE ZREVRANGEBYSCORE', source, scoreBound, scoreBound, rankOptions],
  ['ZRANGE', source, scoreBound, scoreBound, 'BYSCORE', rankOptions],
  ['ZRANGEBYLEX ZREVRANGEBYLEX', WORDS, lexBound, lexBound, options(limit)],
  ['ZRANGE', WORDS, lexBound, lexBound, 'bylex', rankOptions],
  ['ZRANGESTORE', key, source, integer, integer, options('REV', 'BYSCORE', limit, 'WITHSCORES')],
  ['ZCOUNT ZREMRANGEBYSCORE', key, scoreBound, scoreBound],
  ['ZLEXCOUNT ZREMRANGEBYLEX', mostly(fc.constant(WORDS), fc.constant(PLAIN_SET)), lexBound, lexBound],
  ['ZREMRANGEBYRANK', key, integer, integer],
  ['ZPOPMIN ZPOPMAX', key, fc.array(integer, { maxLength: 2 })],
  ['ZMPOP', counted(keys), oneOf('MIN', 'max', 'x'), options(named('COUNT', integer))],
  ['ZUNION ZINTER ZDIFF', sources, algebraOptions],
  ['ZUNIONSTORE ZINTERSTORE ZDIFFSTORE', key, sources, algebraOptions],
  ['ZUNIONSTORE ZINTERSTORE', key, sources, 'AGGREGATE', 'count', options(weights)],
  ['ZINTERCARD', sources, options(named('LIMIT', integer))],
  ['ZRANDMEMBER', key, oneOf(0, 100, 'x', '-9223372036854775808', '4611686018427387904'), options('WITHSCORES')],
  ['ZSCAN', source, oneOf(0, 'x'), 'COUNT', oneOf(1000, 0), options(named('MATCH', oneOf('a*', '*', '?')), 'NOVALUES')],
  ['BZPOPMIN BZPOPMAX', keys, badTimeout],
  ['COPY', key, key, 'REPLACE'],
  ['PEXPIREAT', key, 5e12],
];

function requestOf(signatures) {
  const arbitrary = (part) => (part instanceof fc.Arbitrary ? part : fc.constant(part));
  return fc
    .oneof(...signatures.map(([names, ...parts]) => fc.tuple(oneOf(...names.split(' ')), ...parts.map(arbitrary))))
    .map((parts) => parts.flat(4).map(String));
}

/** Redis would wait if every key were missing, so these come after a write that fills the last one. */
const blockingPop = requestOf([
  ['BZPOPMIN BZPOPMAX', keys, WORDS, oneOf(0, '0.5')],
  ['BZMPOP', mostly(oneOf(0), badTimeout), 2, key, WORDS, oneOf('MIN', 'MAX'), options(named('COUNT', integer))],
]).map((pop) => [['ZADD', WORDS, '0', 'w'], pop]);

const everything = SORTED_SETS.flatMap((name) => [
  ['ZRANGE', name, '0', '-1', 'WITHSCORES'],
  ['PEXPIRETIME', name],
]);

export const sortedSetRequests = fc
  .array(fc.oneof({ weight: 20, arbitrary: requestOf(SIGNATURES).map((args) => [args]) }, blockingPop), {
    minLength: 60,
    maxLength: 150,
  })
  .map((steps) => [['SET', STRING, 'x'], ...steps.flat(), ...everything]);

/** Places around one spot, at one scale, so that searches find some and miss some. No two are equally far. */
export const geoRequests = fc
  .tuple(oneOf([13, 38], [0, 0], [179.9, -20], [-179.9, 70], [-70, -83]), oneOf(0.001, 0.3, 5, 90))
  .chain(([[longitude, latitude], spread]) => {
    const fraction = fc.noShrink(fc.noBias(fc.integer({ min: -1e9, max: 1e9 }))).map((step) => step / 1e9);
    const wrapped = (degrees, limit) => ((degrees + 3 * limit) % (2 * limit)) - limit;
    const position = fc
      .tuple(fraction, fraction)
      .map(([x, y]) => [wrapped(longitude + x * spread, 180), wrapped(latitude + y * spread, 85)]);
    const anyPosition = mostly(position, mostly(position, oneOf([180.1, 0], [0, -85.06], ['x', 0], [1e300, '-inf'])));
    const place = fc.nat(40).map((n) => `place${n}`);
    const places = mostly(oneOf('{t}places'), oneOf('{t}none', STRING));
    const length = mostly(
      fraction.map((share) => Math.abs(share) * spread * 200),
      mostly(oneOf(0, 50_000), oneOf(-1, 'x')),
    );
    const unit = mostly(oneOf('km'), oneOf('M', 'ft', 'mi', 'x'));
    const order = ['ASC', 'desc', named('COUNT', integer), named('COUNT', fc.nat(5), fc.constant('ANY'))];
    const details = options('WITHDIST', 'WITHHASH', 'withcoord', ...order);
    const stores = options(
      named('STORE', oneOf('{t}a', STRING)),
      named('STOREDIST', oneOf('{t}a')),
      'WITHHASH',
      ...order,
    );
    const origin = fc.oneof(named('FROMMEMBER', place), named('FROMLONLAT', anyPosition));
    const shape = fc.oneof(named('BYRADIUS', length, unit), named('BYBOX', length, length, unit));
    const area = mostly(fc.tuple(origin, shape), fc.array(fc.oneof(origin, shape), { minLength: 2, maxLength: 3 }));
    const request = requestOf([
      ['GEOADD', places, options('NX', 'XX', 'ch'), several(fc.tuple(anyPosition, place))],
      ['GEOPOS GEOHASH', places, several(place)],
      ['GEODIST', places, place, place, fc.array(unit, { maxLength: 2 })],
      ['GEORADIUS GEORADIUS_RO', places, anyPosition, length, unit, fc.oneof(details, stores)],
      ['GEORADIUSBYMEMBER GEORADIUSBYMEMBER_RO', places, place, length, unit, fc.oneof(details, stores)],
      ['GEOSEARCH', places, area, details],
      ['GEOSEARCHSTORE', '{t}a', places, area, options('STOREDIST', 'WITHDIST', ...order)],
      ['ZRANGE', '{t}a', 0, -1, 'WITHSCORES'],
    ]);
    return fc.tuple(
      fc.array(position, { minLength: 36, maxLength: 36 }),
      fc.array(request, { minLength: 60, maxLength: 80 }),
    );
  })
  .map(([positions, requests]) => [
    ['SET', STRING, 'x'],
    ['GEOADD', '{t}places', ...positions.flatMap((position, n) => [...position.map(String), `place${n}`])],
    ...requests,
  ]);
