/*
 * The `cmsgpack` library that scripts have in Redis: between Lua's values and MessagePack.
 */

import type { ByteWriter } from '../../protocol/byte-writer.js';
import { TYPE } from '../vm/c-api.js';
import { type Lua, LuaError } from '../vm/lua.js';

/** A table nested deeper is packed as nil, which also ends a cycle. */
const MAX_PACKED_DEPTH = 16;
const MAX_UNPACKED_DEPTH = 1000;

// MessagePack's type bytes. A family has a form for each width, in rising order.
const NIL = 0xc0;
const FALSE = 0xc2;
const TRUE = 0xc3;
const FLOAT = 0xca;
const DOUBLE = 0xcb;
const UNSIGNED = 0xcc;
const SIGNED = 0xd0;
/** `short` holds lengths below `shortLimit` in its low bits. `first` is followed by a length of `firstBytes`. */
const STRING = { short: 0xa0, shortLimit: 32, first: 0xd9, firstBytes: 1, forms: 3 };
const ARRAY = { short: 0x90, shortLimit: 16, first: 0xdc, firstBytes: 2, forms: 2 };
const MAP = { short: 0x80, shortLimit: 16, first: 0xde, firstBytes: 2, forms: 2 };
type Family = typeof STRING;

class Packer {
  constructor(
    private readonly lua: Lua,
    private readonly out: ByteWriter,
  ) {}

  value(index: number, depth: number): void {
    const { lua, out } = this;
    lua.descend();
    lua.admit(out.length);
    const type = lua.typeOf(index);
    if (type === TYPE.string) {
      const bytes = lua.bytesAt(index)!;
      this.length(STRING, bytes.length);
      out.bytes(bytes);
    } else if (type === TYPE.number) this.number(lua.numberAt(index));
    else if (type === TYPE.boolean) out.byte(lua.isTrue(index) ? TRUE : FALSE);
    else if (type !== TYPE.table || depth === MAX_PACKED_DEPTH) out.byte(NIL);
    else {
      lua.pushCopy(index);
      this.table(depth + 1);
      lua.pop();
    }
  }

  private table(depth: number): void {
    const { lua } = this;
    let count = 0;
    let highest = 0;
    lua.forEachPair(() => {
      const key = lua.typeOf(-2) === TYPE.number ? lua.numberAt(-2) : 0;
      highest = Math.max(highest, Number.isInteger(key) && key > 0 ? key : Infinity);
      count++;
    });
    if (highest !== count) {
      this.length(MAP, count);
      lua.forEachPair(() => {
        this.value(-2, depth);
        this.value(-1, depth);
      });
      return;
    }
    this.length(ARRAY, count);
    for (let position = 1; position <= count; position++) {
      lua.getElement(position);
      this.value(-1, depth);
      lua.pop();
    }
  }

  private length({ short, shortLimit, first, firstBytes }: Family, length: number): void {
    if (length < shortLimit) {
      this.out.byte(short + length);
      return;
    }
    let form = 0;
    while (length >= 256 ** (firstBytes << form)) form++;
    this.integer(first + form, length, firstBytes << form);
  }

  private number(value: number): void {
    const { out } = this;
    out.reserve(9);
    if (!Number.isInteger(value) || value >= 2 ** 63 || value < -(2 ** 63)) {
      const isSingle = Math.fround(value) === value;
      out.byte(isSingle ? FLOAT : DOUBLE);
      out.end = isSingle ? out.buffer.writeFloatBE(value, out.end) : out.buffer.writeDoubleBE(value, out.end);
    } else if (value >= -32 && value < 128) out.byte(value & 0xff);
    else {
      let form = 0;
      while (value >= 256 ** (1 << form) || value < -(256 ** (1 << form)) / 2) form++;
      this.integer((value < 0 ? SIGNED : UNSIGNED) + form, value, 1 << form);
    }
  }

  private integer(typeByte: number, value: number, bytes: number): void {
    const { out } = this;
    out.reserve(1 + bytes);
    out.byte(typeByte);
    if (bytes === 8) out.end = out.buffer.writeBigInt64BE(BigInt(value), out.end);
    else
      out.end =
        value < 0 ? out.buffer.writeIntBE(value, out.end, bytes) : out.buffer.writeUIntBE(value, out.end, bytes);
  }
}

