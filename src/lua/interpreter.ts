import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import type { Library } from './catalog.js';
import { randomFunctions } from './libraries/random.js';
import { ResultWriter, scriptsOwnError, untilZero } from './lua-replies.js';
import { loggingApi, redisApi, SCRIPT_ONLY_API, type ScriptHost, type ScriptLog } from './redis-api.js';
import { type Registered, registerFunction } from './registration.js';
import { Sandbox } from './sandbox.js';
import { withoutShebang } from './shebang.js';
import { TYPE } from './vm/c-api.js';
import type { Supervisor } from './vm/instance.js';
import { Lua } from './vm/lua.js';

const GC_COUNT_KB = 3;

/** One call of a script or a function. Its keys are the arguments from 3 on, and its other arguments follow them. */
export interface Invocation {
  /** The script's SHA-1 or the function's name, for errors. */
  readonly name: string;
  readonly argv: Argv;
  readonly keyCount: number;
  readonly host: ScriptHost;
  readonly reply: ReplyWriter;
}

export const FIRST_KEY = 3;

/** A sandboxed Lua, for scripts or for functions. After a `ScriptAbort` or a crash it must not be used again. */
export class Interpreter {
  private readonly lua: Lua;
  private readonly sandbox: Sandbox;
  private host: ScriptHost | undefined;
  private registering: Registered | undefined;

  constructor(
    private readonly kind: 'scripts' | 'functions',
    supervisor: Supervisor,
    writeLog: ScriptLog,
    seed: number,
    clockMs: () => number,
  ) {
    const currentHost = (): ScriptHost | undefined => {
      this.sandbox.beforeCallingNode();
      return this.host;
    };
    const log: ScriptLog = (level, text) => {
      this.sandbox.beforeCallingNode();
      writeLog(level, text);
    };
    this.lua = new Lua(supervisor);
    this.sandbox = new Sandbox(this.lua, {
      redis: { ...redisApi(currentHost, log), ...(kind === 'scripts' && SCRIPT_ONLY_API) },
      redisWhileLoading: { ...loggingApi(log), register_function: (lua) => registerFunction(lua, this.registering) },
      random: randomFunctions(seed),
      os: {
        clock: (lua) => {
          this.sandbox.beforeCallingNode();
          lua.pushNumber(clockMs() / 1000);
          return 1;
        },
      },
    });
  }

  /** What it holds of the process's memory, which never shrinks. */
  get reservedBytes(): number {
    return this.lua.heap.length;
  }

  get usedBytes(): number {
    return 1024 * this.lua.api.lua_gc(this.lua.state, GC_COUNT_KB, 0);
  }

  /** Returns a reference for `run`. */
  compileScript(source: Buffer): number {
    this.compile(source, 'user_script', 'Error compiling script (new function)');
    return this.lua.keep();
  }

  /** Runs a library's code, and returns the functions that it registers. */
  loadLibrary(code: Library['code']): Registered {
    const { lua, sandbox } = this;
    this.compile(code, 'user_function', 'Error compiling function');
    const registered: Registered = new Map();
    this.registering = registered;
    sandbox.setLoading(true);
    const succeeded = lua.call(0, 0);
    sandbox.setLoading(false);
    this.registering = undefined;
    if (succeeded && registered.size > 0) return registered;
    this.unload(registered);
    if (succeeded) throw new CommandError('ERR No functions registered');
    const message = lua.typeOf(-1) === TYPE.table ? this.fieldOfError('err') : `ERR ${lua.lineAt(-1)}`;
    lua.pop();
    throw new CommandError(`ERR Error registering functions: ${message}`);
  }

  unload(registered: Registered): void {
    for (const { ref } of registered.values()) this.release(ref);
  }

  release(ref: number): void {
    this.lua.release(ref);
  }

  /** Writes one reply. */
  run(ref: number, { name, argv, keyCount, host, reply }: Invocation): void {
    const { lua, sandbox } = this;
    const hasGlobals = this.kind === 'scripts';
    sandbox.prepare();
    lua.pushKept(sandbox.errorHandler);
    lua.pushKept(ref);
    this.pushArguments(argv, FIRST_KEY, FIRST_KEY + keyCount);
    if (hasGlobals) sandbox.setGlobal('KEYS');
    this.pushArguments(argv, FIRST_KEY + keyCount, argv.count);
    if (hasGlobals) sandbox.setGlobal('ARGV');
    this.host = host;
    const succeeded = lua.call(hasGlobals ? 0 : 2, 1, 1);
    this.host = undefined;
    const start = reply.length;
    try {
      if (!succeeded) throw new CommandError(scriptsOwnError(this.describeError(name)));
      new ResultWriter(lua, reply, host.protocol).write(-1);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      reply.truncate(start);
      reply.error(error.message);
    }
    lua.clear();
  }

  private compile(source: Buffer, name: string, complaint: string): void {
    const { lua } = this;
    if (lua.compile(withoutShebang(source), name)) return;
    const message = lua.lineAt(-1);
    lua.pop();
    throw new CommandError(`ERR ${complaint}: ${message}`);
  }

  private pushArguments(argv: Argv, from: number, to: number): void {
    const { lua } = this;
    lua.pushTable(to - from);
    for (let i = from; i < to; i++) {
      lua.pushView(argv.view, argv.start(i), argv.end(i));
      lua.setElement(i - from + 1);
    }
  }

  private describeError(name: string): string {
    const { lua } = this;
    if (lua.typeOf(-1) !== TYPE.table) return `ERR Error running script ${name}, ${lua.lineAt(-1)?.slice(0, 100)}`;
    const where = this.fieldOfError('where');
    return `${this.fieldOfError('err')}${where && ` script: ${name}, on ${where}.`}`;
  }

  private fieldOfError(field: string): string {
    const { lua } = this;
    lua.getField(field);
    const text = untilZero(lua.lineAt(-1) ?? '');
    lua.pop();
    return text;
  }
}
