// Opens what `--rdb` names, to be read at any position. So standard input, and what a gzipped file holds, are first
// copied into a scratch file.
import { closeSync, writeFileSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import type { RdbFile } from '../../rdb/file-source.js';
import { openRegularFile } from '../backup-files/directory.js';
import { readAt } from '../backup-files/piece-file.js';
import { formatBytes, type Output } from '../printing/output.js';
import { withScratchFile } from './scratch-file.js';

export const STANDARD_INPUT = '-';
const GZIP_MAGIC = Buffer.of(0x1f, 0x8b);
const CHUNK_BYTES = 256 * 1024;

type Use<T> = (file: RdbFile) => Promise<T>;
/** Hands all its bytes to `write`. */
type Fill = (write: (chunks: AsyncIterable<Buffer>) => Promise<void>) => Promise<void>;

export const nameOfSource = (path: string): string => (path === STANDARD_INPUT ? 'standard input' : path);

/** What is appended to the file later is not seen. */
export function fileAt(fd: number, sizeBytes: number): RdbFile {
  return { sizeBytes, read: (at, length) => readAt(fd, at, Math.max(0, Math.min(length, sizeBytes - at))) };
}

function* chunksOf(file: RdbFile): Generator<Buffer> {
  for (let at = 0; at < file.sizeBytes; at += CHUNK_BYTES) yield file.read(at, CHUNK_BYTES);
}

function expanding(file: RdbFile): Fill {
  return (write) =>
    pipeline(chunksOf(file), createGunzip({ chunkSize: CHUNK_BYTES }), write).catch((error: NodeJS.ErrnoException) => {
      throw error.code?.startsWith('Z_') ? new Error(`it is gzipped, and damaged: ${error.message}`) : error;
    });
}

export class SourceFiles {
  constructor(
    private readonly workDir: string,
    private readonly output: Output,
  ) {}

  /** The file is closed once `use` has ended. */
  async open<T>(path: string, use: Use<T>): Promise<T> {
    const useExpanded: Use<T> = (file) =>
      file.read(0, GZIP_MAGIC.length).equals(GZIP_MAGIC)
        ? this.#withCopy(`Expanding ${nameOfSource(path)}`, expanding(file), use)
        : use(file);
    if (path === STANDARD_INPUT) {
      if (process.stdin.isTTY) throw new Error('it is a terminal');
      return this.#withCopy('Receiving standard input', (write) => write(process.stdin), useExpanded);
    }
    const { fd, sizeBytes } = openRegularFile(path);
    try {
      return await useExpanded(fileAt(fd, sizeBytes));
    } finally {
      closeSync(fd);
    }
  }

  #withCopy<T>(label: string, fill: Fill, use: Use<T>): Promise<T> {
    return withScratchFile(this.workDir, async ({ fd, checkRoom }) => {
      const progress = this.output.progress(label);
      let sizeBytes = 0;
      await fill(async (chunks) => {
        for await (const chunk of chunks) {
          writeFileSync(fd, chunk);
          sizeBytes += chunk.length;
          checkRoom(sizeBytes);
          progress.update(sizeBytes, 0, formatBytes(sizeBytes));
        }
      }).finally(() => progress.end());
      return use(fileAt(fd, sizeBytes));
    });
  }
}
