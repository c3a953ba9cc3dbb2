import fc from 'fast-check';
import { edgeInteger, KEYS, mostly, named, optional, options, several } from './requests.js';

const oneOf = fc.constantFrom;
const rarely = (usual, rare) => fc.oneof({ weight: 24, arbitrary: usual }, { weight: 1, arbitrary: rare });

const MAX = '18446744073709551615';
const STREAMS = [KEYS[0], KEYS[1]];
const key = rarely(mostly(fc.constant(STREAMS[0]), fc.constant(STREAMS[1])), oneOf(...KEYS));
const group = rarely(mostly(fc.constant('g'), fc.constant('streams')), oneOf('', '\xff\r\n', '__proto__'));
const consumer = mostly(oneOf('ann', 'bob'), oneOf('', 'Ann', '\xfe\0', 'constructor'));
const count = rarely(fc.integer({ min: -1, max: 9 }), edgeInteger);
const oddId = oneOf(
  ...['-', '+', '$', '>', '', 'x', '1-', '-1', '1--1', '1--01', '1-2-3', ' 1-+02', '1-*', '(', '(-', '0', '(0-0'],
  ...[MAX, `${MAX}-${MAX}`, `(${MAX}-${MAX}`, `1-${MAX}`, '18446744073709551616', '9007199254740992-9007199254740991'],
);
/** Most entries are added as `1-*`, so these are often there. */
const id = rarely(
  mostly(
    fc.nat(22).map((seq) => `1-${seq}`),
    oneOf('0-0', '1', '2', '2-1', '3-0'),
  ),
  oddId,
);
const bound = (open) =>
  fc.oneof(
    fc.constant(open),
    id,
    id.map((text) => `(${text}`),
  );
const newId = rarely(
  fc.constant('1-*'),
  fc.oneof(id, oneOf('2-*', '0-*', '-*', '1-2-*', `${MAX}-*`, `${MAX}-18446744073709551614`, '9007199254740991-*')),
);
const text = mostly(oneOf('a', 'b', '', '12', '-7', '007', '\0\xff\r\n'), fc.constant('z'.repeat(130)));
const fields = fc.oneof(fc.tuple(fc.constant('f'), text), rarely(several(fc.tuple(text, text)), several(text)));
/** Either never or always reached, so that the gap between the two servers' clocks decides nothing. */
const minIdle = rarely(mostly(fc.constant(0), fc.constant(3_600_000)), oneOf(-1, 'x', '9223372036854775807'));
const entriesRead = named('ENTRIESREAD', rarely(fc.integer({ min: -2, max: 30 }), oneOf('x', '9007199254740993')));
const someOf = (...choices) => mostly(optional(fc.oneof(...choices)), options(...choices));

const streamsAndIds = (ids) =>
  fc
    .array(fc.tuple(key, ids), { minLength: 1, maxLength: 3 })
    .map((pairs) => ['STREAMS', ...pairs.map(([name]) => name), ...pairs.map(([, after]) => after)]);
/** Only a timeout that is refused is given, so that nothing waits. */
const readOptions = rarely(optional(named('COUNT', count)), options('NOACK', named('BLOCK', oneOf(-1, 'x', '0.5'))));

function signaturesWith(trim) {
  return [
    [
      10,
      'XADD',
      key,
      rarely(fc.constant([]), oneOf('NOMKSTREAM', 'bad')),
      mostly(fc.constant([]), trim),
      newId,
      fields,
    ],
    [1, 'XTRIM', key, rarely(trim, options(trim, named('LIMIT', count)))],
    [1, 'XRANGE', key, bound('-'), bound('+'), someOf(named('COUNT', count))],
    [1, 'XREVRANGE', key, bound('+'), bound('-'), someOf(named('count', count))],
    [1, 'XLEN', key],
    [1, 'XREAD', readOptions, streamsAndIds(id), rarely(fc.constant([]), id)],
    [
      2,
      'XINFO',
      fc.constant('STREAM'),
      key,
      someOf(fc.constant('FULL'), fc.tuple(oneOf('FULL'), named('COUNT', count))),
    ],
  ];
}

