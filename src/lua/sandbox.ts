import { BIT } from './libraries/bit.js';
import { pushCjson } from './libraries/cjson.js';
import { CMSGPACK } from './libraries/cmsgpack.js';
import { STRUCT } from './libraries/struct.js';
import { WIDE_INTEGERS } from './libraries/wide-integers.js';
import { wrapping } from './libraries/wrap-c-function.js';
import { BYTECODE_MARK, FIRST_UPVALUE, GLOBALS, TYPE } from './vm/c-api.js';
import { type HostFunction, type Lua, LuaError } from './vm/lua.js';
import { requireStack } from './vm/stack.js';

const READ_ONLY = 'Attempt to modify a readonly table';
const GC = { restart: 1, setPause: 6, setStepMultiplier: 7 };
const GC_DEFAULT_PERCENT = 200;

/**
 * Runs once, with all of Lua's libraries, and leaves scripts a chosen few. Stock Lua has no read-only tables, so each
 * shared table is hidden behind an empty one that reads through to it. `newproxy` is left out because finalizers would
 * run in other clients' scripts, and `setfenv` and `getfenv` because they would change those scripts.
 */
const PRELUDE = `
local host, added = ...
local type, pairs, tostring, setmetatable, getinfo = type, pairs, tostring, setmetatable, debug.getinfo
local rawget, rawset, concat = rawget, rawset, table.concat

local function view(real, metatable)
  local empty = {}
  setmetatable(empty, { __index = real, __newindex = host.refuse, __metatable = metatable or false })
  host.protect(empty, real)
  return empty
end

local shown = {}
for name in ([[assert error gcinfo getmetatable ipairs rawequal select tostring type
  _VERSION]]):gmatch('%S+') do shown[name] = _G[name] end
shown.pcall, shown.loadstring = host.pcall, host.textOnly(loadstring)
shown.xpcall, shown.collectgarbage = host.countingOpen(xpcall), host.notingUse(collectgarbage)
shown.rawset, shown.setmetatable = host.forOwnTables(rawset), host.forOwnTables(setmetatable)
shown.rawget, shown.next = host.throughViews(rawget), host.throughViews(next)
shown.pairs = host.pairs(pairs, next, shown.next)
table.insert = host.forOwnTables(table.insert)
shown.tonumber, string.format = host.wideTonumber(tonumber), host.wideFormat(string.format)
string.sub, string.byte = host.widePlaces(string.sub), host.widePlaces(string.byte)
shown.unpack = host.wideUnpack(unpack)
math.random, math.randomseed = host.random, host.randomseed

function shown.load(read, name)
  local pieces = {}
  for piece in read do
    if piece == '' then break end
    pieces[#pieces + 1] = piece
  end
  return shown.loadstring(concat(pieces), name)
end

added.string, added.table, added.math, added.coroutine = string, table, math, coroutine
for name, library in pairs(added) do shown[name] = view(library) end
getmetatable('').__metatable = view({ __index = shown.string })

local unknown = { __index = host.unknownGlobal }
local globals = view(setmetatable(shown, unknown), view(unknown))
shown._G = globals
local whileLoading = setmetatable({ redis = view(setmetatable(host.loadingApi, unknown)) }, unknown)

-- Tells where an error was raised: in the script, also if that called the host.
local function locate(err)
  local where = getinfo(2, 'Sl')
  if where and where.what == 'C' then where = getinfo(3, 'Sl') end
  local message = type(err) ~= 'table' and 'ERR ' .. tostring(err) or rawget(err, 'err')
  if type(message) ~= 'string' then message = 'ERR unknown error' end
  return { err = message, where = where and where.source .. ':' .. where.currentline }
end

return globals, shown, whileLoading, debug.getmetatable(globals), locate
`;

type Fields = Parameters<Lua['setFields']>[0];

interface SandboxApi {
  /** The `redis` table, as it is in a script and as it is while a library loads. */
  readonly redis: Fields;
  readonly redisWhileLoading: Fields;
  readonly random: Fields;
  readonly os: Fields;
}

function refuse(): never {
  throw new LuaError(READ_ONLY);
}

function unknownGlobal(lua: Lua): never {
  const name = lua.textAt(2);
  if (name === undefined) throw new LuaError('Second argument to luaProtectedTableError must be a string or number');
  throw new LuaError(`Script attempted to access nonexistent global variable '${name}'`);
}

/** As in Redis, an error that a command raised is caught as its text. */
function pcall(lua: Lua): number {
  if (lua.top === 0) lua.refuseArgument(1, 'value expected');
  const succeeded = lua.call(lua.top - 1, -1);
  lua.descend();
  if (!succeeded && lua.typeOf(-1) === TYPE.table) {
    if (lua.getField('err') === TYPE.string) lua.api.lua_replace(lua.state, -2);
    else lua.pop();
  }
  lua.pushBoolean(succeeded);
  lua.api.lua_insert(lua.state, 1);
  return lua.top;
}

