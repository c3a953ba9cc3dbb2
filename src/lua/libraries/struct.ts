import { ByteWriter } from '../../protocol/byte-writer.js';
import { type Lua, LuaError } from '../vm/lua.js';

const MAX_INTEGER_BYTES = 32;
const MAX_ALIGNMENT = 8;
/** As on a 64-bit machine. */
const SIZES: Record<string, number> = {
  b: 1,
  B: 1,
  h: 2,
  H: 2,
  i: 4,
  I: 4,
  l: 8,
  L: 8,
  T: 8,
  f: 4,
  d: 8,
  x: 1,
  c: 1,
  s: 0,
};

interface Field {
  readonly code: string;
  /** 0 for a string whose length the data decides. */
  readonly size: number;
  readonly alignment: number;
  readonly isBigEndian: boolean;
}

function* fieldsOf(lua: Lua): Generator<Field> {
  const [format = ''] = lua.checkBytes(1).toString('latin1').split('\0', 1);
  let isBigEndian = false;
  let maxAlignment = 1;
  for (const [, counted, digits, plain] of format.matchAll(/([ciI!])(\d*)|(.)/gs)) {
    lua.descend();
    const code = (counted ?? plain)!;
    const size = digits ? Number(digits) : code === '!' ? MAX_ALIGNMENT : SIZES[code];
    if (size !== undefined && size >= 2 ** 31) throw new LuaError('integral size overflow');
    if (code === '<' || code === '>') isBigEndian = code === '>';
    else if (size === undefined) {
      if (code !== ' ') lua.refuseArgument(1, `invalid format option '${code}'`);
    } else if (code === '!') {
      if (size === 0 || size & (size - 1)) throw new LuaError(`alignment ${size} is not a power of 2`);
      maxAlignment = size;
    } else if (code !== 'c' && size > MAX_INTEGER_BYTES) {
      throw new LuaError(`integral size ${size} is larger than limit of ${MAX_INTEGER_BYTES}`);
    } else yield { code, size, isBigEndian, alignment: code === 'c' ? 1 : Math.min(size, maxAlignment) || 1 };
  }
}

function paddingAt(offset: number, { alignment }: Field): number {
  return (alignment - (offset & (alignment - 1))) & (alignment - 1);
}

function encodeNumber(value: number, { code, size, isBigEndian }: Field): Buffer {
  const bytes = Buffer.alloc(Math.max(size, 8));
  if (code === 'f') bytes.writeFloatLE(value);
  else if (code === 'd') bytes.writeDoubleLE(value);
  else bytes.writeBigUInt64LE(Number.isFinite(value) ? BigInt.asUintN(64, BigInt(Math.trunc(value))) : 0n);
  return isBigEndian ? bytes.subarray(0, size).reverse() : bytes.subarray(0, size);
}

function decodeNumber(stored: Buffer, { code, size, isBigEndian }: Field): number {
  const bytes = Buffer.alloc(Math.max(size, 8));
  bytes.set(isBigEndian ? stored.toReversed() : stored);
  if (code === 'f' || code === 'd') return code === 'f' ? bytes.readFloatLE() : bytes.readDoubleLE();
  const value = bytes.readBigUInt64LE();
  return Number(code >= 'a' ? BigInt.asIntN(8 * Math.min(size, 8), value) : value);
}

function pack(lua: Lua): number {
  const out = new ByteWriter();
  let position = 2;
  for (const field of fieldsOf(lua)) {
    const { code, size } = field;
    for (let zeros = paddingAt(out.length, field); zeros > 0; zeros--) out.byte(0);
    if (code === 'c' || code === 's') {
      const text = lua.checkBytes(position++);
      if (text.length < size) lua.refuseArgument(position, 'string too short');
      out.bytes(text, 0, size || text.length);
    } else if (code !== 'x') out.bytes(encodeNumber(lua.checkNumber(position++), field));
    if (code === 'x' || code === 's') out.byte(0);
    lua.admit(out.length);
  }
  lua.pushBytes(out.take());
  return 1;
}

/** `c0` takes its length from the value before it, which it replaces. */
function takeLength(lua: Lua, results: number): number {
  if (results === 0 || !lua.api.lua_isnumber(lua.state, -1)) throw new LuaError("format 'c0' needs a previous size");
  const length = Math.trunc(lua.numberAt(-1));
  lua.pop();
  return length;
}

function unpack(lua: Lua): number {
  lua.checkBytes(1);
  const data = Buffer.from(lua.checkBytes(2));
  let at = lua.optionalInteger(3, 1) - 1;
  if (at === -1) lua.refuseArgument(3, 'offset must be 1 or greater');
  const { top } = lua;
  for (const field of fieldsOf(lua)) {
    const { code } = field;
    at += paddingAt(at, field);
    const size = code === 'c' && field.size === 0 ? takeLength(lua, lua.top - top) : field.size;
    if (!(at >= 0 && size >= 0 && at + size <= data.length)) lua.refuseArgument(2, 'data string too short');
    const end = code === 's' ? data.indexOf(0, at) : at + size;
    if (end < 0) throw new LuaError('unfinished string in data');
    if (code === 'c' || code === 's') lua.pushBytes(data, at, end);
    else if (code !== 'x') lua.pushNumber(decodeNumber(data.subarray(at, end), field));
    at = code === 's' ? end + 1 : end;
  }
  lua.pushNumber(at + 1);
  return lua.top - top;
}

function size(lua: Lua): number {
  let total = 0;
  for (const field of fieldsOf(lua)) {
    if (field.code === 's' || (field.code === 'c' && field.size === 0))
      lua.refuseArgument(1, `option '${field.code === 's' ? 's' : 'c0'}' has no fixed size`);
    total += paddingAt(total, field) + field.size;
  }
  lua.pushNumber(total);
  return 1;
}

/** Roberto Ierusalimschy's `struct` interface. */
export const STRUCT = { pack, unpack, size };
