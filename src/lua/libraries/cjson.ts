/*
 * The `cjson` library that scripts have in Redis, with its settings and the texts of its errors.
 */

import { FIRST_UPVALUE, TYPE } from '../vm/c-api.js';
import { type HostFunction, type Lua, LuaError } from '../vm/lua.js';
import { JsonDecoder } from './json-decoder.js';
import { JsonEncoder } from './json-encoder.js';
import { JSON_DEFAULTS, type JsonSettings, MAX_JSON_DEPTH } from './json-settings.js';

const MAX_INT = 2 ** 31 - 1;
const SWITCH = ['off', 'on'];

type Name = keyof JsonSettings;
const NAMES = Object.keys(JSON_DEFAULTS) as Name[];

// Each copy of the module has its settings as 32-bit integers in a userdata, which is an upvalue of its functions.

function addressOf(lua: Lua, name: Name): number {
  return lua.api.lua_touserdata(lua.state, FIRST_UPVALUE) + 4 * NAMES.indexOf(name);
}

function settingsOf(lua: Lua): JsonSettings {
  const start = lua.api.lua_touserdata(lua.state, FIRST_UPVALUE);
  const settings = { ...JSON_DEFAULTS };
  for (const [i, name] of NAMES.entries()) settings[name] = lua.heap.readInt32LE(start + 4 * i);
  return settings;
}

interface Setting {
  readonly name: Name;
  read(lua: Lua, position: number): number;
  push(lua: Lua, value: number): void;
}

function integer(name: Name, min: number, max: number): Setting {
  return {
    name,
    read(lua, position) {
      const value = Math.trunc(lua.checkNumber(position));
      return value >= min && value <= max ? value : lua.refuseArgument(1, `expected integer between ${min} and ${max}`);
    },
    push: (lua, value) => lua.pushNumber(value),
  };
}

function choice(name: Name, words = SWITCH): Setting {
  return {
    name,
    read(lua, position) {
      if (lua.typeOf(position) === TYPE.boolean) return Number(lua.isTrue(position));
      const word = lua.checkBytes(position).toString('latin1', 0, 64);
      return words.includes(word) ? words.indexOf(word) : lua.refuseArgument(position, `invalid option '${word}'`);
    },
    push: (lua, value) => (value < SWITCH.length ? lua.pushBoolean(value === 1) : lua.pushText(words[value]!)),
  };
}

/** Changes the settings for which it is given a value, and returns them all. */
function configuring(...settings: Setting[]): HostFunction {
  return (lua) => {
    const { top } = lua;
    if (top > settings.length) lua.refuseArgument(settings.length + 1, 'found too many arguments');
    for (const [i, { name, read, push }] of settings.entries()) {
      const value = i < top && lua.typeOf(i + 1) !== TYPE.nil ? read(lua, i + 1) : settingsOf(lua)[name];
      lua.heap.writeInt32LE(value, addressOf(lua, name));
      push(lua, value);
    }
    return settings.length;
  };
}

function requireOneArgument(lua: Lua): void {
  if (lua.top !== 1) lua.refuseArgument(1, 'expected 1 argument');
}

const FUNCTIONS: Record<string, HostFunction> = {
  encode(lua) {
    requireOneArgument(lua);
    lua.pushBuilt((out) => new JsonEncoder(lua, settingsOf(lua), out).value(0));
    return 1;
  },
  decode(lua) {
    requireOneArgument(lua);
    lua.checkBytes(1);
    const text = lua.textAt(1)!;
    if (text.length >= 2 && text.slice(0, 2).includes('\0'))
      throw new LuaError('JSON parser does not support UTF-16 or UTF-32');
    new JsonDecoder(lua, text, settingsOf(lua)).document();
    return 1;
  },
  new(lua) {
    pushCjson(lua);
    return 1;
  },
  encode_sparse_array: configuring(
    choice('sparseConvert'),
    integer('sparseRatio', 0, MAX_INT),
    integer('sparseSafe', 0, MAX_INT),
  ),
  encode_max_depth: configuring(integer('encodeMaxDepth', 1, MAX_JSON_DEPTH)),
  decode_max_depth: configuring(integer('decodeMaxDepth', 1, MAX_JSON_DEPTH)),
  encode_number_precision: configuring(integer('precision', 1, 14)),
  encode_keep_buffer: configuring(choice('keepBuffer')),
  encode_invalid_numbers: configuring(choice('encodeInvalid', [...SWITCH, 'null'])),
  decode_invalid_numbers: configuring(choice('decodeInvalid')),
  decode_array_with_array_mt: configuring(choice('marksArrays')),
};

const DEFAULT_BYTES = Buffer.from(Int32Array.from(Object.values(JSON_DEFAULTS)).buffer);

/** Pushes a new copy of the module. Returns the function that gives it the default settings again. */
export function pushCjson(lua: Lua): () => void {
  lua.pushTable();
  const address = lua.api.lua_newuserdata(lua.state, DEFAULT_BYTES.length);
  const reset = (): void => lua.heap.set(DEFAULT_BYTES, address);
  reset();
  lua.api.lua_insert(lua.state, -2);
  for (const [name, fn] of Object.entries(FUNCTIONS)) {
    lua.pushCopy(-2);
    lua.pushFunction(fn, 1);
    lua.setField(name);
  }
  lua.setFields({ _NAME: 'cjson', _VERSION: '2.1.0' });
  lua.api.lua_pushlightuserdata(lua.state, 0);
  lua.setField('null');
  lua.api.lua_replace(lua.state, -2);
  return reset;
}
