import { createHash } from 'node:crypto';
import { Argv } from '../protocol/argv.js';
import { ASTERISK } from '../protocol/array-parser.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { REDIS_VERSION } from '../protocol/version.js';
import { formatGeneral } from './libraries/number-format.js';
import { pushError, pushReply } from './lua-replies.js';
import { TYPE } from './vm/c-api.js';
import type { HostFunction, Lua } from './vm/lua.js';

const LOG_LEVELS = { LOG_DEBUG: 0, LOG_VERBOSE: 1, LOG_NOTICE: 2, LOG_WARNING: 3 };
const REPLICATION = { REPL_NONE: 0, REPL_AOF: 1, REPL_SLAVE: 2, REPL_REPLICA: 2, REPL_ALL: 3 };
const MAX_LOG_BYTES = 1024;
const VERSION = {
  REDIS_VERSION,
  REDIS_VERSION_NUM: REDIS_VERSION.split('.').reduce((number, part) => 256 * number + Number(part), 0),
};

/** The node, as one run of a script sees it. */
export interface ScriptHost {
  protocol: 2 | 3;
  /** Runs a command, and returns the writer that holds its reply. The caller empties that. */
  call(argv: Argv): ByteWriter;
  /** Whether the script's user may run the command, whose arguments may be too few. Undefined if there is no such command. */
  isPermitted(argv: Argv): boolean | undefined;
}

export type ScriptLog = (level: number, text: string) => void;

export function sha1(bytes: Uint8Array): string {
  return createHash('sha1').update(bytes).digest('hex');
}

/** The API's own errors are tables, like those of commands. */
export function raise(lua: Lua, message: string): never {
  pushError(lua, `ERR ${message}`);
  return lua.raise();
}

/** As in Redis, a whole number of up to 62 bits is written out, since no command takes an integer with an exponent. */
function argumentText(number: number): string {
  const magnitude = Math.abs(number);
  return magnitude >= 1e17 && magnitude <= 2 ** 62 ? String(BigInt(number)) : formatGeneral(number, 17);
}

/** Builds a request from the arguments of a call. The bytes are never written again, so a value may borrow them. */
class RequestBuilder {
  private readonly out = new ByteWriter();
  private readonly argv = new Argv();

  /** Returns what is wrong with them, if something is. */
  build(lua: Lua): Argv | string {
    const { out, argv } = this;
    const { top } = lua;
    if (top === 0) return 'Please specify at least one argument for this redis lib call';
    argv.count = 0;
    out.truncate(0);
    out.numberLine(ASTERISK, top);
    for (let position = 1; position <= top; position++) {
      const type = lua.typeOf(position);
      if (type !== TYPE.string && type !== TYPE.number)
        return 'Lua redis lib command arguments must be strings or integers';
      const length = type === TYPE.string ? this.addString(lua, position) : this.addNumber(lua, position);
      argv.add(out.length - 2 - length, out.length - 2);
    }
    argv.locate(out.buffer, out.start, out.end);
    out.handOver();
    return argv;
  }

  /** Returns the argument's length, as `addNumber` does. */
  private addString(lua: Lua, position: number): number {
    const start = lua.findString(position);
    const length = lua.foundLength();
    lua.admit(this.out.length + length);
    this.out.bulkView(lua.heapView, start, start + length);
    return length;
  }

  private addNumber(lua: Lua, position: number): number {
    const text = argumentText(lua.numberAt(position));
    lua.admit(this.out.length + text.length);
    this.out.bulkText(text);
    return text.length;
  }
}

function returningTable(push: (lua: Lua, text: string) => void): HostFunction {
  return (lua) => {
    if (lua.top === 1 && lua.typeOf(1) === TYPE.string) push(lua, lua.lineAt(1)!);
    else pushError(lua, 'ERR wrong number or type of arguments');
    return 1;
  };
}

/** What a library may use while it loads, too. */
export function loggingApi(log: ScriptLog): Record<string, HostFunction | number | string> {
  return {
    ...LOG_LEVELS,
    ...VERSION,
    log(lua) {
      if (lua.top < 2) raise(lua, 'redis.log() requires two arguments or more.');
      if (!lua.api.lua_isnumber(lua.state, 1)) raise(lua, 'First argument must be a number (log level).');
      const level = Math.trunc(lua.numberAt(1));
      if (!Object.values(LOG_LEVELS).includes(level)) raise(lua, 'Invalid debug level.');
      const words = Array.from({ length: lua.top - 1 }, (_, i) =>
        lua.bytesAt(i + 2)?.toString('latin1', 0, MAX_LOG_BYTES),
      );
      const text = words.filter((word) => word !== undefined).join(' ');
      log(level, text.slice(0, MAX_LOG_BYTES));
      return 0;
    },
  };
}

/** The `redis` table. `currentHost` is undefined outside a run. */
export function redisApi(currentHost: () => ScriptHost | undefined, log: ScriptLog): ReturnType<typeof loggingApi> {
  const requests = new RequestBuilder();
  const hostFor = (lua: Lua, name: string): ScriptHost =>
    currentHost() ?? raise(lua, `redis.${name} can only be called inside a script invocation`);
  const calling =
    (raisesErrors: boolean): HostFunction =>
    (lua) => {
      const host = hostFor(lua, 'call/pcall');
      const argv = requests.build(lua);
      lua.clear();
      const isError = typeof argv === 'string' || !pushReply(lua, host.call(argv));
      if (typeof argv === 'string') pushError(lua, `ERR ${argv}`);
      return raisesErrors && isError ? lua.raise() : 1;
    };
  return {
    ...loggingApi(log),
    ...REPLICATION,
    call: calling(true),
    pcall: calling(false),
    error_reply: returningTable((lua, text) => pushError(lua, text.replace(/^-/, ''))),
    status_reply: returningTable((lua, ok) => {
      lua.pushTable();
      lua.setFields({ ok });
    }),
    sha1hex(lua) {
      if (lua.top !== 1) raise(lua, 'wrong number of arguments');
      lua.pushText(sha1(lua.bytesAt(1) ?? new Uint8Array(0)));
      return 1;
    },
    setresp(lua) {
      const host = hostFor(lua, 'setresp');
      if (lua.top !== 1) raise(lua, 'redis.setresp() requires one argument.');
      const protocol = Math.trunc(lua.numberAt(1));
      host.protocol = protocol === 2 || protocol === 3 ? protocol : raise(lua, 'RESP version must be 2 or 3.');
      return 0;
    },
    set_repl(lua) {
      if (lua.top !== 1) raise(lua, 'redis.set_repl() requires two arguments.');
      const flags = lua.numberAt(1) | 0;
      if (flags & ~REPLICATION.REPL_ALL)
        raise(lua, 'Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.');
      if (flags !== REPLICATION.REPL_ALL) raise(lua, 'Every write is replicated, so only REPL_ALL can be set');
      return 0;
    },
    acl_check_cmd(lua) {
      const host = hostFor(lua, 'acl_check_cmd');
      const argv = requests.build(lua);
      if (typeof argv === 'string') raise(lua, argv);
      lua.pushBoolean(host.isPermitted(argv) ?? raise(lua, 'Invalid command passed to redis.acl_check_cmd()'));
      return 1;
    },
  };
}

/** What only scripts have, and functions do not. Effects are always what is replicated, and there is no debugger. */
export const SCRIPT_ONLY_API: Record<string, HostFunction> = {
  replicate_commands(lua) {
    lua.pushBoolean(true);
    return 1;
  },
  breakpoint(lua) {
    lua.pushBoolean(false);
    return 1;
  },
  debug: () => 0,
};
