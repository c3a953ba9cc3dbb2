import type { KeyRef } from '../../keyspace/key-ref.js';
import { STRING } from '../../keyspace/record.js';
import { editString, stringByte, stringLength } from '../../keyspace/string-value.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { MAX_STRING_BYTES } from '../../protocol/limits.js';
import type { Call } from '../call.js';
import { family, type KeyFlag, keyAt } from '../definition.js';
import { BAD_BIT_OFFSET, byteOfBit, readBitOffset } from './bit-offset.js';
import { readsKeyFast } from './key-flags.js';

type Overflow = 'wrap' | 'sat' | 'fail';

interface Operation {
  readonly verb: 'get' | 'set' | 'incrby';
  readonly isSigned: boolean;
  readonly bits: number;
  readonly offset: number;
  readonly operand: bigint;
  readonly overflow: Overflow;
}

const FIELD_TYPE = /^(?:[iu](?:[1-9]|[1-5]\d|6[0-3])|i64)$/;
const BAD_FIELD_TYPE =
  'ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.';
const ZERO_BYTE = new Uint8Array(1);

function readOverflow(argv: Argv, index: number): Overflow {
  const word = argv.keyword(index);
  if (word !== 'wrap' && word !== 'sat' && word !== 'fail')
    throw new CommandError('ERR Invalid OVERFLOW type specified');
  return word;
}

function readOperations(call: Call): Operation[] {
  const { argv } = call;
  const operations: Operation[] = [];
  let overflow: Overflow = 'wrap';
  for (let i = 2; i < argv.count; ) {
    const verb = argv.keyword(i);
    if (verb === 'overflow' && i + 1 < argv.count) {
      overflow = readOverflow(argv, i + 1);
      i += 2;
      continue;
    }
    const next = i + (verb === 'get' ? 3 : 4);
    if ((verb !== 'get' && verb !== 'set' && verb !== 'incrby') || next > argv.count)
      throw new CommandError(SYNTAX_ERROR);
    const type = argv.excerpt(i + 1);
    if (!FIELD_TYPE.test(type)) throw new CommandError(BAD_FIELD_TYPE);
    const bits = Number(type.slice(1));
    const offset = readBitOffset(call, i + 2, bits);
    const operand = verb === 'get' ? 0n : BigInt(argv.int64(i + 3));
    operations.push({ verb, isSigned: type[0] === 'i', bits, offset, operand, overflow });
    i = next;
  }
  return operations;
}

function endByte({ offset, bits }: Operation): number {
  return Math.ceil((offset + bits) / 8);
}

function wrapped({ isSigned, bits }: Operation, value: bigint): bigint {
  return isSigned ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value);
}

/** The bits that follow the field in its last byte. */
function trailingBits(field: Operation): bigint {
  return BigInt(8 * endByte(field) - field.offset - field.bits);
}

function readField(keyRef: KeyRef, field: Operation): bigint {
  let bytes = 0n;
  for (let at = byteOfBit(field.offset); at < endByte(field); at++)
    bytes = (bytes << 8n) | BigInt(stringByte(keyRef, at));
  return wrapped(field, bytes >> trailingBits(field));
}

function flipBits({ store }: Call, keyRef: KeyRef, field: Operation, flipped: bigint): void {
  const start = byteOfBit(field.offset);
  const bytes = new Uint8Array(endByte(field) - start);
  let rest = BigInt.asUintN(field.bits, flipped) << trailingBits(field);
  for (let i = bytes.length - 1; i >= 0; i--, rest >>= 8n)
    bytes[i] = stringByte(keyRef, start + i) ^ Number(rest & 0xffn);
  editString(store, keyRef, start, bytes);
}

/** What a write leaves in the field, or undefined if it fails. */
function outcome(operation: Operation, old: bigint): bigint | undefined {
  const { verb, isSigned, bits, operand, overflow } = operation;
  // To an unsigned field, a negative value is a huge one.
  const given = isSigned ? operand : BigInt.asUintN(64, operand);
  const exact = verb === 'incrby' ? old + operand : given;
  const value = wrapped(operation, exact);
  if (value === exact || overflow === 'wrap') return value;
  if (overflow === 'fail') return undefined;
  const span = 1n << BigInt(isSigned ? bits - 1 : bits);
  if (exact > 0n) return span - 1n;
  return isSigned ? -span : 0n;
}

function bitfield(call: Call, mayWrite: boolean): void {
  const { reply } = call;
  const operations = readOperations(call);
  const writtenEnd = operations.reduce((end, next) => (next.verb === 'get' ? end : Math.max(end, endByte(next))), 0);
  if (writtenEnd > 0 && !mayWrite) throw new CommandError('ERR BITFIELD_RO only supports the GET subcommand');
  if (writtenEnd > MAX_STRING_BYTES) throw new CommandError(BAD_BIT_OFFSET);
  const keyRef = call.expectType(writtenEnd > 0 ? call.forWrite(1) : call.forRead(1), STRING);
  // The string grows even for a write that then fails.
  const grows = writtenEnd > stringLength(keyRef);
  if (grows) editString(call.store, keyRef, writtenEnd - 1, ZERO_BYTE);
  let hasChanged = false;
  reply.array(operations.length);
  for (const operation of operations) {
    const old = readField(keyRef, operation);
    const value = operation.verb === 'get' ? old : outcome(operation, old);
    if (value === undefined) {
      reply.nil();
      continue;
    }
    reply.integer(operation.verb === 'set' ? old : value);
    if (value !== old) flipBits(call, keyRef, operation, old ^ value);
    hasChanged ||= value !== old || (grows && operation.verb !== 'get');
  }
  if (hasChanged) call.notify('$', 'setbit', keyRef);
}

function flagsFor(words: readonly string[]): KeyFlag[] {
  let i = 2;
  while (words[i] === 'get' || words[i] === 'overflow') i += words[i] === 'get' ? 3 : 2;
  return i === words.length ? ['RO', 'access'] : ['RW', 'access', 'update'];
}

export const bitfieldCommands = family('bitmap', [
  {
    name: 'bitfield',
    amplifies: true,
    arity: -2,
    flags: ['write', 'denyoom'],
    keys: [{ ...keyAt(1, 'RW', 'access', 'update', 'variable_flags'), flagsFor }],
    summary: 'Reads, sets and increments integers of any width at any bit of a string.',
    run: (call) => bitfield(call, true),
  },
  {
    ...readsKeyFast,
    name: 'bitfield_ro',
    arity: -2,
    summary: 'Reads integers of any width at any bit of a string.',
    run: (call) => bitfield(call, false),
  },
]);
