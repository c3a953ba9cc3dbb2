// The shell's wildcards in a path: `*`, `?` and `[a-z]`. Node 20 has no function for them.

import { lstatSync, readdirSync } from 'node:fs';
import { isAbsolute, join, resolve } from 'node:path';
import { ConfigError, escapeControls } from './config-error.js';

const MAX_MATCHES = 4096;
const WILDCARD = /[*?[]/;
const TOKEN = /\[([!^]?)(\]?[^\]]*)\]|\\?(.)/gsu;

const literal = (char: string): string => `\\u{${char.codePointAt(0)!.toString(16)}}`;

/** For one name of a path. No wildcard matches a leading dot. */
function matcherFor(pattern: string): RegExp {
  const source = pattern.replace(/\*+/g, '*').replace(TOKEN, (token, not: string, set?: string, char?: string) => {
    if (set !== undefined) return `[${not && '^'}${set.replace(/[^-]/gsu, literal)}]`;
    return token === '*' ? '.*' : token === '?' ? '.' : literal(char!);
  });
  try {
    return new RegExp(`^${pattern.startsWith('.') ? '' : '(?!\\.)'}${source}$`, 'su');
  } catch {
    throw new ConfigError('a range in brackets ends before it starts');
  }
}

/** A directory that cannot be read may hold a password or a limit, so only one that is not there counts as empty. */
function unlessMissing<T>(look: () => T[]): T[] {
  try {
    return look();
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT' || code === 'ENOTDIR') return [];
    throw new ConfigError(escapeControls(message));
  }
}

function matchesIn(dir: string, name: string): string[] {
  if (!WILDCARD.test(name)) return unlessMissing(() => (lstatSync(join(dir, name)) ? [name] : []));
  const matcher = matcherFor(name);
  return unlessMissing(() => readdirSync(dir)).filter((each) => matcher.test(each));
}

/** Absolute paths, sorted. A path without wildcards is given whether it exists or not. */
export function pathsMatching(pattern: string, base: string): string[] {
  if (!WILDCARD.test(pattern)) return [resolve(base, pattern)];
  let paths = [isAbsolute(pattern) ? '/' : base];
  for (const name of pattern.split('/').filter(Boolean)) {
    paths = paths.flatMap((dir) => matchesIn(dir, name).map((match) => join(dir, match)));
    if (paths.length > MAX_MATCHES) throw new ConfigError(`the pattern matches more than ${MAX_MATCHES} paths`);
  }
  return paths.sort();
}
