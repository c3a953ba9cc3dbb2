/*
 * `CONFIG REWRITE`. Only the main file is changed, and as little as can be: comments, includes, options without effect and
 * lines that are already right stay as they are.
 */

import {
  closeSync,
  fchmodSync,
  fsyncSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { ConfigError } from './config-error.js';
import { applyDirective, type Directive, type Entry, isDirective, objectionTo } from './directives.js';
import { type ConfigFile, entryOf, readConfigFile } from './file.js';
import { formatWord } from './file-syntax.js';
import { entriesOf, withIncludes } from './includes.js';
import { defaultSettings, findOption, formatValue, KNOWN_OPTIONS, type KnownOption } from './lookup.js';
import type { Settings } from './options.js';

function formatLine(option: KnownOption, settings: Settings): string {
  const value = formatValue(option, settings);
  return [option.name, ...(option.type.manyWords ? value.split(' ') : [value]).map(formatWord)].join(' ');
}

/** What the file and those that it includes say. Throws for a line that cannot be read. */
function contentOf(path: string, entries: readonly Entry[]): { directives: Directive[]; settings: Settings } {
  const settings = defaultSettings();
  const directives = withIncludes(path, entries).entries.map((entry) => {
    if (!isDirective(entry)) throw entry;
    applyDirective(entry, settings);
    return entry;
  });
  return { directives, settings };
}

function staleOptions(inFile: Settings, settings: Settings): KnownOption[] {
  const isStale = (option: KnownOption): boolean =>
    formatValue(option, inFile) !== formatValue(option, settings) ||
    (option.field === 'electionTimeoutMs' && settings.isElectionTimeoutSet && !inFile.isElectionTimeoutSet);
  return KNOWN_OPTIONS.filter((option) => option.field && isStale(option));
}

/** The file's lines, changed to give `settings`. */
function updatedLines(path: string, file: ConfigFile, settings: Settings): string[] {
  const own = new Set(entriesOf(file));
  const { directives, settings: inFile } = contentOf(path, [...own]);
  const stale = new Set(staleOptions(inFile, settings));
  const unwritten = new Set(stale);
  // These go to the end of the file, where no include can override them.
  const included = new Set(directives.filter((each) => !own.has(each)).map(({ name }) => findOption(name)));
  // Such as `appendfsync always`, once `log-fsync` is off. It held so far, and would now stop the next start.
  const isOutdated = (directive: Directive): boolean =>
    objectionTo(directive, settings)?.isRefusal === true && !objectionTo(directive, inFile)?.isRefusal;
  const outdated = new Set<Entry | undefined>(directives.filter(isOutdated));
  const elsewhere = directives.find((each) => outdated.has(each) && !own.has(each));
  if (elsewhere) throw new ConfigError(`${elsewhere.origin}: this line no longer holds; remove it first`);
  const kept = file.lines.flatMap(({ text, entry }) => {
    const option = isDirective(entry) ? findOption(entry.name) : undefined;
    if (!option || !stale.has(option)) return outdated.has(entry) ? [] : [text];
    return !included.has(option) && unwritten.delete(option) ? [formatLine(option, settings)] : [];
  });
  const turnedOff = settings.turnedOffCommands.filter((name) => !inFile.turnedOffCommands.includes(name));
  return [
    ...kept,
    ...[...unwritten].map((option) => formatLine(option, settings)),
    ...turnedOff.map((name) => `rename-command ${name} ""`),
  ];
}

function updatedText(path: string, settings: Settings): string {
  const file = readConfigFile(path);
  const lines = updatedLines(path, file, settings);
  // A new `dir` can change which files a relative include finds.
  const result = contentOf(
    path,
    lines.flatMap((line, i) => entryOf(line, `new line ${i + 1}`) ?? []),
  ).settings;
  const [wrong] = staleOptions(result, settings);
  if (wrong || !settings.turnedOffCommands.every((name) => result.turnedOffCommands.includes(name)))
    throw new ConfigError('the new file would include other files; give each include an absolute path');
  return lines.map((line) => line + file.newline).join('');
}

function syncAfter(path: string, flags: string, write?: (fd: number) => void): void {
  const fd = openSync(path, flags, 0o600);
  try {
    write?.(fd);
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Replaces the file in one step, with its permissions and through a symbolic link. The new file is UTF-8. */
export function rewriteConfigFile(path: string, settings: Settings): void {
  const text = updatedText(path, settings);
  const target = realpathSync(path);
  const temporary = `${target}.${process.pid}.tmp`;
  rmSync(temporary, { force: true });
  try {
    syncAfter(temporary, 'wx', (fd) => {
      fchmodSync(fd, statSync(target).mode & 0o777);
      writeFileSync(fd, text);
    });
    renameSync(temporary, target);
  } finally {
    rmSync(temporary, { force: true });
  }
  syncAfter(dirname(target), 'r');
}
