/*
 * The manifest that lists the parts of an append-only file, since Redis 7.0. Each line is pairs of words, such as
 * `file appendonly.aof.2.incr.aof seq 2 type i`, and later versions add pairs. The types are the base, an increment,
 * and history, which a rewrite has replaced.
 */
import { splitWords } from '../protocol/inline-request.js';
import { RdbError } from './errors.js';
import type { RdbFile } from './file-source.js';

const MAX_MANIFEST_BYTES = 1024 * 1024;

export interface AppendOnlyManifest {
  /** The names of the files that make up the data, in the order of loading. */
  readonly parts: readonly string[];
  readonly history: readonly string[];
}

function pairsOf(line: string): Map<string, string> | undefined {
  let words: string[];
  try {
    words = splitWords(line);
  } catch {
    return undefined;
  }
  if (words.length % 2 === 1) return undefined;
  return new Map(words.flatMap((word, i) => (i % 2 === 0 ? [[word.toLowerCase(), words[i + 1]!]] : [])));
}

/** Throws RdbError for what Redis would refuse. */
export function readManifest(file: RdbFile): AppendOnlyManifest {
  if (file.sizeBytes > MAX_MANIFEST_BYTES) throw new RdbError(`the manifest has over ${MAX_MANIFEST_BYTES} bytes`);
  const lines = file.read(0, file.sizeBytes).toString('latin1').split('\n');
  const unfinished = lines.pop();
  if (unfinished && !unfinished.startsWith('#')) throw new RdbError('the manifest is cut short');
  const [bases, increments, history]: [string[], string[], string[]] = [[], [], []];
  let lastNumber = 0;
  for (const [i, line] of lines.entries()) {
    if (line.startsWith('#')) continue;
    const fault = (what: string): RdbError => new RdbError(`line ${i + 1} of the manifest ${what}`);
    const pairs = pairsOf(line);
    const name = Buffer.from(pairs?.get('file') ?? '', 'latin1').toString();
    const [number, type] = [Number(pairs?.get('seq')), pairs?.get('type')];
    if (name === '' || !(number > 0) || !type) throw fault('is malformed');
    if (/[/\\\0]/.test(name)) throw fault('names a path, and not a file beside it');
    if (type === 'h') history.push(name);
    else if (type === 'b') {
      if (bases.push(name) > 1) throw fault('names a second base');
    } else if (type === 'i') {
      if (number <= lastNumber) throw fault('names an increment out of order');
      increments.push(name);
      lastNumber = number;
    } else throw fault('names a file of an unknown type');
  }
  if (bases.length + increments.length === 0) throw new RdbError('the manifest names no base and no increment');
  return { parts: [...bases, ...increments], history };
}
