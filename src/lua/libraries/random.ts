import { type HostFunction, type Lua, LuaError } from '../vm/lua.js';

const MULTIPLIER = 0x5deece66dn;
const INCREMENT = 0xbn;
const MAX_DRAW = 2 ** 31 - 1;

function integerAt(lua: Lua, position: number): number {
  return lua.checkNumber(position) | 0;
}

/** `math.random` on POSIX's `lrand48`, so that a script that seeds it draws the same numbers as in Redis. */
export function randomFunctions(firstSeed: number): Record<string, HostFunction> {
  let state = 0n;
  const seed = (value: number): void => {
    state = (BigInt(value >>> 0) << 16n) | 0x330en;
  };
  seed(firstSeed);
  return {
    randomseed(lua) {
      seed(integerAt(lua, 1));
      return 0;
    },
    random(lua) {
      state = BigInt.asUintN(48, state * MULTIPLIER + INCREMENT);
      const fraction = (Number(state >> 17n) % MAX_DRAW) / MAX_DRAW;
      const { top } = lua;
      if (top > 2) throw new LuaError('wrong number of arguments');
      const low = top === 2 ? integerAt(lua, 1) : 1;
      const high = top > 0 ? integerAt(lua, top) : 1;
      if (low > high) lua.refuseArgument(top, 'interval is empty');
      lua.pushNumber(top === 0 ? fraction : low + Math.floor(fraction * (high - low + 1)));
      return 1;
    },
  };
}
