import type { ByteWriter } from '../protocol/byte-writer.js';
import { CR, equalBytes } from '../protocol/bytes.js';
import { resemblesRoutingError } from '../protocol/error-codes.js';
import { CommandError } from '../protocol/errors.js';
import { INT64_MIN, parseInt64 } from '../protocol/int64.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import { TYPE } from './vm/c-api.js';
import type { Lua } from './vm/lua.js';

// Between RESP and Lua's values, by Redis's rules.

const MAX_DEPTH = 1000;
const MINUS = 0x2d;
const OK = Buffer.from('OK');

/** C sees no more of a string than comes before a zero byte, and nor do Redis's statuses and errors. */
export function untilZero(text: string): string {
  const end = text.indexOf('\0');
  return end < 0 ? text : text.slice(0, end);
}

/** Pushes `{err = …}`. A message of one word gets the code `ERR`. */
export function pushError(lua: Lua, message: string): void {
  const line = untilZero(message);
  const space = line.indexOf(' ');
  const [prefix, text] = space < 0 ? ['ERR', line] : [line.slice(0, space), line.slice(space + 1)];
  lua.pushTable(0, 1);
  lua.pushText(`${prefix} ${trimLineEnds(text)}`);
  lua.setField('err');
}

/** Some codes promise that nothing happened, and send clients and proxies elsewhere. A script cannot speak so. */
export function scriptsOwnError(text: string): string {
  const message = trimLineEnds(text);
  return resemblesRoutingError(message) ? `ERR ${message}` : message;
}

function trimLineEnds(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && '\r\n'.includes(text[start]!)) start++;
  while (start < end && '\r\n'.includes(text[end - 1]!)) end--;
  return text.slice(start, end);
}

/** Pushes a reply that this node has just written, and so is well formed, and empties its writer. False for an error. */
export function pushReply(lua: Lua, reply: ByteWriter): boolean {
  try {
    new ReplyPusher(lua, reply).push();
    return reply.buffer[reply.start] !== MINUS;
  } finally {
    reply.truncate(0);
  }
}

/** Makes no string for the common replies. */
class ReplyPusher {
  private at: number;
  /** What follows the type in the first line of the value at hand. */
  private lineStart = 0;
  private lineEnd = 0;

  constructor(
    private readonly lua: Lua,
    private readonly reply: ByteWriter,
  ) {
    this.at = reply.start;
  }

  push(): void {
    const { lua } = this;
    lua.descend();
    const type = this.readLine();
    if (type === ':') lua.pushNumber(this.lineAsInteger());
    else if (type === '$' || type === '*') {
      const length = this.lineAsInteger();
      if (length < 0) lua.pushBoolean(false);
      else if (type === '$') this.pushBytes(0, length);
      else this.pushArray(length);
    } else if (type === '-') pushError(lua, this.lineAsText());
    else if (type === '_') lua.pushNil();
    else {
      lua.pushTable(0, 1);
      lua.setField(this.pushTagged(type));
    }
  }

  /** Returns its type. */
  private readLine(): string {
    const { buffer } = this.reply;
    const start = this.at;
    let end = start + 1;
    while (buffer[end] !== CR) end++;
    this.lineStart = start + 1;
    this.lineEnd = end;
    this.at = end + 2;
    return String.fromCharCode(buffer[start]!);
  }

  private lineAsText(): string {
    return this.reply.buffer.toString('latin1', this.lineStart, this.lineEnd);
  }

  private lineAsInteger(): number {
    return Number(parseInt64(this.reply.buffer, this.lineStart, this.lineEnd) ?? this.lineAsText());
  }

  /** Pushes a value that Lua gets inside a table, and returns its field there. */
  private pushTagged(type: string): string {
    const { lua, reply } = this;
    if (type === '+') lua.pushView(reply.bufferView, this.lineStart, this.lineEnd);
    else if (type === ',') lua.pushNumber(Number(this.lineAsText().replace('inf', 'Infinity')));
    if (type === '+' || type === ',') return type === '+' ? 'ok' : 'double';
    lua.pushTable();
    if (type === '=') {
      lua.setFields({ format: reply.buffer.toString('latin1', this.at, this.at + 3) });
      this.pushBytes('txt:'.length, this.lineAsInteger());
      lua.setField('string');
      return 'verbatim_string';
    }
    for (let left = this.lineAsInteger(); left > 0; left--) {
      this.push();
      if (type === '%') this.push();
      else lua.pushBoolean(true);
      lua.setPair();
    }
    return type === '%' ? 'map' : 'set';
  }

  private pushBytes(skipped: number, length: number): void {
    this.lua.pushView(this.reply.bufferView, this.at + skipped, this.at + length);
    this.at += length + 2;
  }

