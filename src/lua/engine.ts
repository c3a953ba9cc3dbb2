import type { Clock } from '../../raft/runtime/clock.js';
import type { Logger } from '../../raft/runtime/logger.js';
import { CommandError } from '../protocol/errors.js';
import type { Catalog, Library, Script } from './catalog.js';
import { Interpreter, type Invocation } from './interpreter.js';
import type { Registered } from './registration.js';
import { nameOfLibrary } from './shebang.js';
import { isCrash, ScriptAbort, type Supervisor } from './vm/instance.js';
import { requireStack } from './vm/stack.js';

const MAX_COMPILED_SCRIPTS = 1000;
const MAX_COMPILED_SOURCE_BYTES = 8 * 1024 * 1024;
/** WebAssembly's memory never shrinks, so the scripts' interpreter is replaced once it has grown past this. */
const MAX_KEPT_BYTES = 64 * 1024 * 1024;
const LIBRARY_LOAD_LIMIT_MS = 500;
/** No machine is faster than this, so counting ticks ends a script even under a clock that stands still. */
const MIN_MS_PER_TICK = 0.004;
const BUSY_INTERVAL_MS = 2;
/** In time limits. No script of a transaction starts once the earlier ones have taken this long. */
const TRANSACTION_ALLOWANCE = 3;

interface EngineEnvironment {
  readonly settings: { readonly busyReplyThresholdMs: number; readonly luaMaxMemory: number };
  readonly clock: Clock;
  readonly logger: Logger;
  random(): number;
}

function refusingAtLimit<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ScriptAbort ? new CommandError(error.message) : error;
  }
}

/**
 * Compiles and runs a node's scripts and functions within their limits of time and memory. The log gets the effects of
 * a script's commands and not its call, so a script need not be deterministic. All that the engine holds can be made
 * again from the `Catalog`, so an interpreter that was stopped at a limit is dropped.
 */
export class Engine implements Supervisor {
  private scripts: { readonly lua: Interpreter; readonly refs: Map<string, number>; sourceBytes: number } | undefined;
  private functions: { readonly lua: Interpreter; readonly libraries: Map<Library, Registered> } | undefined;
  private startedAtMs = 0;
  private limitMs = 0;
  private overtime = '';
  private ticks = 0;
  private busyAtMs = 0;
  /** Within `asTransaction`: how long its runs have taken so far. */
  private sharedMs: number | undefined;

  /** `onBusy` is called at short intervals while Lua holds the node. */
  constructor(
    private readonly env: EngineEnvironment,
    private readonly onBusy: (nowMs: number) => void,
  ) {}

  get usedBytes(): { readonly scripts: number; readonly functions: number } {
    return { scripts: this.scripts?.lua.usedBytes ?? 0, functions: this.functions?.lua.usedBytes ?? 0 };
  }

  tick(): void {
    this.ticks++;
    this.checkTime();
  }

  checkTime(): void {
    const nowMs = this.env.clock.monotonicMs();
    if (nowMs - this.busyAtMs >= BUSY_INTERVAL_MS) {
      requireStack();
      this.busyAtMs = nowMs;
      this.onBusy(nowMs);
    }
    if (this.usedMs(nowMs) > this.limitMs) throw new ScriptAbort(`ERR ${this.overtime} ${this.limitMs} ms`);
  }

  /** The node serves nobody and allows no election meanwhile, so the scripts that `work` runs have a limit together. */
  asTransaction(work: () => void): void {
    this.sharedMs = 0;
    try {
      work();
    } finally {
      this.sharedMs = undefined;
    }
  }

  admitMemory(neededBytes: number): number {
    const { luaMaxMemory } = this.env.settings;
    if (neededBytes <= luaMaxMemory) return luaMaxMemory;
    throw new ScriptAbort(`ERR Script stopped at its memory limit of ${luaMaxMemory} bytes`);
  }

  /** Throws `CommandError` unless it compiles. */
  check(script: Script): void {
    refusingAtLimit(() => this.supervise('scripts', () => this.compiled(script)));
  }

  /** Like `runFunction`, it throws `ScriptAbort` at a limit. */
  runScript(script: Script, invocation: Invocation): void {
    this.supervise('scripts', () => {
      const ref = this.compiled(script);
      this.scripts!.lua.run(ref, invocation);
    });
  }

