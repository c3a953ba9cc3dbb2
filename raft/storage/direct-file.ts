import { constants, fdatasyncSync, write, writeSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import type { BlockFile } from './disk.js';

/** No disk's sectors are larger, and it is the size of a page of memory on most machines. */
export const BLOCK_BYTES = 4096;
const WASM_PAGE_BYTES = 64 * 1024;

// Only Linux has the first, and Windows has neither.
const { O_DIRECT, O_DSYNC, O_RDWR } = constants as Partial<typeof constants> & { O_RDWR: number };
const SYNCED = O_RDWR | (O_DSYNC ?? 0);

declare const WebAssembly: { Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer } };

/** Direct I/O needs memory that starts at a page, and JavaScript gives that only to WebAssembly. */
function alignedBuffer(bytes: number): Buffer {
  const pages = Math.ceil(bytes / WASM_PAGE_BYTES);
  return Buffer.from(new WebAssembly.Memory({ initial: pages, maximum: pages }).buffer, 0, bytes);
}

/**
 * A `BlockFile` in the file system. Where it can, it writes past the page cache, which for 128 KB took a third of the
 * CPU time. Otherwise it writes through the cache, and is as durable.
 */
export class DirectFile implements BlockFile {
  private constructor(
    private readonly handle: FileHandle,
    readonly buffer: Buffer,
  ) {}

  static async open(path: string, bufferBytes: number): Promise<DirectFile> {
    let handle: FileHandle | undefined;
    try {
      if (O_DIRECT !== undefined) {
        const buffer = alignedBuffer(bufferBytes);
        handle = await open(path, SYNCED | O_DIRECT);
        // Some file systems take the flag, and then refuse blocks of this size.
        await handle.read(buffer, 0, BLOCK_BYTES, BLOCK_BYTES);
        return new DirectFile(handle, buffer);
      }
    } catch {
      // A fault of the disk shows again below, or at the first write.
      await handle?.close();
    }
    return new DirectFile(await open(path, SYNCED), Buffer.allocUnsafeSlow(bufferBytes));
  }

  async write(offset: number, length: number): Promise<void> {
    for (let done = 0; done < length; ) {
      // The handle's own `write` costs three promises more.
      done += await new Promise<number>((resolve, reject) => {
        write(this.handle.fd, this.buffer, done, length - done, offset + done, (error, written) =>
          error ? reject(error) : resolve(written),
        );
      });
    }
    if (O_DSYNC === undefined) await this.handle.datasync();
  }

  writeInline(offset: number, length: number): void {
    const { fd } = this.handle;
    for (let done = 0; done < length; ) done += writeSync(fd, this.buffer, done, length - done, offset + done);
    if (O_DSYNC === undefined) fdatasyncSync(fd);
  }

  close(): Promise<void> {
    return this.handle.close();
  }
}
