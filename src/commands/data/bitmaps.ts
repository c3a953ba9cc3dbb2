import { countOnes, findBit } from '../../keyspace/bit-string.js';
import type { KeyRef } from '../../keyspace/key-ref.js';
import { STRING } from '../../keyspace/record.js';
import { editString, stringByte, stringLength } from '../../keyspace/string-value.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { parseInt64 } from '../../protocol/int64.js';
import type { Call } from '../call.js';
import { family, keyAt } from '../definition.js';
import { byteOfBit, readBitOffset } from './bit-offset.js';
import { readsKey, readsKeyFast } from './key-flags.js';

const BYTE = 8;
const BIT = 1;
const ONE_BYTE = new Uint8Array(1);

function getbit(call: Call): void {
  const offset = readBitOffset(call, 2);
  const keyRef = call.expectType(call.forRead(1), STRING);
  call.reply.integer((stringByte(keyRef, byteOfBit(offset)) >> (7 - (offset % 8))) & 1);
}

function setbit(call: Call): void {
  const { argv } = call;
  const offset = readBitOffset(call, 2);
  const bit = parseInt64(argv.buffer, argv.start(3), argv.end(3));
  if (bit !== 0 && bit !== 1) throw new CommandError('ERR bit is not an integer or out of range');
  const keyRef = call.expectType(call.forWrite(1), STRING);
  const at = byteOfBit(offset);
  const mask = 0x80 >> (offset % 8);
  const old = stringByte(keyRef, at);
  ONE_BYTE[0] = bit ? old | mask : old & ~mask;
  if (ONE_BYTE[0] !== old || at >= stringLength(keyRef)) {
    editString(call.store, keyRef, at, ONE_BYTE);
    call.notify('$', 'setbit', keyRef);
  }
  call.reply.integer(old & mask ? 1 : 0);
}

/** The bits in one unit of a range, by an argument that may be absent. */
function readUnit(argv: Argv, index: number): number {
  if (index >= argv.count || argv.is(index, 'byte')) return BYTE;
  if (argv.is(index, 'bit')) return BIT;
  throw new CommandError(SYNTAX_ERROR);
}

/** An inclusive range, whose negative ends count from the back, as the bits `[start, end)`. It is about to be read. */
function bitRange(call: Call, keyRef: KeyRef, first: number, last: number, unit: number): [number, number] | undefined {
  const length = (stringLength(keyRef) * BYTE) / unit;
  const start = unit * Math.max(0, first < 0 ? first + length : first);
  const end = unit * Math.min(length, Math.max(0, last < 0 ? last + length : last) + 1);
  if (start >= end) return undefined;
  call.expectBytes((end - start) / BYTE);
  return [start, end];
}

function bitcount(call: Call): number {
  const { argv } = call;
  if (argv.count === 3 || argv.count > 5) throw new CommandError(SYNTAX_ERROR);
  const first = argv.count > 2 ? argv.int64(2) : 0;
  const last = argv.count > 2 ? argv.int64(3) : -1;
  const unit = readUnit(argv, 4);
  const keyRef = call.expectType(call.forRead(1), STRING);
  if (!keyRef.exists || (first < 0 && first > last)) return 0;
  const range = bitRange(call, keyRef, Number(first), Number(last), unit);
  return range ? countOnes(keyRef, ...range) : 0;
}

function bitpos(call: Call): number {
  const { argv } = call;
  const bit = argv.integer(2);
  if (bit !== 0 && bit !== 1) throw new CommandError('ERR The bit argument must be 1 or 0.');
  if (argv.count > 6) throw new CommandError(SYNTAX_ERROR);
  const first = argv.count > 3 ? argv.integer(3) : 0;
  const unit = readUnit(argv, 5);
  const hasEnd = argv.count > 4;
  const last = hasEnd ? argv.integer(4) : -1;
  const keyRef = call.expectType(call.forRead(1), STRING);
  if (!keyRef.exists) return bit ? -1 : 0;
  const range = bitRange(call, keyRef, first, last, unit);
  if (!range) return -1;
  const offset = findBit(keyRef, bit, ...range);
  // Without an end, the string counts as followed by zeros.
  return offset < 0 && bit === 0 && !hasEnd ? range[1] : offset;
}

export const bitmapCommands = family('bitmap', [
  { ...readsKeyFast, name: 'getbit', arity: 3, summary: 'Returns one bit of a string.', run: getbit },
  {
    name: 'setbit',
    amplifies: true,
    arity: 4,
    flags: ['write', 'denyoom'],
    keys: [keyAt(1, 'RW', 'access', 'update')],
    summary: 'Sets or clears one bit of a string, and returns what it was.',
    run: setbit,
  },
  {
    ...readsKey,
    name: 'bitcount',
    arity: -2,
    summary: 'Counts the ones in a string, or in a range of it.',
    run: (call) => call.reply.integer(bitcount(call)),
  },
  {
    ...readsKey,
    name: 'bitpos',
    arity: -3,
    summary: 'Finds the first one or zero in a string, or in a range of it.',
    run: (call) => call.reply.integer(bitpos(call)),
  },
]);