class Unpacker {
  constructor(
    private readonly lua: Lua,
    private readonly data: Buffer,
    public at: number,
  ) {}

  value(depth: number): void {
    const { lua, data } = this;
    if (depth > MAX_UNPACKED_DEPTH) throw new LuaError(`Found too many nested data structures (${depth})`);
    lua.descend();
    const byte = data[this.take(1)]!;
    const stringLength = this.length(STRING, byte);
    if (stringLength !== undefined) lua.pushBytes(data, this.take(stringLength), this.at);
    else if (byte === NIL) lua.pushNil();
    else if (byte === FALSE || byte === TRUE) lua.pushBoolean(byte === TRUE);
    else if (!this.table(byte, depth + 1)) lua.pushNumber(this.number(byte));
  }

  private table(byte: number, depth: number): boolean {
    const { lua } = this;
    const arrayLength = this.length(ARRAY, byte);
    const length = arrayLength ?? this.length(MAP, byte);
    if (length === undefined) return false;
    lua.pushTable();
    for (let position = 1; position <= length; position++) {
      if (arrayLength === undefined) this.value(depth);
      else lua.pushNumber(position);
      this.value(depth);
      lua.setPair();
    }
    return true;
  }

  private number(byte: number): number {
    const { data } = this;
    if (byte < 0x80 || byte >= 0xe0) return (byte << 24) >> 24;
    if (byte === FLOAT) return data.readFloatBE(this.take(4));
    if (byte === DOUBLE) return data.readDoubleBE(this.take(8));
    if (byte < UNSIGNED || byte > SIGNED + 3) throw new LuaError('Bad data format in input.');
    const bytes = 1 << (byte & 3);
    const at = this.take(bytes);
    // As in Redis, an unsigned number from 2^63 on comes out negative.
    if (bytes === 8) return Number(data.readBigInt64BE(at));
    return byte < SIGNED ? data.readUIntBE(at, bytes) : data.readIntBE(at, bytes);
  }

  /** Undefined if the byte is not of that family. */
  private length({ short, shortLimit, first, firstBytes, forms }: Family, byte: number): number | undefined {
    if (byte >= short && byte < short + shortLimit) return byte - short;
    if (byte < first || byte >= first + forms) return undefined;
    const bytes = firstBytes << (byte - first);
    return this.data.readUIntBE(this.take(bytes), bytes);
  }

  private take(bytes: number): number {
    if (this.at + bytes > this.data.length) throw new LuaError('Missing bytes in input.');
    this.at += bytes;
    return this.at - bytes;
  }
}

function pack(lua: Lua): number {
  const { top } = lua;
  if (top === 0) lua.refuseArgument(0, 'MessagePack pack needs input.');
  lua.pushBuilt((out) => {
    const packer = new Packer(lua, out);
    for (let position = 1; position <= top; position++) packer.value(position, 0);
  });
  return 1;
}

/** With a limit or an offset, the first result is the offset of the rest, or -1 if there is none. */
function unpackSome(lua: Lua, limit: number, offset: number): number {
  const data = Buffer.from(lua.checkBytes(1));
  if (offset < 0 || limit < 0)
    throw new LuaError(`Invalid request to unpack with offset of ${offset} and limit of ${data.length}.`);
  if (!(offset <= data.length)) throw new LuaError(`Start offset ${offset} greater than input length ${data.length}.`);
  const takesAll = limit === 0 && offset === 0;
  const unpacker = new Unpacker(lua, data, offset);
  lua.pop(lua.top);
  for (let count = 0; unpacker.at < data.length && (takesAll || count < limit); count++) unpacker.value(0);
  if (!takesAll) {
    lua.pushNumber(unpacker.at === data.length ? -1 : unpacker.at);
    lua.api.lua_insert(lua.state, 1);
  }
  return lua.top;
}

export const CMSGPACK = {
  _NAME: 'cmsgpack',
  _VERSION: 'lua-cmsgpack 0.4.0',
  pack,
  unpack: (lua: Lua) => unpackSome(lua, 0, 0),
  unpack_one: (lua: Lua) => unpackSome(lua, 1, lua.optionalInteger(2, 0)),
  unpack_limit: (lua: Lua) => unpackSome(lua, Math.trunc(lua.checkNumber(2)), lua.optionalInteger(3, 0)),
};