  /** Runs the code to see what it registers. */
  examine(code: Buffer): Library {
    const name = nameOfLibrary(code);
    const load = (): Library => {
      this.limitMs = Math.min(this.limitMs, LIBRARY_LOAD_LIMIT_MS);
      this.overtime = 'FUNCTION LOAD timeout after';
      const { lua } = this.functionState();
      const registered = lua.loadLibrary(code);
      lua.unload(registered);
      return { name, code, functions: [...registered.values()].map(({ info }) => info) };
    };
    return refusingAtLimit(() => this.supervise('functions', load));
  }

  runFunction(catalog: Catalog, library: Library, invocation: Invocation): void {
    this.supervise('functions', () => {
      const { lua, libraries } = this.functionState();
      if (!libraries.has(library)) {
        for (const [old, registered] of libraries) {
          if (catalog.libraries.get(old.name) === old) continue;
          libraries.delete(old);
          lua.unload(registered);
        }
        libraries.set(library, lua.loadLibrary(library.code));
      }
      const ref = libraries.get(library)!.get(invocation.name.toLowerCase())?.ref;
      if (ref === undefined)
        throw new CommandError(`ERR Library '${library.name}' did not register the function again`);
      lua.run(ref, invocation);
    });
  }

  private usedMs(nowMs: number): number {
    return Math.max(nowMs - this.startedAtMs, this.ticks * MIN_MS_PER_TICK);
  }

  private supervise<T>(kind: 'scripts' | 'functions', work: () => T): T {
    this.startedAtMs = this.busyAtMs = this.env.clock.monotonicMs();
    this.limitMs = this.env.settings.busyReplyThresholdMs;
    this.overtime = 'Script stopped at its time limit of';
    this.ticks = 0;
    this.onBusy(this.startedAtMs);
    // Outside the `try`, so that it does not cost the interpreter.
    const allowedMs = TRANSACTION_ALLOWANCE * this.limitMs;
    if ((this.sharedMs ?? 0) > allowedMs)
      throw new ScriptAbort(`ERR Script stopped at its transaction's limit of ${allowedMs} ms`);
    try {
      return work();
    } catch (error) {
      if (error instanceof CommandError) throw error;
      this[kind] = undefined;
      throw isCrash(error) ? new ScriptAbort(`ERR Script stopped: ${error.message}`) : error;
    } finally {
      if (this.sharedMs !== undefined) this.sharedMs += this.usedMs(this.env.clock.monotonicMs());
      if (this.scripts && this.scripts.lua.reservedBytes > MAX_KEPT_BYTES) this.scripts = undefined;
    }
  }

  private compiled({ sha, source }: Script): number {
    this.scripts ??= { lua: this.create('scripts'), refs: new Map(), sourceBytes: 0 };
    const { scripts } = this;
    const { lua, refs } = scripts;
    const known = refs.get(sha);
    if (known !== undefined) return known;
    if (refs.size >= MAX_COMPILED_SCRIPTS || scripts.sourceBytes > MAX_COMPILED_SOURCE_BYTES) {
      for (const ref of refs.values()) lua.release(ref);
      refs.clear();
      scripts.sourceBytes = 0;
    }
    refs.set(sha, lua.compileScript(source));
    scripts.sourceBytes += source.length;
    return refs.get(sha)!;
  }

  private functionState(): NonNullable<Engine['functions']> {
    this.functions ??= { lua: this.create('functions'), libraries: new Map() };
    return this.functions;
  }

  /** Its start does not count against the script that needs it. */
  private create(kind: 'scripts' | 'functions'): Interpreter {
    const { logger, random, clock } = this.env;
    const log = (level: number, text: string): void =>
      logger[level < 2 ? 'debug' : level === 2 ? 'info' : 'warn'](`a script says ${JSON.stringify(text)}`);
    const { limitMs } = this;
    this.limitMs = Infinity;
    const interpreter = new Interpreter(kind, this, log, Math.floor(random() * 2 ** 32), () => clock.monotonicMs());
    this.limitMs = limitMs;
    this.startedAtMs = clock.monotonicMs();
    return interpreter;
  }
}
