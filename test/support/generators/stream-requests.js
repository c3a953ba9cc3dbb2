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
/** Never more than the truth. From too high a count Redis reads on into a negative lag, and we do not. */
const entriesRead = named('ENTRIESREAD', rarely(oneOf(-1, 0), oneOf(-2, 'x')));
const someOf = (...choices) => mostly(optional(fc.oneof(...choices)), options(...choices));

const streamsAndIds = (ids) =>
  fc
    .array(fc.tuple(key, ids), { minLength: 1, maxLength: 3 })
    .map((pairs) => ['STREAMS', ...pairs.map(([name]) => name), ...pairs.map(([, after]) => after)]);
/** Only a timeout that is refused is given, so that nothing waits. */
const readOptions = rarely(optional(named('COUNT', count)), options('NOACK', named('BLOCK', oneOf(-1, 'x', '0.5'))));

const references = mostly(oneOf([], 'KEEPREF', 'DELREF', 'ACKED', 'acked'), oneOf(['DELREF', 'ACKED'], 'DELREF'));
const countedIds = (ids) =>
  rarely(
    several(ids).map((list) => ['IDS', list.length, list]),
    fc.tuple(oneOf('IDS', []), count, several(ids)),
  );

function signaturesWith(bareTrim, trimReferences) {
  const trim = fc.oneof(bareTrim, fc.tuple(bareTrim, trimReferences), fc.tuple(trimReferences, bareTrim));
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
    [1, 'XREAD', readOptions, streamsAndIds(fc.oneof(id, oneOf('+'))), rarely(fc.constant([]), id)],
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

/** Stands for a count above all before it. Under a lower one Redis leaves a group with a negative lag, and we do not. */
const RISING = 'rising';

const GROUP_SIGNATURES = [
  [2, 'XDEL', key, several(id)],
  [
    1,
    'XSETID',
    key,
    id,
    someOf(named('ENTRIESADDED', mostly(oneOf(RISING), oneOf(-1, 'x'))), named('MAXDELETEDID', id)),
  ],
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
  [
    3,
    'XREADGROUP',
    fc.tuple(oneOf('GROUP'), group, consumer),
    named('CLAIM', minIdle),
    mostly(oneOf([]), oneOf('NOACK')),
    streamsAndIds(oneOf('>')),
  ],
  [
    3,
    'XNACK',
    key,
    group,
    rarely(oneOf('SILENT', 'FAIL', 'fail', 'FATAL'), oneOf('x')),
    countedIds(id),
    someOf(oneOf('FORCE'), named('RETRYCOUNT', count)),
  ],
  [2, 'XDELEX', key, references, countedIds(id)],
  [2, 'XACKDEL', key, group, references, countedIds(id), rarely(oneOf([]), references)],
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

/** After this, `*` gives the same ids on every server, and their receipts never get too old. */
const FUTURE_MS = 9_000_000_000_000;
const futureId = fc.nat(12).map((seq) => `${FUTURE_MS}-${seq}`);
const producer = rarely(oneOf('p', 'q', '12'), oneOf('', '\xff\r\n', '__proto__', '*'));
const messageId = rarely(oneOf('1', '2', '3', 'a', 'ab', 'z'.repeat(200)), oneOf('', '\0'));
const sender = fc.oneof(fc.tuple(oneOf('IDMP'), producer, messageId), named('idmpauto', producer));
const producerLimit = fc.oneof(
  named('IDMP-DURATION', rarely(oneOf(100, 500), oneOf(0, 86_400, 86_401, 'x'))),
  named('IDMP-MAXSIZE', rarely(oneOf(1, 2, 3, 100), oneOf(-1, 10_000, 10_001))),
);
const futureKey = oneOf(...STREAMS);

const PRODUCER_SIGNATURES = [
  [
    20,
    'XADD',
    futureKey,
    rarely(sender, options(sender)),
    mostly(oneOf([]), oneOf('NOMKSTREAM', ['MAXLEN', 0], ['MAXLEN', 3])),
    rarely(oneOf('*'), futureId),
    fields,
  ],
  [1, 'XCFGSET', key, mostly(producerLimit, options(producerLimit, oneOf('IDMP-MAXSIZE')))],
  [3, 'XIDMPRECORD', key, producer, messageId, rarely(futureId, oddId)],
  [1, 'XDEL', key, futureId],
  [3, 'XINFO', oneOf('STREAM'), key],
];

function scriptOf(signatures, others = OTHER_REQUESTS, setUp = []) {
  const request = fc.oneof(
    ...signatures.map(([weight, name, ...args]) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) })),
    { weight: 1, arbitrary: others },
  );
  return fc
    .array(
      request.map((parts) => parts.flat(9).map(String)),
      { minLength: 30, maxLength: 120, size: 'max' },
    )
    .map((requests) => [
      ...STREAMS.flatMap((name) => ['g', 'streams'].map((each) => ['XGROUP', 'CREATE', name, each, '0', 'MKSTREAM'])),
      ...setUp,
      ...requests.map((args, i) => args.map((arg) => (arg === RISING ? String(200 * (i + 1)) : arg))),
      ...KEYS.map((name) => ['XINFO', 'STREAM', name, 'FULL', 'COUNT', '0']),
    ]);
}

export const streamRequests = scriptOf([...signaturesWith(exactTrim, references), ...GROUP_SIGNATURES]);

/** For servers whose pages are limited by the same number of entries, and not by bytes. */
export const approximateTrimRequests = scriptOf(
  signaturesWith(fc.oneof(exactTrim, approximateTrim), oneOf('KEEPREF', 'DELREF')),
);

export const producerRequests = scriptOf(
  PRODUCER_SIGNATURES,
  oneOf(['COPY', STREAMS[0], STREAMS[1], 'REPLACE'], ['SET', KEYS[3], 'text']),
  STREAMS.map((name) => ['XSETID', name, `${FUTURE_MS}-0`]),
);
