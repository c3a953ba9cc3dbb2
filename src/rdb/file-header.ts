// The start of one of Redis's files, which tells what kind of file it is.
import type { ByteReader } from './byte-reader.js';
import { RdbError } from './errors.js';
import { FileSource, type RdbFile } from './file-source.js';
import { OPCODE, VERSION } from './format.js';
import { StringReader } from './string-reader.js';

const SIGNATURE_BYTES = 9;
/** More than any name that is looked for. */
const MAX_FIELD_NAME_BYTES = 32;
/** The marks are among the first few fields, all of which are short. */
const MAX_HEADER_BYTES = 64 * 1024;

/**
 * `base` and `increment` are parts of an append-only file of Redis 7.0 or later. `append-only` is all of one, as far as
 * its bytes tell: commands, or an RDB preamble with commands behind it.
 */
export type FileKind = 'snapshot' | 'append-only' | 'base' | 'increment' | 'manifest';

/** The fields by which Redis marks the snapshot that an append-only file starts from: since 7.0, and before. */
const MARKS = new Map<string, FileKind>([
  ['aof-base', 'base'],
  ['aof-preamble', 'append-only'],
]);

export function signatureOf(version: number): Buffer {
  const product = version === VERSION.valkey9 ? 'VALKEY' : 'REDIS';
  return Buffer.from(product + String(version).padStart(SIGNATURE_BYTES - product.length, '0'));
}

/** Returns the version. Throws RdbError unless it can be read. */
export function readSignature(input: ByteReader): number {
  const signature = input.take(Math.min(SIGNATURE_BYTES, input.remaining)).toString('latin1');
  const [, ofRedis, ofValkey] = /^(?:REDIS(\d{4})|VALKEY(\d{3}))$/.exec(signature) ?? [];
  const version = Number(ofRedis ?? ofValkey ?? 0);
  input.expect(version > 0, 'is not an RDB file');
  if (ofRedis && version > VERSION.redis88)
    input.fail(`has RDB version ${version}, and ${VERSION.redis88}, of Redis 8.8, is the newest known`);
  if (ofValkey && version !== VERSION.valkey9)
    input.fail(`has Valkey's RDB version ${version}, and only ${VERSION.valkey9}, of Valkey 9.1, is known`);
  return version;
}

export function readFieldName(strings: StringReader): string {
  return strings.string().toString('latin1', 0, MAX_FIELD_NAME_BYTES);
}

function startOf(file: RdbFile): string {
  return file.read(0, SIGNATURE_BYTES).toString('latin1');
}

export function startsWithSnapshot(file: RdbFile): boolean {
  return /^(REDIS|VALKEY)/.test(startOf(file));
}

/** What is none of the others counts as a snapshot, and reading it as one then names the fault. */
export function kindOf(file: RdbFile): FileKind {
  const start = startOf(file);
  if (/^\*\d+\r\n/.test(start)) return 'append-only';
  // Timestamps came with the parts.
  if (start.startsWith('#TS:')) return 'increment';
  if (start.startsWith('file ')) return 'manifest';
  try {
    return markOf(file) ?? 'snapshot';
  } catch (error) {
    if (error instanceof RdbError) return 'snapshot';
    throw error;
  }
}

function markOf({ sizeBytes, read }: RdbFile): FileKind | undefined {
  const input = new FileSource({ sizeBytes: Math.min(sizeBytes, MAX_HEADER_BYTES), read });
  const strings = new StringReader(input, { maxBytes: MAX_HEADER_BYTES });
  readSignature(input);
  while (input.byte() === OPCODE.field) {
    const mark = MARKS.get(readFieldName(strings));
    // An ordinary snapshot has the field too, as 0.
    if (strings.string().toString('latin1') !== '0' && mark) return mark;
  }
  return undefined;
}
