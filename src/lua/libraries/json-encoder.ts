import type { ByteWriter } from '../../protocol/byte-writer.js';
import { TYPE } from '../vm/c-api.js';
import { type Lua, LuaError } from '../vm/lua.js';
import { SHORT_ESCAPES } from './json-decoder.js';
import { ARRAY_MARK, type JsonSettings } from './json-settings.js';
import { formatGeneral } from './number-format.js';

/** By byte. Undefined for one that stands as it is. */
const ESCAPES = Array.from({ length: 256 }, (_, byte) => {
  const short = [...SHORT_ESCAPES].find(([, char]) => char.charCodeAt(0) === byte)?.[0];
  if (short) return `\\${short}`;
  return byte < 0x20 || byte === 0x7f ? `\\u${byte.toString(16).padStart(4, '0')}` : undefined;
});

export class JsonEncoder {
  constructor(
    private readonly lua: Lua,
    private readonly settings: JsonSettings,
    private readonly out: ByteWriter,
  ) {}

  /** Writes the value at the top, and leaves it there. */
  value(depth: number): void {
    const { lua, out } = this;
    lua.descend();
    lua.admit(out.length);
    const type = lua.typeOf(-1);
    if (type === TYPE.string) this.string(-1);
    else if (type === TYPE.number) this.number(-1);
    else if (type === TYPE.boolean) out.text(`${lua.isTrue(-1)}`);
    else if (type === TYPE.nil || type === TYPE.lightUserdata) out.text('null');
    else if (type !== TYPE.table) throw this.refusal(-1, 'type not supported');
    else if (depth >= this.settings.encodeMaxDepth)
      throw new LuaError(`Cannot serialise, excessive nesting (${depth + 1})`);
    else if (this.isMarkedAsArray()) this.array(lua.api.lua_objlen(lua.state, -1), depth + 1);
    else {
      const length = this.arrayLength();
      if (length > 0) this.array(length, depth + 1);
      else this.object(depth + 1);
    }
  }

  private isMarkedAsArray(): boolean {
    const { lua } = this;
    if (!lua.api.lua_getmetatable(lua.state, -1)) return false;
    lua.getField(ARRAY_MARK);
    const isMarked = lua.isTrue(-1);
    lua.pop(2);
    return isMarked;
  }

  /** 0 for a table that is written as an object. */
  private arrayLength(): number {
    const { lua } = this;
    const { sparseConvert, sparseRatio, sparseSafe } = this.settings;
    let count = 0;
    let highest = 0;
    lua.forEachPair(() => {
      const key = lua.typeOf(-2) === TYPE.number ? lua.numberAt(-2) : 0;
      highest = Number.isInteger(key) && key > 0 ? Math.max(highest, key) : 0;
      count++;
      return highest > 0;
    });
    if (sparseRatio === 0 || highest <= count * sparseRatio || highest <= sparseSafe) return highest;
    if (sparseConvert) return 0;
    throw this.refusal(-1, 'excessively sparse array');
  }

  private array(length: number, depth: number): void {
    const { lua, out } = this;
    out.text('[');
    for (let position = 1; position <= length; position++) {
      if (position > 1) out.text(',');
      lua.getElement(position);
      this.value(depth);
      lua.pop();
    }
    out.text(']');
  }

  private object(depth: number): void {
    const { lua, out } = this;
    out.text('{');
    const start = out.length;
    lua.forEachPair(() => {
      if (out.length > start) out.text(',');
      const type = lua.typeOf(-2);
      if (type === TYPE.string) this.string(-2);
      else if (type === TYPE.number) this.number(-2, '"');
      else throw this.refusal(-2, 'table key must be a number or string');
      out.text(':');
      this.value(depth);
    });
    out.text('}');
  }

  private number(index: number, quote = ''): void {
    const value = this.lua.numberAt(index);
    const { encodeInvalid, precision } = this.settings;
    const rule = Number.isFinite(value) ? 'on' : (['off', 'on', 'null'] as const)[encodeInvalid];
    if (rule === 'off') throw this.refusal(index, 'must not be NaN or Inf');
    this.out.text(quote + (rule === 'null' ? 'null' : formatGeneral(value, precision)) + quote);
  }

  private string(index: number): void {
    const { out, lua } = this;
    const bytes = lua.bytesAt(index)!;
    let plainFrom = 0;
    out.text('"');
    for (let at = 0; at < bytes.length; at++) {
      const escaped = ESCAPES[bytes[at]!];
      if (escaped === undefined) continue;
      out.bytes(bytes, plainFrom, at);
      out.text(escaped);
      lua.spend();
      lua.admit(out.length);
      plainFrom = at + 1;
    }
    out.bytes(bytes, plainFrom, bytes.length);
    out.text('"');
  }

  private refusal(index: number, reason: string): LuaError {
    return new LuaError(`Cannot serialise ${this.lua.typeNameOf(index)}: ${reason}`);
  }
}