  private pushArray(length: number): void {
    this.lua.pushTable(length);
    for (let position = 1; position <= length; position++) {
      this.push();
      this.lua.setElement(position);
    }
  }
}

/** Writes what a script returned. `scriptProtocol` is the one that the script chose with `redis.setresp`. */
export class ResultWriter {
  constructor(
    private readonly lua: Lua,
    private readonly reply: ReplyWriter,
    private readonly scriptProtocol: 2 | 3,
  ) {}

  /** Throws `CommandError`, having written a part, if the value is too deep or too long. */
  write(index: number, depth = 0): void {
    const { lua, reply } = this;
    lua.descend();
    reply.checkRoom(0);
    const type = lua.typeOf(index);
    if (type === TYPE.string) this.writeString(index);
    else if (type === TYPE.number) reply.integer(toInteger(lua.numberAt(index)));
    else if (type === TYPE.boolean) this.writeBoolean(lua.isTrue(index));
    else if (type !== TYPE.table) reply.nil();
    else if (depth === MAX_DEPTH)
      throw new CommandError(`ERR reached lua stack limit: a reply nests ${MAX_DEPTH} deep at most`);
    else {
      const { top } = lua;
      lua.pushCopy(index);
      if (!this.writeTagged(depth + 1)) this.writeArray(depth + 1);
      lua.pop(lua.top - top);
    }
  }

  private writeString(index: number): void {
    const { lua } = this;
    const start = lua.findString(index);
    this.reply.bulkView(lua.heapView, start, start + lua.foundLength());
  }

  /** Most are the `OK` of a command that the script passes on, for which making a string would cost more than the rest. */
  private writeStatus(): void {
    const { lua, reply } = this;
    const start = lua.findString(-1);
    if (lua.foundLength() === OK.length && equalBytes(lua.heap, start, OK, 0, OK.length)) reply.ok();
    else reply.simple(untilZero(lua.lineAt(-1)!));
  }

  private writeBoolean(value: boolean): void {
    const { reply } = this;
    if (this.scriptProtocol === 3) reply.boolean(value);
    else if (value) reply.integer(1);
    else reply.nil();
  }

  /** If the table at the top has the field with that type, leaves it pushed. */
  private has(name: string, type: number): boolean {
    if (this.lua.getField(name) === type) return true;
    this.lua.pop();
    return false;
  }

  private writeTagged(depth: number): boolean {
    const { lua, reply } = this;
    if (this.has('err', TYPE.string)) reply.error(scriptsOwnError(untilZero(lua.lineAt(-1)!)));
    else if (this.has('ok', TYPE.string)) this.writeStatus();
    else if (this.has('double', TYPE.number)) reply.double(lua.numberAt(-1));
    else if (this.has('big_number', TYPE.string)) reply.bigNumber(lua.lineAt(-1)!);
    else if (this.writeVerbatim()) return true;
    else if (this.has('map', TYPE.table)) this.writePairs(depth, true);
    else if (this.has('set', TYPE.table)) this.writePairs(depth, false);
    else return false;
    return true;
  }

  private writeVerbatim(): boolean {
    const { lua } = this;
    if (!this.has('verbatim_string', TYPE.table)) return false;
    const [format, text] = ['format', 'string'].map((name) => {
      const value = lua.getField(name) === TYPE.string ? lua.textAt(-1) : undefined;
      lua.pop();
      return value;
    });
    lua.pop();
    if (format === undefined || text === undefined) return false;
    this.reply.verbatim(text, untilZero(format).padEnd(3).slice(0, 3));
    return true;
  }

  private writePairs(depth: number, hasValues: boolean): void {
    const { lua, reply } = this;
    let count = 0;
    lua.forEachPair(() => ++count);
    if (hasValues) reply.map(count);
    else reply.set(count);
    lua.forEachPair(() => {
      this.write(-2, depth);
      if (hasValues) this.write(-1, depth);
    });
  }

  private writeArray(depth: number): void {
    const { lua } = this;
    let length = 0;
    for (; lua.getElement(length + 1) !== TYPE.nil; length++) lua.pop();
    lua.pop();
    this.reply.array(length);
    for (let position = 1; position <= length; position++) {
      lua.getElement(position);
      this.write(-1, depth);
      lua.pop();
    }
  }
}

/** A number that no 64-bit integer holds becomes the lowest one, as it does on x86-64. */
function toInteger(value: number): number | bigint {
  const whole = Math.trunc(value) + 0;
  if (Number.isSafeInteger(whole)) return whole;
  return Math.abs(whole) < 2 ** 63 ? BigInt(whole) : INT64_MIN;
}
