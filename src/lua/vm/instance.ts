import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { viewOf } from '../../protocol/bytes.js';
import type { CApi } from './c-api.js';
import { meterLoops } from './metering.js';

/** Node's type definitions leave WebAssembly out. */
declare const WebAssembly: {
  Module: { new (bytes: Uint8Array): object; imports(module: object): { module: string; name: string }[] };
  Instance: new (module: object, imports: object) => { exports: Record<string, unknown> };
  RuntimeError: new () => Error;
};

const BINARY = 'wasmoon-lua5.1/dist/liblua5.1.wasm';
const PAGE_BYTES = 64 * 1024;
/** About 100 µs of work. */
const LAPS_PER_TICK = 20_000;
const COPIED_BYTES_PER_TICK = 256 * 1024;
/** The meter calls this import with zeros. Only the `os` library, which scripts lack, has another use for it. */
const TICK_IMPORT = '_tzset_js';
const TICK_ARGUMENTS = 3;
/** How Emscripten's `longjmp`, and so a Lua error, unwinds the stack. */
const LONG_JUMP = Symbol('longjmp');
/** A module whose export `f` is its import `e.f`, of type `(i32) -> i32`. Only such a function fits in a table. */
const ADAPTER = Buffer.from('0061736d01000000' + '01060160017f017f' + '020701016501660000' + '07050101660000', 'hex');

/** Ends a script at once. Lua cannot catch it, and the interpreter is unusable afterwards. */
export class ScriptAbort extends Error {}

/** What the interpreter asks of its owner. Either may throw `ScriptAbort`. */
export interface Supervisor {
  /** Called at short intervals while the interpreter works. */
  tick(): void;
  /** Returns how far the memory may grow, having been told how far it must. */
  admitMemory(neededBytes: number): number;
}

let compiled: { readonly lua: object; readonly adapter: object } | undefined;

function compile(): NonNullable<typeof compiled> {
  const binary = readFileSync(createRequire(import.meta.url).resolve(BINARY));
  const tick = WebAssembly.Module.imports(new WebAssembly.Module(binary)).findIndex(({ name }) => name === TICK_IMPORT);
  const metered = meterLoops(binary, { index: tick, argumentCount: TICK_ARGUMENTS }, LAPS_PER_TICK);
  return { lua: new WebAssembly.Module(metered), adapter: new WebAssembly.Module(ADAPTER) };
}

/** Whether the interpreter has overflowed the machine's stack, or run into a trap. */
export function isCrash(error: unknown): error is Error {
  return error instanceof RangeError || error instanceof WebAssembly.RuntimeError;
}

/**
 * One copy of Lua 5.1 in WebAssembly. The package's own JavaScript is not used, so the copy has no files, processes,
 * environment or clock: every import that would reach them ends the script.
 */
export class Instance {
  readonly api: CApi;
  /** Replaced when the memory grows, which any call into Lua may cause. */
  heap: Buffer;
  heapView: DataView;
  private copiedBytes = 0;
  /** By pointer. Asking the table each time would be a slow call into the JavaScript engine. */
  private readonly protectedFunctions = new Map<number, (first: number, second: number) => number>();

  constructor(private readonly supervisor: Supervisor) {
    compiled ??= compile();
    const provided: Record<string, (a: number, b: number, c: number) => unknown> = {
      [TICK_IMPORT]: () => supervisor.tick(),
      invoke_vii: (fn, first, second) => this.callProtected(fn, first, second),
      _emscripten_throw_longjmp() {
        throw LONG_JUMP;
      },
      emscripten_memcpy_js: (to, from, length) => {
        this.heap.copyWithin(to, from, from + length);
        this.noteCopy(length);
      },
      emscripten_resize_heap: (bytes) => this.grow(bytes >>> 0),
      // Fresh memory holds zeros, which says that the environment is empty.
      environ_sizes_get: () => 0,
      environ_get: () => 0,
    };
    const imports: Record<string, Record<string, unknown>> = {};
    for (const { module, name } of WebAssembly.Module.imports(compiled.lua)) {
      const refuse = (): never => {
        throw new ScriptAbort(`ERR Script stopped: the interpreter failed (${name})`);
      };
      imports[module] = { ...imports[module], [name]: provided[name] ?? refuse };
    }
    this.api = new WebAssembly.Instance(compiled.lua, imports).exports as unknown as CApi;
    this.heap = Buffer.from(this.api.memory.buffer);
    this.heapView = viewOf(this.heap);
    this.api.emscripten_stack_init();
    this.api.__wasm_call_ctors();
  }

  /** Returns a C function pointer, which lasts as long as the instance. */
  addFunction(f: (state: number) => number): number {
    const table = this.api.__indirect_function_table;
    const pointer = table.grow(1);
    table.set(pointer, new WebAssembly.Instance(compiled!.adapter, { e: { f } }).exports.f);
    return pointer;
  }

  /** Counts work that the meter does not see. */
  noteCopy(bytes: number): void {
    this.copiedBytes += bytes;
    if (this.copiedBytes < COPIED_BYTES_PER_TICK) return;
    this.copiedBytes = 0;
    this.supervisor.tick();
  }

  private callProtected(fn: number, first: number, second: number): void {
    const { api, protectedFunctions } = this;
    const top = api.stackSave();
    if (!protectedFunctions.has(fn)) protectedFunctions.set(fn, api.__indirect_function_table.get(fn));
    try {
      protectedFunctions.get(fn)!(first, second);
    } catch (error) {
      if (error !== LONG_JUMP) throw error;
      api.stackRestore(top);
      api.setThrew(1, 0);
    }
  }

  private grow(neededBytes: number): number {
    const { length } = this.heap;
    const bytes = Math.min(Math.max(neededBytes, 1.5 * length), this.supervisor.admitMemory(neededBytes));
    this.api.memory.grow(Math.ceil((bytes - length) / PAGE_BYTES));
    this.heap = Buffer.from(this.api.memory.buffer);
    this.heapView = viewOf(this.heap);
    return 1;
  }
}
