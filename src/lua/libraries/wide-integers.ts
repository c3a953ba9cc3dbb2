import { TYPE } from '../vm/c-api.js';
import { type Lua, LuaError } from '../vm/lua.js';
import { wrapping } from './wrap-c-function.js';

// A C `long` has 32 bits in WebAssembly, and 64 where Redis runs. These guards make up the difference, which would
// otherwise show in something as common as `string.format('%d', milliseconds)`.

const MAX_INT32 = 2 ** 31 - 1;
const MAX_UINT64 = 2n ** 64n - 1n;
const CONVERSION = /%([-+ #0]{0,5})(\d{0,2})(?:\.(\d{0,2}))?(.)/gs;
const RADIX: Record<string, number> = { d: 10, i: 10, u: 10, o: 8, x: 16, X: 16 };

function toLong(value: number, isSigned: boolean): bigint {
  const fits = value >= -(2 ** 63) && value < (isSigned ? 2 ** 63 : 2 ** 64);
  const whole = fits ? BigInt(Math.trunc(value)) : -(2n ** 63n);
  return isSigned ? whole : BigInt.asUintN(64, whole);
}

function formatLong(value: number, flags: string, width: string, precision: string | undefined, type: string): string {
  const isSigned = 'di'.includes(type);
  const long = toLong(value, isSigned);
  let digits = (long < 0n ? -long : long).toString(RADIX[type]).padStart(Number(precision ?? 0), '0');
  let prefix = isSigned ? (long < 0n ? '-' : (['+', ' '].find((sign) => flags.includes(sign)) ?? '')) : '';
  if (flags.includes('#') && RADIX[type] === 16) prefix = '0x';
  if (flags.includes('#') && type === 'o' && digits[0] !== '0') digits = `0${digits}`;
  if (flags.includes('0') && !flags.includes('-') && precision === undefined)
    digits = digits.padStart(Number(width) - prefix.length, '0');
  const text = type === 'X' ? (prefix + digits).toUpperCase() : prefix + digits;
  return flags.includes('-') ? text.padEnd(Number(width)) : text.padStart(Number(width));
}

/** An argument that is no number reads as 0. */
function isWide(lua: Lua, position: number): boolean {
  const value = lua.numberAt(position);
  return !(value > -1 && value <= MAX_INT32);
}

/** Writes each wide integer itself, and has Lua take that as a `%s`. */
function rewriteFormat(lua: Lua): void {
  const { top } = lua;
  let position = 1;
  const format = lua.textAt(1)!;
  let rewritten = '';
  let copiedTo = 0;
  // `replace` would gather every match before the first call back.
  for (const match of format.matchAll(CONVERSION)) {
    const [spec, flags, width, precision, type] = match;
    lua.spend();
    if (type === '%' || ++position > top || !RADIX[type!] || !isWide(lua, position)) continue;
    lua.pushText(formatLong(lua.numberAt(position), flags!, width!, precision, type!));
    lua.api.lua_replace(lua.state, position);
    rewritten += `${format.slice(copiedTo, match.index)}%s`;
    copiedTo = match.index + spec.length;
  }
  lua.pushText(rewritten + format.slice(copiedTo));
  lua.api.lua_replace(lua.state, 1);
}

/** Lua has accepted the text as a number in that base. */
function parseLong(text: string, base: number): number {
  const digits = text.trim().replace(base === 16 ? /^[+-]?(0x)?0*/i : /^[+-]?0*/, '');
  let value = 0n;
  for (const digit of digits.slice(0, 65).split(/[\s\0]/, 1)[0]!)
    value = value * BigInt(base) + BigInt(Number.parseInt(digit, 36));
  if (value > MAX_UINT64) return Number(MAX_UINT64);
  return Number(text.includes('-') ? BigInt.asUintN(64, -value) : value);
}

/** Lua's count of the results overflows at 2^31, passes its check, and `unpack` then writes beyond the stack. */
function refuseWideRange(lua: Lua): void {
  const { api, state } = lua;
  const first = lua.typeOf(2) <= TYPE.nil ? 1 : api.lua_tointeger(state, 2);
  const last = lua.typeOf(3) <= TYPE.nil ? api.lua_objlen(state, 1) : api.lua_tointeger(state, 3);
  if (last - first >= MAX_INT32) throw new LuaError('too many results to unpack');
}

export const WIDE_INTEGERS = {
  wideUnpack: wrapping((lua, run) => {
    if (lua.top > 1 && lua.typeOf(1) === TYPE.table) refuseWideRange(lua);
    return run(lua);
  }),
  wideFormat: wrapping((lua, run) => {
    let position = lua.top;
    while (position > 1 && !isWide(lua, position)) position--;
    if (position > 1 && lua.typeOf(1) === TYPE.string) rewriteFormat(lua);
    return run(lua);
  }),
  wideTonumber: wrapping((lua, run) => {
    const base = lua.top > 1 ? Math.trunc(lua.numberAt(2)) : 0;
    const results = run(lua);
    if (base !== 0 && base !== 10 && lua.typeOf(-1) === TYPE.number) lua.pushNumber(parseLong(lua.textAt(1)!, base));
    return results;
  }),
  /** For a function whose arguments after the first are places in a string. */
  widePlaces: wrapping((lua, run) => {
    for (let position = Math.min(lua.top, 3); position > 1; position--) {
      const place = lua.typeOf(position) === TYPE.number ? lua.numberAt(position) : 0;
      if (Math.abs(place) <= MAX_INT32 || !(Math.abs(place) < 2 ** 63)) continue;
      lua.pushNumber(Math.sign(place) * MAX_INT32);
      lua.api.lua_replace(lua.state, position);
    }
    return run(lua);
  }),
};
