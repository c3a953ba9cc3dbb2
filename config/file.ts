import { closeSync, openSync, readSync } from 'node:fs';
import { ConfigError, escapeControls } from './config-error.js';
import type { Entry } from './directives.js';
import { decodeLines, parseLine } from './file-syntax.js';

const MAX_FILE_BYTES = 2 ** 20;

export interface ConfigFile {
  readonly lines: readonly { readonly text: string; readonly entry: Entry | undefined }[];
  readonly newline: string;
  readonly warnings: readonly string[];
}

export function entryOf(text: string, origin: string): Entry | undefined {
  try {
    return parseLine(text, origin);
  } catch (error) {
    if (error instanceof ConfigError) return error;
    throw error;
  }
}

function parseConfigFile(bytes: Buffer, name: string): ConfigFile {
  const decoded = decodeLines(bytes, name);
  const lines = decoded.lines.map((line, i) => ({ ...line, entry: entryOf(line.text, `${name}:${i + 1}`) }));
  // Other code pages look the same, so say so wherever the choice changes a value.
  const warnings = lines.flatMap(({ entry, isLatin1 }, i) =>
    entry && isLatin1 ? [`${name}:${i + 1}: this line is not UTF-8, and was read as Latin-1`] : [],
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