/** The globals of one Lua state: what scripts may use, and the guards that keep them from changing it. */
export class Sandbox {
  /** Makes an error into a table of its `err` and `where`. */
  readonly errorHandler: number;
  private readonly shown: number;
  private readonly whileLoading: number;
  private readonly globalsMetatable: number;
  private readonly resetCjson: () => void;
  /** From the address of each view to the table behind it. */
  private readonly views = new Map<number, number>();
  private openXpcalls = 0;
  private mayHaveTunedCollector = false;

  constructor(
    private readonly lua: Lua,
    api: SandboxApi,
  ) {
    lua.api.luaL_openlibs(lua.state);
    lua.compile(Buffer.from(PRELUDE), 'sandbox');
    lua.pushTable();
    lua.setFields({ ...api.random, ...this.guards(), ...WIDE_INTEGERS, refuse, unknownGlobal, pcall });
    this.addTable('loadingApi', api.redisWhileLoading);
    lua.pushTable();
    const libraries = { redis: api.redis, os: api.os, bit: BIT, struct: STRUCT, cmsgpack: CMSGPACK };
    for (const [name, fields] of Object.entries(libraries)) this.addTable(name, fields);
    this.resetCjson = pushCjson(lua);
    lua.setField('cjson');
    if (!lua.call(2, 5)) throw new Error(`the Lua sandbox cannot be set up: ${lua.textAt(-1)}`);
    this.errorHandler = lua.keep();
    this.globalsMetatable = lua.keep();
    this.whileLoading = lua.keep();
    this.shown = lua.keep();
    lua.api.lua_replace(lua.state, GLOBALS);
  }

  /** No script sees the settings that another has left. */
  prepare(): void {
    this.resetCjson();
    if (!this.mayHaveTunedCollector) return;
    this.mayHaveTunedCollector = false;
    const { api, state } = this.lua;
    api.lua_gc(state, GC.setPause, GC_DEFAULT_PERCENT);
    api.lua_gc(state, GC.setStepMultiplier, GC_DEFAULT_PERCENT);
    api.lua_gc(state, GC.restart, 0);
  }

  /** Only a handler of `xpcall` runs on top of a pattern match. Lua's limit on C calls bounds every other depth. */
  beforeCallingNode(): void {
    if (this.openXpcalls > 0) requireStack();
  }

  /** Pops a value into a global. */
  setGlobal(name: string): void {
    const { lua } = this;
    lua.pushKept(this.shown);
    lua.api.lua_insert(lua.state, -2);
    lua.setField(name);
    lua.pop();
  }

  /** While a library loads, its only global is a small `redis`. */
  setLoading(isLoading: boolean): void {
    const { lua } = this;
    lua.pushKept(this.globalsMetatable);
    lua.pushKept(isLoading ? this.whileLoading : this.shown);
    lua.setField('__index');
    lua.pop();
  }

  private addTable(name: string, fields: Fields): void {
    this.lua.pushTable();
    this.lua.setFields(fields);
    this.lua.setField(name);
  }

  private tableBehind(lua: Lua): number | undefined {
    return this.views.get(lua.api.lua_topointer(lua.state, 1));
  }

  private guards(): Record<string, HostFunction> {
    return {
      protect: (lua) => {
        const address = lua.api.lua_topointer(lua.state, 1);
        this.views.set(address, lua.keep());
        lua.keep();
        return 0;
      },
      countingOpen: wrapping((lua, run) => {
        this.openXpcalls++;
        try {
          return run(lua);
        } finally {
          this.openXpcalls--;
        }
      }),
      notingUse: wrapping((lua, run) => {
        this.mayHaveTunedCollector = true;
        return run(lua);
      }),
      forOwnTables: wrapping((lua, run) => (this.tableBehind(lua) === undefined ? run(lua) : refuse())),
      throughViews: wrapping((lua, run) => {
        const real = this.tableBehind(lua);
        if (real === undefined) return run(lua);
        lua.pushKept(real);
        lua.api.lua_replace(lua.state, 1);
        return run(lua);
      }),
      // Its upvalues are Lua's `next`, which Lua's `pairs` expects there, and the one that sees through views.
      pairs: wrapping((lua, run) => {
        if (this.tableBehind(lua) === undefined) return run(lua);
        lua.pushCopy(FIRST_UPVALUE - 1);
        lua.pushCopy(1);
        return 2;
      }),
      textOnly: wrapping((lua, run) => {
        if (lua.checkBytes(1)[0] !== BYTECODE_MARK) return run(lua);
        lua.pushNil();
        lua.pushText('attempt to load a binary chunk');
        return 2;
      }),
    };
  }
}
