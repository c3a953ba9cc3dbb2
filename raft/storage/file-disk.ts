import { closeSync, openSync, writeSync } from 'node:fs';
import { mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { BLOCK_BYTES, DirectFile } from './direct-file.js';
import type { BlockFile, Disk, OrderedStore, ReadableFile, StoreShare, WritableFile } from './disk.js';
import { DamageError } from './errors.js';
import { LevelStore } from './level-store.js';
import { syncDirectory } from './sync-directory.js';

/** A data directory in the file system. */
export class FileDisk implements Disk {
  readonly journalShape = { blockBytes: BLOCK_BYTES, blockCount: 1024 };
  private readonly overwritten = new Map<string, number>();

  private constructor(readonly location: string) {}

  static async open(path: string): Promise<FileDisk> {
    const location = resolve(path);
    const firstMade = await mkdir(location, { recursive: true });
    for (let made = location; made.length >= (firstMade ?? location).length && made !== dirname(made); ) {
      made = dirname(made);
      // A parent that this user may only pass through was not changed by this user either.
      await syncDirectory(made).catch((error: NodeJS.ErrnoException) => {
        if (error.code !== 'EACCES') throw error;
      });
    }
    return new FileDisk(location);
  }

  list(): Promise<string[]> {
    return readdir(this.location);
  }

  async create(name: string): Promise<WritableFile> {
    const handle = await open(join(this.location, name), 'w');
    return {
      append: (bytes) => handle.writeFile(bytes),
      sync: () => handle.datasync(),
      close: () => handle.close(),
    };
  }

  async open(name: string): Promise<ReadableFile> {
    const handle = await open(join(this.location, name), 'r').catch((error: NodeJS.ErrnoException) => {
      throw error.code === 'ENOENT' ? new DamageError(name, 'is missing') : error;
    });
    const sizeBytes = (await handle.stat()).size;
    return {
      sizeBytes,
      async read(offset, length) {
        const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(length, sizeBytes - offset)));
        for (let filled = 0; filled < bytes.length; ) {
          const { bytesRead } = await handle.read(bytes, filled, bytes.length - filled, offset + filled);
          if (bytesRead === 0) throw new DamageError(name, 'shrank while it was read');
          filled += bytesRead;
        }
        return bytes;
      },
      close: () => handle.close(),
    };
  }

  openBlocks(name: string, bufferBytes: number): Promise<BlockFile> {
    return DirectFile.open(join(this.location, name), bufferBytes);
  }

  async rename(from: string, to: string): Promise<void> {
    this.forget(to);
    await rename(join(this.location, from), join(this.location, to));
    await syncDirectory(this.location);
  }

  async remove(name: string): Promise<void> {
    await rm(join(this.location, name), { force: true, recursive: true });
    await syncDirectory(this.location);
  }

  overwrite(name: string, bytes: Uint8Array): void {
    let descriptor = this.overwritten.get(name);
    if (descriptor === undefined) {
      descriptor = openSync(join(this.location, name), 'r+');
      this.overwritten.set(name, descriptor);
    }
    writeSync(descriptor, bytes, 0, bytes.length, 0);
  }

  openStore(name: string, createIfMissing: boolean, share?: StoreShare): Promise<OrderedStore> {
    return LevelStore.open(this.location, name, createIfMissing, share);
  }

  close(): void {
    for (const name of this.overwritten.keys()) this.forget(name);
  }

  private forget(name: string): void {
    const descriptor = this.overwritten.get(name);
    if (descriptor !== undefined) closeSync(descriptor);
    this.overwritten.delete(name);
  }
}
