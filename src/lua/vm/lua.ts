import { ByteWriter } from '../../protocol/byte-writer.js';
import { copyBytes, copyView } from '../../protocol/bytes.js';
import { BYTECODE_MARK, type CApi, REGISTRY, TYPE } from './c-api.js';
import { Instance, ScriptAbort, type Supervisor } from './instance.js';

const SCRATCH_BYTES = 64 * 1024;
/** What one step of a conversion counts for, in copied bytes. */
const STEP_BYTES = 256;
/** The longest text that is taken out of Lua. The JavaScript engine's strings end at 512 MB. */
const MAX_TEXT_BYTES = 256 * 1024 * 1024;
const MAX_LINE_BYTES = 1024 * 1024;
/** A loop writes a text this short sooner than a native call does. */
const MAX_LOOP_TEXT_LENGTH = 32;

/** A fault of the script, which it may catch. It is raised as a string that starts with the script's line. */
export class LuaError extends Error {}

/** Takes its arguments from the stack, and returns how many results it left there. */
export type HostFunction = (lua: Lua) => number;

/** One Lua state, and the stack of its running coroutine. Text is latin1, so that each character is one byte. */
export class Lua {
  readonly api: CApi;
  /** The first argument of every function of `api`. */
  state: number;
  private readonly instance: Instance;
  private readonly scratch: number;
  private readonly lengthAt: number;
  private readonly built = new ByteWriter();
  private readonly pointers = new Map<HostFunction, number>();

  constructor(private readonly supervisor: Supervisor) {
    this.instance = new Instance(supervisor);
    this.api = this.instance.api;
    this.scratch = this.api.malloc(SCRATCH_BYTES);
    this.lengthAt = this.api.malloc(4);
    this.state = this.api.luaL_newstate();
  }

  /** Valid until the next call into Lua. */
  get heap(): Buffer {
    return this.instance.heap;
  }

  /** `heap` again, for fast copies. */
  get heapView(): DataView {
    return this.instance.heapView;
  }

  get top(): number {
    return this.api.lua_gettop(this.state);
  }

  pop(count = 1): void {
    this.api.lua_settop(this.state, -count - 1);
  }

  /** Pops all that the running function has on the stack. */
  clear(): void {
    this.api.lua_settop(this.state, 0);
  }

  /** Counts a step of work outside Lua, which gives the time limit its chance. */
  spend(): void {
    this.instance.noteCopy(STEP_BYTES);
  }

  /** For each value of a conversion: `spend`, and room for a few more values on the stack. */
  descend(): void {
    this.spend();
    if (!this.api.lua_checkstack(this.state, 4)) throw new LuaError('stack overflow');
  }

  /** Stops a script whose result, built outside Lua, could never fit in its memory. */
  admit(bytes: number): void {
    if (bytes > SCRATCH_BYTES) this.supervisor.admitMemory(bytes);
  }

  typeOf(index: number): number {
    return this.api.lua_type(this.state, index);
  }

  typeNameOf(index: number): string {
    const start = this.api.lua_typename(this.state, this.typeOf(index));
    return this.heap.toString('latin1', start, this.heap.indexOf(0, start));
  }

  isTrue(index: number): boolean {
    return this.api.lua_toboolean(this.state, index) !== 0;
  }

  numberAt(index: number): number {
    return this.api.lua_tonumber(this.state, index);
  }

  /**
   * Where a string or a number lies in `heap`, or 0 for any other value. A number becomes a string in place.
   * `foundLength` then says how long it is.
   */
  findString(index: number): number {
    return this.api.lua_tolstring(this.state, index, this.lengthAt);
  }

  /** Of the string that was found last, which counts as copied. */
  foundLength(): number {
    const length = this.heapView.getUint32(this.lengthAt, true);
    this.instance.noteCopy(length);
    return length;
  }

  /** Like `findString`, as a view that is valid until the next call into Lua. */
  bytesAt(index: number): Buffer | undefined {
    const start = this.findString(index);
    return start === 0 ? undefined : this.view(start);
  }

  textAt(index: number): string | undefined {
    return this.cutTextAt(index, MAX_TEXT_BYTES);
  }

  /** Like `textAt`, for a status or an error. Those are searched and rewritten where no limit sees it, so they are cut. */
  lineAt(index: number): string | undefined {
    return this.cutTextAt(index, MAX_LINE_BYTES);
  }

  /** Like `bytesAt`, and raises Lua's usual error for an argument of another type. */
  checkBytes(position: number): Buffer {
    return this.view(this.api.luaL_checklstring(this.state, position, this.lengthAt));
  }

  checkNumber(position: number): number {
    return this.api.luaL_checknumber(this.state, position);
  }

  optionalInteger(position: number, fallback: number): number {
    return this.typeOf(position) <= TYPE.nil ? fallback : Math.trunc(this.checkNumber(position));
  }

  refuseArgument(position: number, reason: string): never {
    this.heap.write(`${reason}\0`, this.scratch, SCRATCH_BYTES, 'latin1');
    return this.api.luaL_argerror(this.state, position, this.scratch);
  }

  pushNil(): void {
    this.api.lua_pushnil(this.state);
  }

  pushBoolean(value: boolean): void {
    this.api.lua_pushboolean(this.state, Number(value));
  }

  pushNumber(value: number): void {
    this.api.lua_pushnumber(this.state, value);
  }

  pushCopy(index: number): void {
    this.api.lua_pushvalue(this.state, index);
  }

  /** `source` must not be a view of Lua's memory. */
  pushBytes(source: Uint8Array, start = 0, end = source.length): void {
    const at = this.borrow(end - start);
    copyBytes(source, start, end, this.heap, at);
    this.pushBorrowed(at, end - start);
  }

