/*
 * Puts the lines of other files in the place of each `include`. As in Redis, a relative path starts at the `dir` of an
 * earlier line, or else at the working directory, and a pattern that matches nothing is no error.
 */

import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { ConfigError, escapeControls } from './config-error.js';
import { type Directive, type Entry, isDirective } from './directives.js';
import { type ConfigFile, readConfigFile } from './file.js';
import { bareName } from './lookup.js';
import { pathsMatching } from './path-patterns.js';
import { optionalPath } from './value-types.js';

const MAX_DEPTH = 16;
const MAX_FILES = 256;
const MAX_ENTRIES = 100_000;

export const entriesOf = ({ lines }: ConfigFile): Entry[] => lines.flatMap(({ entry }) => entry ?? []);

/** One name for a file, whatever links lead to it. A pipe has none. */
function identityOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}

class Expansion {
  readonly entries: Entry[] = [];
  readonly warnings: string[] = [];
  private base = '.';
  private fileCount = 0;

  /** `open` are the files that are being read, the outermost first. */
  add(entries: readonly Entry[], open: readonly string[]): void {
    for (const entry of entries) {
      if (isDirective(entry) && bareName(entry.name) === 'dir') this.base = entry.words[0] ?? this.base;
      if (isDirective(entry) && bareName(entry.name) === 'include') this.include(entry, open);
      else this.entries.push(entry);
    }
  }

  private include({ words, origin }: Directive, open: readonly string[]): void {
    try {
      if (words.length !== 1 || words[0] === '') throw new ConfigError('it takes one path; quote one that has spaces');
      for (const path of pathsMatching(optionalPath.parse(words[0]!, undefined), resolve(this.base)))
        this.read(path, open);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      this.entries.push(new ConfigError(`${origin}: include: ${error.message}`));
    }
  }

  private read(path: string, open: readonly string[]): void {
    const identity = identityOf(path);
    if (open.includes(identity)) throw new ConfigError(`${escapeControls(path)} would include itself`);
    if (open.length > MAX_DEPTH) throw new ConfigError(`files may be nested ${MAX_DEPTH} deep at most`);
    if (++this.fileCount > MAX_FILES) throw new ConfigError(`at most ${MAX_FILES} files may be included`);
    const file = readConfigFile(path);
    const entries = entriesOf(file);
    if (this.entries.length + entries.length > MAX_ENTRIES)
      throw new ConfigError(`all files together may have at most ${MAX_ENTRIES} lines that are not comments`);
    for (const warning of file.warnings) this.warnings.push(warning);
    this.add(entries, [...open, identity]);
  }
}

/** The entries of the file at `path`, if there is one, and then the flags. */
export function withIncludes(
  path: string | undefined,
  entries: readonly Entry[],
  flags: readonly Directive[] = [],
): { entries: readonly Entry[]; warnings: readonly string[] } {
  const expansion = new Expansion();
  if (path !== undefined) expansion.add(entries, [identityOf(path)]);
  expansion.add(flags, ['']);
  return expansion;
}
