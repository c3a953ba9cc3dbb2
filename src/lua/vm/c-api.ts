/** A pointer into the interpreter's memory. */
type Pointer = number;
type State = Pointer;

export const REGISTRY = -10_000;
export const GLOBALS = -10_002;
export const FIRST_UPVALUE = -10_003;

/** The first byte of a compiled chunk, which Lua would run without checking it. */
export const BYTECODE_MARK = 0x1b;

/** What `lua_type` answers. */
export const TYPE = {
  none: -1,
  nil: 0,
  boolean: 1,
  lightUserdata: 2,
  number: 3,
  string: 4,
  table: 5,
  function: 6,
} as const;

/** The part of Lua 5.1's C API and of Emscripten's runtime that is used. Truth values are 0 or 1. */
export interface CApi {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): number };
  readonly __indirect_function_table: {
    get(index: Pointer): (...args: number[]) => number;
    set(index: Pointer, value: unknown): void;
    grow(count: number): Pointer;
  };
  __wasm_call_ctors(): void;
  emscripten_stack_init(): void;
  stackSave(): Pointer;
  stackRestore(top: Pointer): void;
  setThrew(threw: number, value: number): void;
  malloc(bytes: number): Pointer;
  free(pointer: Pointer): void;

  luaL_newstate(): State;
  luaL_openlibs(state: State): void;
  luaL_loadbuffer(state: State, code: Pointer, length: number, name: Pointer): number;
  luaL_ref(state: State, table: number): number;
  luaL_unref(state: State, table: number, ref: number): void;
  luaL_where(state: State, level: number): void;
  luaL_argerror(state: State, position: number, message: Pointer): never;
  luaL_checknumber(state: State, position: number): number;
  luaL_checklstring(state: State, position: number, length: Pointer): Pointer;
  lua_pcall(state: State, args: number, results: number, handler: number): number;
  lua_error(state: State): never;
  lua_gc(state: State, action: number, data: number): number;
  lua_concat(state: State, count: number): void;

  lua_checkstack(state: State, extra: number): number;
  lua_gettop(state: State): number;
  lua_settop(state: State, index: number): void;
  lua_pushvalue(state: State, index: number): void;
  lua_insert(state: State, index: number): void;
  lua_replace(state: State, index: number): void;

  lua_type(state: State, index: number): number;
  lua_typename(state: State, type: number): Pointer;
  lua_isnumber(state: State, index: number): number;
  lua_toboolean(state: State, index: number): number;
  lua_tonumber(state: State, index: number): number;
  lua_tointeger(state: State, index: number): number;
  lua_tolstring(state: State, index: number, length: Pointer): Pointer;
  lua_tocfunction(state: State, index: number): Pointer;
  lua_touserdata(state: State, index: number): Pointer;
  lua_topointer(state: State, index: number): Pointer;

  lua_pushnil(state: State): void;
  lua_pushboolean(state: State, value: number): void;
  lua_pushnumber(state: State, value: number): void;
  lua_pushlstring(state: State, bytes: Pointer, length: number): void;
  lua_pushlightuserdata(state: State, pointer: Pointer): void;
  lua_pushcclosure(state: State, fn: Pointer, upvalues: number): void;
  lua_newuserdata(state: State, bytes: number): Pointer;

  lua_createtable(state: State, arrayLength: number, fields: number): void;
  lua_rawget(state: State, table: number): void;
  lua_rawgeti(state: State, table: number, key: number): void;
  lua_rawset(state: State, table: number): void;
  lua_rawseti(state: State, table: number, key: number): void;
  lua_objlen(state: State, index: number): number;
  lua_getmetatable(state: State, index: number): number;
  lua_setmetatable(state: State, index: number): number;
  lua_next(state: State, table: number): number;
}