  /** Like `pushBytes`, and faster for values of a usual size. */
  pushView(source: DataView, start: number, end: number): void {
    const at = this.borrow(end - start);
    copyView(source, start, end, this.heapView, at);
    this.pushBorrowed(at, end - start);
  }

  /** Pushes the string that `write` builds, which must not run Lua code. All share a writer, as a new one takes a microsecond. */
  pushBuilt(write: (out: ByteWriter) => void): void {
    const out = this.built;
    try {
      write(out);
      this.pushView(out.bufferView, out.start, out.end);
    } finally {
      out.truncate(0);
    }
  }

  pushText(text: string): void {
    const at = this.borrow(text.length);
    const { heap } = this;
    if (text.length > MAX_LOOP_TEXT_LENGTH) heap.write(text, at, 'latin1');
    else for (let i = 0; i < text.length; i++) heap[at + i] = text.charCodeAt(i);
    this.pushBorrowed(at, text.length);
  }

  pushTable(arrayLength = 0, fields = 0): void {
    this.api.lua_createtable(this.state, arrayLength, fields);
  }

  /** The top `upvalues` values become its upvalues. */
  pushFunction(fn: HostFunction, upvalues = 0): void {
    const pointer = this.pointers.get(fn) ?? this.instance.addFunction((state) => this.enter(fn, state));
    this.pointers.set(fn, pointer);
    this.api.lua_pushcclosure(this.state, pointer, upvalues);
  }

  /** Pushes a field of the table at the top, without metamethods, and returns its type. */
  getField(name: string): number {
    this.pushText(name);
    this.api.lua_rawget(this.state, -2);
    return this.typeOf(-1);
  }

  /** Pops a value into a field of the table below it. */
  setField(name: string): void {
    this.pushText(name);
    this.api.lua_insert(this.state, -2);
    this.setPair();
  }

  /** Pops a key and a value into the table below them. */
  setPair(): void {
    this.api.lua_rawset(this.state, -3);
  }

  /** Pushes an element of the table at the top, and returns its type. */
  getElement(position: number): number {
    this.api.lua_rawgeti(this.state, -1, position);
    return this.typeOf(-1);
  }

  /** Pops a value into an element of the table below it. */
  setElement(position: number): void {
    this.api.lua_rawseti(this.state, -2, position);
  }

  /** Visits the table at the top, with each key and its value pushed, until `visit` returns false. */
  forEachPair(visit: () => unknown): void {
    const { top } = this;
    this.pushNil();
    while (this.api.lua_next(this.state, top) && visit() !== false) {
      this.api.lua_settop(this.state, top + 1);
      this.spend();
    }
    this.api.lua_settop(this.state, top);
  }

  /** Adds functions and constants to the table at the top. */
  setFields(fields: Readonly<Record<string, HostFunction | number | string>>): void {
    for (const [name, value] of Object.entries(fields)) {
      if (typeof value === 'function') this.pushFunction(value);
      else if (typeof value === 'number') this.pushNumber(value);
      else this.pushText(value);
      this.setField(name);
    }
  }

  /** Pops a value, and keeps it until `release`. */
  keep(): number {
    return this.api.luaL_ref(this.state, REGISTRY);
  }

  pushKept(ref: number): void {
    this.api.lua_rawgeti(this.state, REGISTRY, ref);
  }

  release(ref: number): void {
    this.api.luaL_unref(this.state, REGISTRY, ref);
  }

  /** Pushes the function and returns true, or pushes the error. */
  compile(source: Uint8Array, name: string): boolean {
    if (source[0] === BYTECODE_MARK) {
      this.pushText(`${name}:1: unexpected symbol near 'char(27)'`);
      return false;
    }
    const at = this.borrow(source.length + name.length + 2);
    this.heap.set(source, at);
    this.heap.write(`@${name}\0`, at + source.length, 'latin1');
    const status = this.api.luaL_loadbuffer(this.state, at, source.length, at + source.length);
    this.giveBack(at);
    return status === 0;
  }

  /** Returns false if it raised an error, which is then the one result. */
  call(args: number, results: number, handlerIndex = 0): boolean {
    return this.api.lua_pcall(this.state, args, results, handlerIndex) === 0;
  }

  /** Raises the value at the top. */
  raise(): never {
    return this.api.lua_error(this.state);
  }

  private enter(fn: HostFunction, state: number): number {
    const outer = this.state;
    this.state = state;
    try {
      return fn(this);
    } catch (error) {
      if (!(error instanceof LuaError)) throw error;
      this.api.lua_settop(state, 0);
      this.api.luaL_where(state, 1);
      this.pushText(error.message);
      this.api.lua_concat(state, 2);
      return this.raise();
    } finally {
      this.state = outer;
    }
  }

  private cutTextAt(index: number, maxBytes: number): string | undefined {
    const start = this.findString(index);
    return start === 0
      ? undefined
      : this.heap.toString('latin1', start, start + Math.min(this.foundLength(), maxBytes));
  }

  private view(start: number): Buffer {
    return this.heap.subarray(start, start + this.foundLength());
  }

  private borrow(bytes: number): number {
    const at = bytes <= SCRATCH_BYTES ? this.scratch : this.api.malloc(bytes);
    if (at === 0) throw new ScriptAbort('ERR Script stopped: the interpreter is out of memory');
    return at;
  }

  private giveBack(at: number): void {
    if (at !== this.scratch) this.api.free(at);
  }

  private pushBorrowed(at: number, length: number): void {
    this.api.lua_pushlstring(this.state, at, length);
    this.giveBack(at);
  }
}
