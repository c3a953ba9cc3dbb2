import fc from 'fast-check';
import { integer, KEYS, key, mostly, optional, several } from './requests.js';

const oneOf = fc.constantFrom;
const scriptOf = (signatures) =>
  fc
    .array(fc.oneof(...signatures.map(([names, ...args]) => fc.tuple(oneOf(...names.split(' ')), ...args))), {
      maxLength: 40,
      size: 'max',
    })
    .map((requests) => [...requests.map((parts) => parts.flat(3).map(String)), ['MGET', ...KEYS]]);

/** Around the ends of a packed string and of a large string's first piece. */
const farOffset = fc
  .tuple(oneOf(2 ** 17, 2 ** 19), fc.integer({ min: -70, max: 9 }))
  .map(([base, step]) => base + step);
const offset = mostly(
  mostly(fc.nat(90), farOffset),
  oneOf(-1, 2 ** 32, 'x', '', '#', '#-1', '#3', '#4294967296', '01'),
);
const bit = mostly(oneOf(0, 1), integer);
const rangeEnd = fc.oneof(integer, fc.integer({ min: -100, max: 100 }), farOffset);
const unit = optional(mostly(oneOf('BIT', 'byte'), oneOf('bits', ['BIT', 'BIT'])));
const bytes = fc.string({ unit: oneOf(...'\0\0\xff\xff\xff\x01\x80a7'), maxLength: 14, size: 'max' });

const fieldType = mostly(
  fc.oneof(
    oneOf('i1', 'u1', 'i8', 'u8', 'i64', 'u63'),
    fc.tuple(oneOf('i', 'u'), fc.nat(65)).map((parts) => parts.join('')),
  ),
  oneOf('I8', 'u64', 'i', 'i08', ''),
);
const fieldOffset = mostly(
  offset,
  fc.nat(9).map((n) => `#${n}`),
);
const smallOperand = fc.oneof(fc.integer({ min: -300, max: 300 }), fc.bigInt(-(2n ** 62n), 2n ** 63n - 1n));
const getField = fc.tuple(oneOf('GET'), fieldType, fieldOffset);
const fieldOperation = fc.oneof(
  getField,
  // Redis's own check overflows when a narrow signed field is set to nearly -2^63.
  fc.tuple(oneOf('set'), fieldType, fieldOffset, smallOperand),
  fc.tuple(oneOf('INCRBY'), fieldType, fieldOffset, fc.oneof(smallOperand, integer)),
  fc.tuple(oneOf('OVERFLOW'), mostly(oneOf('SAT', 'fail', 'WRAP'), oneOf('x', []))),
);
const otherWrites = [
  ['DEL PERSIST PEXPIRETIME', key],
  ['PEXPIREAT', key, oneOf(5e12)],
  ['RPUSH', key, oneOf('element')],
];

export const bitmapRequests = scriptOf([
  ...otherWrites,
  ['SET APPEND', key, bytes],
  ['SETBIT', key, offset, bit],
  ['GETBIT', key, offset],
  ['BITCOUNT', key, optional(fc.tuple(rangeEnd, mostly(rangeEnd, oneOf([])), unit))],
  ['BITPOS', key, bit, optional(fc.tuple(rangeEnd, optional(fc.tuple(rangeEnd, unit))))],
  ['BITOP', oneOf('AND', 'or', 'XOR', 'NOT', 'NOT', 'NAND'), key, several(key)],
  ['BITOP', oneOf('DIFF', 'diff1', 'ANDOR', 'one'), key, several(key)],
  ['BITFIELD', key, fc.array(fieldOperation, { maxLength: 4 })],
  ['BITFIELD', key, oneOf(['OVERFLOW', 'SAT'], ['OVERFLOW', 'FAIL']), fieldOperation],
  ['BITFIELD_RO', key, fc.array(mostly(getField, fieldOperation), { maxLength: 2 })],
  ['COMMAND', oneOf(['GETKEYSANDFLAGS', 'BITFIELD']), key, fc.array(fieldOperation, { minLength: 1, maxLength: 2 })],
]);

const manyElements = fc
  .tuple(fc.nat(5000), mostly(fc.nat(100), fc.nat(2500)))
  .map(([from, count]) => Array.from({ length: count }, (_, i) => `${from + i}`.padEnd((from + i) % 20, '\xe9')));

/** Redis caches the count of a single key in its value, so such a count is taken of a copy. */
export const hyperLogLogRequests = scriptOf([
  ...otherWrites,
  ['SET', key, oneOf('', '12', 'HYLL', 'HYLL\x02'.padEnd(18, '\0'), 'HYLL'.padEnd(40_000, '\0'))],
  ['PFADD', key, manyElements],
  ['PFADD', key, fc.oneof(manyElements, fc.array(bytes, { maxLength: 3 }))],
  ['PFCOUNT', key, several(key)],
  ['PFCOUNT', key],
  ['PFMERGE', several(key)],
  ['PFDEBUG', mostly(oneOf('ENCODING', 'decode', 'x'), oneOf('TODENSE')), key],
]).map((requests) =>
  requests.flatMap((args) =>
    args[0] === 'PFCOUNT' && args.length === 2
      ? [
          ['COPY', args[1], '{t}copy'],
          ['PFCOUNT', '{t}copy'],
          ['DEL', '{t}copy'],
        ]
      : [args],
  ),
);
