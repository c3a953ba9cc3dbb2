import { crc64 } from '#src/rdb/crc64.js';

// Builds payloads by hand, for encodings that the installed Redis no longer writes, or does not write yet.

/** Numbers are bytes, strings are latin1, and arrays are more of the same. */
export function bytes(...parts) {
  return Buffer.concat(parts.flat(9).map((part) => Buffer.from(typeof part === 'number' ? [part] : part, 'latin1')));
}

export function littleEndian(value, length) {
  return Array.from({ length }, (_, i) => Number((BigInt(value) >> BigInt(8 * i)) & 0xffn));
}

export function sealed(body, version = 10) {
  const content = bytes(body, littleEndian(version, 2));
  return bytes(content, littleEndian(crc64(content), 8));
}

export function fileOf(records, signature = 'REDIS0012') {
  const content = bytes(signature, records, 0xff);
  return bytes(content, littleEndian(crc64(content), 8));
}

export function string(...parts) {
  const content = bytes(parts);
  const { length } = content;
  return bytes(length < 64 ? length : [0x80, littleEndian(length, 4).reverse()], content);
}

/** Each entry is given with its tag. */
function ziplist(...entries) {
  const body = [];
  let end = 10;
  for (const entry of entries) {
    const previous = body.at(-1)?.length ?? 0;
    body.push(bytes(previous < 254 ? previous : [254, littleEndian(previous, 4)], entry));
    end += body.at(-1).length;
  }
  const last = end - (body.at(-1)?.length ?? 0);
  return string(littleEndian(end + 1, 4), littleEndian(last, 4), littleEndian(entries.length, 2), body, 0xff);
}

/** Each entry is given with its tag, and is short. */
export function listpack(...entries) {
  const body = bytes(entries.map((entry) => [entry, bytes(entry).length]));
  return string(littleEndian(body.length + 7, 4), littleEndian(entries.length, 2), body, 0xff);
}

const double = (value) => Buffer.from(Float64Array.of(value).buffer);
const LONG = 'x'.repeat(300);
const [A, B] = [string('a'), string('b')];
const [PACKED_A, PACKED_B] = ['\x81a', '\x81b'];

/** A name, the body of a payload, and the type and content that it stands for. */
export const SOUND_VALUES = [
  ['a string', bytes(0, string('text')), 'string', ['text']],
  ['an integer', bytes(0, 0xc2, littleEndian(-70_000, 4)), 'string', ['-70000']],
  ['a string with a 64-bit length', bytes(0, 0x81, Array(7).fill(0), 1, 'a'), 'string', ['a']],
  ['a compressed string', bytes(0, 0xc3, 8, 16, 1, 'ab', 0x40, 1, 0xe0, 1, 0), 'string', ['abababbbbbbbbbbb']],
  ['a plain list', bytes(1, 3, A, 0xc0, 0xff, string('')), 'list', ['a', '-1', '']],
  [
    'a ziplist',
    bytes(
      10,
      ziplist(
        [0x41, 44, LONG],
        [0x80, 0, 0, 0, 1, 'a'],
        0xf1,
        0xfd,
        [0xfe, 0x80],
        [0xc0, littleEndian(-300, 2)],
        [0xf0, littleEndian(-70_000, 3)],
        [0xd0, littleEndian(2 ** 30, 4)],
        [0xe0, littleEndian(-(2n ** 63n), 8)],
      ),
    ),
    'list',
    [LONG, 'a', '0', '12', '-128', '-300', '-70000', '1073741824', '-9223372036854775808'],
  ],
  ['a list of ziplists', bytes(14, 3, ziplist(A, B), ziplist(), ziplist(A)), 'list', ['a', 'b', 'a']],
  [
    'a list of listpacks',
    bytes(18, 2, 2, listpack(127, [0xd0, 0], [0xf2, 1, 0, 0x80]), 1, A),
    'list',
    ['127', '-4096', '-8388607', 'a'],
  ],
  ['a plain set', bytes(2, 2, A, B), 'set', ['a', 'b']],
  ['an intset', bytes(11, string(2, 0, 0, 0, 2, 0, 0, 0, 0xff, 0xff, 5, 0)), 'set', ['-1', '5']],
  ['a set in a listpack', bytes(20, listpack(7, PACKED_A)), 'set', ['7', 'a']],
  ['a plain hash', bytes(4, 1, A, B), 'hash', ['a', 'b']],
  ['a hash in a ziplist', bytes(13, ziplist(A, string(''), B, 0xf2)), 'hash', ['a', '', 'b', '1']],
  ['a hash in a listpack', bytes(16, listpack(0x80, PACKED_A, PACKED_A, 3)), 'hash', ['', 'a', 'a', '3']],
  ['a plain sorted set', bytes(5, 1, A, double(-1.5)), 'zset', ['a', '-1.5']],
  ['a sorted set with scores as text', bytes(3, 2, A, 255, B, string('1e3')), 'zset', ['a', '-inf', 'b', '1000']],
  [
    'a sorted set in a ziplist',
    bytes(12, ziplist(A, string('0.5'), B, string('inf'))),
    'zset',
    ['a', '0.5', 'b', 'inf'],
  ],
  ['a sorted set in a listpack', bytes(17, listpack(PACKED_A, 2, PACKED_B, '\x832.5')), 'zset', ['a', '2', 'b', '2.5']],
];

