/*
 * The first line of a script or a library, such as `#!lua flags=no-writes` or `#!lua name=mylib`. It is read here, and
 * Lua never sees it.
 */

import { CommandError } from '../protocol/errors.js';
import { splitWords } from '../protocol/inline-request.js';

/** In the order in which `FUNCTION LIST` gives them. */
export const SCRIPT_FLAGS = ['no-writes', 'allow-oom', 'allow-stale', 'no-cluster', 'allow-cross-slot-keys'] as const;
export type ScriptFlag = (typeof SCRIPT_FLAGS)[number];

export const MAX_NAME_BYTES = 512;
const MAX_LINE_BYTES = 64 * 1024;
const NUMBER_SIGN = 0x23;
const EXCLAMATION_MARK = 0x21;
const BAD_NAME =
  'Library names can only contain letters, numbers, or underscores(_) and must be at least one character long';

export function isScriptFlag(word: string): word is ScriptFlag {
  return SCRIPT_FLAGS.some((flag) => flag === word);
}

/** Returns why a library or a function cannot have the name, if it cannot. */
export function nameFault(name: string): string | undefined {
  if (name.length > MAX_NAME_BYTES) return `The name of a library or a function has ${MAX_NAME_BYTES} bytes at most`;
  return /^\w+$/.test(name) ? undefined : BAD_NAME;
}

function hasShebang(source: Buffer): boolean {
  return source[0] === NUMBER_SIGN && source[1] === EXCLAMATION_MARK;
}

/** The line's end stays, so that Lua counts lines as the author does. */
export function withoutShebang(source: Buffer): Buffer {
  return hasShebang(source) ? source.subarray(source.indexOf('\n')) : source;
}

function wordsOfFirstLine(source: Buffer, noLine: string, noWords: string): string[] {
  const end = source.indexOf('\n');
  if (end < 0 || end > MAX_LINE_BYTES) throw new CommandError(`ERR ${noLine}`);
  try {
    return splitWords(source.toString('latin1', 0, end));
  } catch {
    throw new CommandError(`ERR ${noWords}`);
  }
}

/** Undefined for a script without a shebang, which keeps the rules from before Redis 7. */
export function flagsOfScript(source: Buffer): ScriptFlag[] | undefined {
  if (!hasShebang(source)) return undefined;
  const [engine, ...options] = wordsOfFirstLine(source, 'Invalid script shebang', 'Invalid engine in script shebang');
  if (engine !== '#!lua') throw new CommandError(`ERR Unexpected engine in script shebang: ${engine}`);
  return options.flatMap((option) => {
    if (!option.startsWith('flags=')) throw new CommandError(`ERR Unknown lua shebang option: ${option}`);
    const list = option.slice('flags='.length);
    return (list === '' ? [] : list.split(',')).map((word) => {
      if (!isScriptFlag(word)) throw new CommandError(`ERR Unexpected flag in script shebang: ${word}`);
      return word;
    });
  });
}

export function nameOfLibrary(code: Buffer): string {
  if (!hasShebang(code)) throw new CommandError('ERR Missing library metadata');
  const [first, ...options] = wordsOfFirstLine(code, 'Invalid library metadata', 'Invalid library metadata');
  let name: string | undefined;
  for (const option of options) {
    if (!/^name=/i.test(option)) throw new CommandError(`ERR Invalid metadata value given: ${option}`);
    if (name !== undefined)
      throw new CommandError('ERR Invalid metadata value, name argument was given multiple times');
    name = option.slice('name='.length);
  }
  if (name === undefined) throw new CommandError('ERR Library name was not given');
  if (nameFault(name)) throw new CommandError(`ERR ${nameFault(name)}`);
  const engine = first!.slice(2);
  if (engine.toLowerCase() !== 'lua') throw new CommandError(`ERR Engine '${engine}' not found`);
  return name;
}
