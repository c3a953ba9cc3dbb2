import type { HostFunction, Lua } from '../vm/lua.js';

/**
 * Makes a function that is given one of Lua's C functions, and returns it behind `guard`. Further arguments become
 * upvalues. The C function runs in the guard's own frame, so its errors read as they always do.
 */
export function wrapping(guard: (lua: Lua, run: HostFunction) => number): HostFunction {
  return (setup) => {
    const original = setup.api.__indirect_function_table.get(setup.api.lua_tocfunction(setup.state, 1));
    const run: HostFunction = ({ state }) => original(state);
    setup.pushFunction((lua) => guard(lua, run), setup.top - 1);
    return 1;
  };
}