const HUGE = [0x81, Array(8).fill(0xff)];
const COPIES = 8000;
const REPEATED_BYTES = COPIES * 264;

/** A compressed string: `head`, its last two bytes again and again for 2 MB, then `tail`. */
function bomb(head, tail) {
  const compressed = bytes(head.length - 1, head, Array(COPIES).fill([0xe0, 0xff, 1]), 0, tail);
  const lengths = [compressed.length, head.length + REPEATED_BYTES + 1];
  return bytes(
    0xc3,
    lengths.map((length) => [0x80, littleEndian(length, 4).reverse()]),
    compressed,
  );
}

export const EXPANSION_LIMIT = 3 * 2 ** 20;

/** The body of a payload, and the cause for which it must be refused. */
export const BAD_VALUES = [
  [bytes(), /cut short/],
  [bytes(0, A, 0), /followed by other bytes/],
  [bytes(0, HUGE), /cut short/],
  [bytes(0, 0xc4), /length of an unknown kind/],
  [bytes(0, 0xc3, 2, HUGE, 0, 'a'), /expands to more than/],
  [bytes(0, 0xc3, 2, 60, 0, 'a'), /false length/],
  [bytes(0, 0xc3, 2, 3, 0x20, 0), /before its start/],
  [bytes(0, 0xc3, 2, 5, 4, 'a'), /compressed string is cut short/],
  [bytes(1, 2, bomb('xy', 'z'), bomb('xy', 'z')), /expands to more than \d+ bytes/],
  [bytes(18, 1, 2, bomb(bytes(littleEndian(REPEATED_BYTES + 9, 4), 0xff, 0xff, 7, 1), 0xff)), /more than \d+ members/],
  ...[1, 2, 3, 4, 5, 14, 18].flatMap((type) => [
    [bytes(type, 0), /empty/],
    [bytes(type, HUGE), /cut short/],
  ]),
  [bytes(14, 1, ziplist()), /empty/],
  [bytes(20, listpack()), /empty/],
  [bytes(2, 2, string('1'), 0xc0, 1), /twice/],
  [bytes(4, 2, A, A, A, B), /twice/],
  [bytes(17, listpack(PACKED_A, 1, PACKED_A, 1)), /twice/],
  [bytes(17, listpack(PACKED_A, 1, PACKED_A, 2)), /twice/],
  [bytes(16, listpack(PACKED_A)), /no value/],
  [bytes(5, 1, A, double(Number.NaN)), /not a number/],
  [bytes(3, 1, A, 253), /not a number/],
  [bytes(12, ziplist(A, string(''))), /not a number/],
  [bytes(11, string(2, 0, 0, 0, 2, 0, 0, 0, 5, 0, 5, 0)), /out of order/],
  [bytes(11, string(2, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 5, 0)), /false count/],
  [bytes(11, string(0, 0, 0, 0, 1, 0, 0, 0)), /unknown width/],
  [bytes(20, string(9, 0, 0, 0, 2, 0, 7, 1, 0xff)), /false count/],
  [bytes(20, string(9, 0, 0, 0, 1, 0, 7, 2, 0xff)), /entry with a false size/],
  [bytes(20, string(8, 0, 0, 0, 1, 0, 7, 1, 0xff)), /listpack has a false size/],
  [bytes(10, ziplist(0xc1)), /unknown kind/],
  [bytes(18, 1, 3, A), /unknown kind/],
  [bytes(7), /module values are not supported/],

  [bytes(24), /is cut short/],
  [bytes(99), /type 99 is unknown/],
];
