import { TYPE } from '../vm/c-api.js';
import type { HostFunction, Lua } from '../vm/lua.js';

/** Adding this rounds a double to the nearest integer, and leaves that in its low 32 bits. */
const ROUNDER = 2 ** 52 + 2 ** 51;
const scratch = new DataView(new ArrayBuffer(8));

function bitsAt(lua: Lua, position: number): number {
  scratch.setFloat64(0, lua.checkNumber(position) + ROUNDER);
  return scratch.getInt32(4);
}

function giving(compute: (lua: Lua) => number): HostFunction {
  return (lua) => {
    lua.pushNumber(compute(lua) | 0);
    return 1;
  };
}

const unary = (apply: (bits: number) => number) => giving((lua) => apply(bitsAt(lua, 1)));
const shift = (apply: (bits: number, by: number) => number) =>
  giving((lua) => apply(bitsAt(lua, 1), bitsAt(lua, 2) & 31));
const fold = (apply: (a: number, b: number) => number) =>
  giving((lua) => {
    let bits = bitsAt(lua, 1);
    for (let position = lua.top; position > 1; position--) bits = apply(bits, bitsAt(lua, position));
    return bits;
  });

function tohex(lua: Lua): number {
  const digits = (bitsAt(lua, 1) >>> 0).toString(16).padStart(8, '0');
  const width = lua.typeOf(2) === TYPE.none ? 8 : bitsAt(lua, 2);
  const shown = digits.slice(8 - Math.min(8, Math.abs(width)));
  lua.pushText(width < 0 ? shown.toUpperCase() : shown);
  return 1;
}

/** LuaBitOp. */
export const BIT = {
  tobit: unary((bits) => bits),
  bnot: unary((bits) => ~bits),
  bswap: unary((bits) => (bits >>> 24) | ((bits >>> 8) & 0xff00) | ((bits & 0xff00) << 8) | (bits << 24)),
  band: fold((a, b) => a & b),
  bor: fold((a, b) => a | b),
  bxor: fold((a, b) => a ^ b),
  lshift: shift((bits, by) => bits << by),
  rshift: shift((bits, by) => bits >>> by),
  arshift: shift((bits, by) => bits >> by),
  rol: shift((bits, by) => (bits << by) | (bits >>> (32 - by))),
  ror: shift((bits, by) => (bits >>> by) | (bits << (32 - by))),
  tohex,
};
