/*
 * `redis.register_function`, by which a library names its functions while it loads.
 */

import { type FunctionInfo, MAX_DESCRIPTION_BYTES, MAX_FUNCTIONS_PER_LIBRARY } from './catalog.js';
import { raise } from './redis-api.js';
import { isScriptFlag, nameFault, SCRIPT_FLAGS, type ScriptFlag } from './shebang.js';
import { TYPE } from './vm/c-api.js';
import type { Lua } from './vm/lua.js';

const API = 'redis.register_function';

/** What a library has registered so far, with each function kept in Lua's registry, by its name in lower case. */
export type Registered = Map<string, { readonly info: FunctionInfo; readonly ref: number }>;

function flagsAtTop(lua: Lua): ScriptFlag[] {
  if (lua.typeOf(-1) !== TYPE.table) raise(lua, `flags argument to ${API} must be a table representing function flags`);
  const flags = new Set<string>();
  for (let position = 1; lua.getElement(position) !== TYPE.nil; position++) {
    const word = lua.textAt(-1)?.toLowerCase() ?? '';
    flags.add(isScriptFlag(word) ? word : raise(lua, 'unknown flag given'));
    lua.pop();
  }
  lua.pop();
  return SCRIPT_FLAGS.filter((flag) => flags.has(flag));
}

/** Leaves the callback at the top. */
function readNamedArguments(lua: Lua): FunctionInfo {
  if (lua.typeOf(1) !== TYPE.table)
    raise(lua, `calling ${API} with a single argument is only applicable to Lua table (representing named arguments).`);
  const texts = new Map<string, string>();
  let flags: ScriptFlag[] = [];
  lua.pushNil();
  lua.pushCopy(1);
  lua.forEachPair(() => {
    if (lua.typeOf(-2) !== TYPE.string && lua.typeOf(-2) !== TYPE.number)
      raise(lua, `named argument key given to ${API} is not a string`);
    const key = lua.textAt(-2)!.toLowerCase();
    if (key === 'function_name' || key === 'description')
      texts.set(key, lua.textAt(-1) ?? raise(lua, `${key} argument given to ${API} must be a string`));
    else if (key === 'flags') flags = flagsAtTop(lua);
    else if (key !== 'callback') raise(lua, `unknown argument given to ${API}`);
    else if (lua.typeOf(-1) === TYPE.function) lua.api.lua_replace(lua.state, 2);
    else raise(lua, `callback argument given to ${API} must be a function`);
  });
  lua.pop();
  const name = texts.get('function_name') ?? raise(lua, `${API} must get a function name argument`);
  if (lua.typeOf(2) === TYPE.nil) raise(lua, `${API} must get a callback argument`);
  const description = texts.get('description');
  return { name, description: description === undefined ? null : Buffer.from(description, 'latin1'), flags };
}

function readPositionalArguments(lua: Lua): FunctionInfo {
  const name = lua.textAt(1) ?? raise(lua, `first argument to ${API} must be a string`);
  if (lua.typeOf(2) !== TYPE.function) raise(lua, `second argument to ${API} must be a function`);
  return { name, description: null, flags: [] };
}

/** `redis.register_function`. `registered` is undefined unless a library is loading. */
export function registerFunction(lua: Lua, registered: Registered | undefined): number {
  if (!registered) raise(lua, `${API} can only be called on FUNCTION LOAD command`);
  if (lua.top < 1 || lua.top > 2) raise(lua, `wrong number of arguments to ${API}`);
  const info = lua.top === 1 ? readNamedArguments(lua) : readPositionalArguments(lua);
  const fault = nameFault(info.name);
  if (fault) raise(lua, fault);
  if ((info.description?.length ?? 0) > MAX_DESCRIPTION_BYTES)
    raise(lua, `A function's description has ${MAX_DESCRIPTION_BYTES} bytes at most`);
  if (registered.has(info.name.toLowerCase())) raise(lua, 'Function already exists in the library');
  if (registered.size >= MAX_FUNCTIONS_PER_LIBRARY)
    raise(lua, `A library has ${MAX_FUNCTIONS_PER_LIBRARY} functions at most`);
  registered.set(info.name.toLowerCase(), { info, ref: lua.keep() });
  return 0;
}