const exactTrim = fc.oneof(
  fc.tuple(fc.constant('MAXLEN'), oneOf([], '='), mostly(fc.nat(20), count)),
  fc.tuple(fc.constant('minid'), oneOf([], '='), id),
);
const approximateTrim = fc.tuple(
  fc.oneof(fc.tuple(oneOf('MAXLEN'), oneOf('~'), count), fc.tuple(oneOf('MINID'), oneOf('~'), id)),
  optional(named('LIMIT', count)),
);

const claimOptions = someOf(
  ...['FORCE', 'JUSTID', ['force', 'justid']].map((words) => fc.constant(words)),
  named('IDLE', oneOf(-5, 0, 7_200_000, 'x')),
  named('TIME', oneOf(-1, -5, 0, 1000, '9223372036854775807', 'x')),
  named('RETRYCOUNT', mostly(fc.integer({ min: -1, max: 5 }), oneOf('x', '9007199254740991'))),
  named('LASTID', id),
);

const GROUP_SIGNATURES = [
  [2, 'XDEL', key, several(id)],
  [1, 'XSETID', key, id, someOf(named('ENTRIESADDED', mostly(fc.nat(40), oneOf(-1, 'x'))), named('MAXDELETEDID', id))],
  [1, 'XGROUP', oneOf('CREATE'), key, group, fc.oneof(id, oneOf('$')), someOf(fc.constant('MKSTREAM'), entriesRead)],
  [1, 'XGROUP', oneOf('setid'), key, group, fc.oneof(id, oneOf('$', '-')), someOf(entriesRead)],
  [1, 'XGROUP', oneOf('CREATECONSUMER', 'DELCONSUMER'), key, group, consumer],
  [
    5,
    'XREADGROUP',
    fc.tuple(oneOf('GROUP'), group, consumer),
    readOptions,
    streamsAndIds(fc.oneof(oneOf('>'), oneOf('>', '0'), id)),
  ],
  [1, 'XREADGROUP', fc.tuple(oneOf('NOACK'), oneOf('GROUP'), group, consumer), streamsAndIds(oneOf('>'))],
  [2, 'XACK', key, group, several(id)],
  [1, 'XPENDING', key, group],
  [2, 'XPENDING', key, group, optional(named('IDLE', minIdle)), bound('-'), bound('+'), count, optional(consumer)],
  [3, 'XCLAIM', key, group, consumer, minIdle, several(id), claimOptions],
  [
    2,
    'XAUTOCLAIM',
    key,
    group,
    consumer,
    minIdle,
    bound('-'),
    someOf(oneOf('JUSTID'), named('COUNT', fc.integer({ min: -1, max: 5 }))),
  ],
  [2, 'XINFO', oneOf('GROUPS'), key],
  [1, 'XINFO', oneOf('CONSUMERS'), key, group],
];

const OTHER_REQUESTS = oneOf(
  ['XGROUP', 'DESTROY', STREAMS[0], 'streams'],
  ['XGROUP', 'DESTROY', KEYS[2], 'g'],
  ['COPY', STREAMS[0], STREAMS[1], 'REPLACE'],
  ['RENAME', STREAMS[1], KEYS[2]],
  ['SET', KEYS[3], 'text'],
  ['TYPE', STREAMS[1]],
  ['OBJECT', 'ENCODING', STREAMS[0]],
  ['XREAD', 'GROUP', 'g', 'ann', 'STREAMS', STREAMS[0], '0'],
  ['XREADGROUP', 'COUNT', '1', 'NOACK', 'STREAMS', STREAMS[0], '>'],
);

function scriptOf(signatures) {
  const request = fc.oneof(
    ...signatures.map(([weight, name, ...args]) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) })),
    { weight: 1, arbitrary: OTHER_REQUESTS },
  );
  return fc
    .array(
      request.map((parts) => parts.flat(9).map(String)),
      { minLength: 30, maxLength: 120, size: 'max' },
    )
    .map((requests) => [
      ...STREAMS.flatMap((name) => ['g', 'streams'].map((each) => ['XGROUP', 'CREATE', name, each, '0', 'MKSTREAM'])),
      ...requests,
      ...KEYS.map((name) => ['XINFO', 'STREAM', name, 'FULL', 'COUNT', '0']),
    ]);
}

export const streamRequests = scriptOf([...signaturesWith(exactTrim), ...GROUP_SIGNATURES]);

/** For servers whose pages are limited by the same number of entries, and not by bytes. */
export const approximateTrimRequests = scriptOf(signaturesWith(fc.oneof(exactTrim, approximateTrim)));
