import {
  closeSync,
  fchmodSync,
  fsyncSync,
  openSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { ConfigError, escapeControls } from './config-error.js';
import { applyDirective, type Directive } from './directives.js';
import { decodeLines, formatWord, parseLine } from './file-syntax.js';
import { defaultSettings, findOption, formatValue, KNOWN_OPTIONS, type KnownOption } from './lookup.js';
import type { Settings } from './options.js';

const MAX_FILE_BYTES = 2 ** 20;

interface ConfigFile {
  readonly lines: readonly { readonly text: string; readonly directive: Directive | undefined }[];
  readonly newline: string;
  readonly warnings: readonly string[];
}

function parseConfigFile(bytes: Buffer, name: string): ConfigFile {
  const decoded = decodeLines(bytes, name);
  const lines = decoded.lines.map((line, i) => ({ ...line, directive: parseLine(line.text, `${name}:${i + 1}`) }));
  // Other code pages look the same, so say so wherever the choice changes a value.
  const warnings = lines.flatMap(({ directive, isLatin1 }) =>
    directive && isLatin1 ? [`${directive.origin}: this line is not UTF-8, and was read as Latin-1`] : [],
  );
  return { lines, newline: decoded.newline, warnings };
}

/** Reads to a limit rather than to a size from `stat`, because the file may be a pipe. */
function readUpTo(path: string, maxBytes: number): Buffer {
  const buffer = Buffer.alloc(maxBytes);
  const fd = openSync(path, 'r');
  try {
    let length = 0;
    for (let count = 1; count > 0 && length < maxBytes; length += count) {
      count = readSync(fd, buffer, length, maxBytes - length, null);
    }
    return buffer.subarray(0, length);
  } finally {
    closeSync(fd);
  }
}

export function readConfigFile(path: string): ConfigFile {
  const name = escapeControls(path);
  let bytes: Buffer;
  try {
    bytes = readUpTo(path, MAX_FILE_BYTES + 1);
  } catch (error) {
    throw new ConfigError(`cannot read the config file ${name}: ${escapeControls((error as Error).message)}`);
  }
  if (bytes.length > MAX_FILE_BYTES) throw new ConfigError(`${name}: a config file may have at most 1 MB`);
  return parseConfigFile(bytes, name);
}

function formatLine(option: KnownOption, settings: Settings): string {
  const value = formatValue(option, settings);
  return [option.name, ...(option.type.manyWords ? value.split(' ') : [value]).map(formatWord)].join(' ');
}

/** The file's text, changed to give `settings`. Comments, and lines that are already right, stay as they are. */
function updatedText(file: ConfigFile, settings: Settings): string {
  const inFile = defaultSettings();
  const lines = file.lines.map(({ text, directive }) => {
    const option = directive && findOption(directive.name);
    if (option) applyDirective(option, directive, inFile);
    return { text, option };
  });
  const isStale = (option: KnownOption): boolean =>
    formatValue(option, inFile) !== formatValue(option, settings) ||
    (option.field === 'electionTimeoutMs' && settings.isElectionTimeoutSet && !inFile.isElectionTimeoutSet);
  const stale = new Set(KNOWN_OPTIONS.filter(isStale));
  const unwritten = new Set(stale);
  const kept = lines.flatMap(({ text, option }) => {
    if (!option || !stale.has(option)) return [text];
    return unwritten.delete(option) ? [formatLine(option, settings)] : [];
  });
  const added = [...unwritten].map((option) => formatLine(option, settings));
  return [...kept, ...added].map((line) => line + file.newline).join('');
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
  const text = updatedText(readConfigFile(path), settings);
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
