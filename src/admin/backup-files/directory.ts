import { closeSync, constants, existsSync, fstatSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { joinRanges, rangeAt } from '../../../shardgroups/slots.js';
import {
  fileOf,
  type GroupCopy,
  MANIFEST_FILE,
  MAX_MANIFEST_BYTES,
  type Manifest,
  parseManifest,
} from '../../cluster/backups/manifest.js';
import type { Piece } from '../../cluster/backups/pieces.js';
import { ItemSplitter, startsKey } from './items.js';
import { readPieces } from './piece-file.js';

/** A backup that must not be restored. The message names the file and the cause. */
export class UnusableBackupError extends Error {
  constructor(path: string, cause: unknown) {
    const { code, message } = cause as NodeJS.ErrnoException;
    super(`cannot use ${path}: ${code === 'ENOENT' ? 'it is missing' : message}`);
  }
}

/** Opening a pipe would wait for ever. */
export function openRegularFile(path: string): { fd: number; sizeBytes: number } {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const stats = fstatSync(fd);
  if (stats.isFile()) return { fd, sizeBytes: stats.size };
  closeSync(fd);
  throw new Error('it is not a regular file');
}

/** A backup on disk, to be read. */
export class BackupDirectory {
  readonly manifest: Manifest;
  /** One more than the number of the highest database that `verify` has met. */
  databases = 1;

  constructor(
    private readonly dir: string,
    manifestFile = MANIFEST_FILE,
  ) {
    const path = join(dir, manifestFile);
    if (!existsSync(dir)) throw new UnusableBackupError(dir, new Error('it is missing'));
    if (!existsSync(path))
      throw new UnusableBackupError(dir, new Error(`it has no ${MANIFEST_FILE}, so it is no finished backup`));
    try {
      const { fd, sizeBytes } = openRegularFile(path);
      const text = sizeBytes <= MAX_MANIFEST_BYTES ? readFileSync(fd, 'utf8') : '';
      closeSync(fd);
      this.manifest = parseManifest(text);
    } catch (error) {
      throw new UnusableBackupError(path, error);
    }
  }

  *pieces(group: GroupCopy): Generator<Piece> {
    let file: ReturnType<typeof openRegularFile> | undefined;
    try {
      file = openRegularFile(this.#pathOf(group));
      if (file.sizeBytes !== group.bytes) throw new Error(`it has ${file.sizeBytes} bytes, and not ${group.bytes}`);
      yield* readPieces(file.fd, group.sha256);
    } catch (error) {
      throw new UnusableBackupError(this.#pathOf(group), error);
    } finally {
      if (file) closeSync(file.fd);
    }
  }

  /** Reads a group's file to its end, and returns all but its keys. */
  verify(group: GroupCopy, onRead: (bytes: number) => void): Piece[] {
    const slots = joinRanges([...group.slots, ...group.importing]);
    const splitter = new ItemSplitter();
    const catalog: Piece[] = [];
    let keys = 0;
    try {
      for (const piece of this.pieces(group)) {
        onRead(piece.bytes.length);
        if (piece.kind !== 'keys') {
          catalog.push(piece);
          continue;
        }
        for (const item of splitter.split(piece.bytes)) {
          if (!rangeAt(slots, item.slot)) throw new Error(`it has a key of slot ${item.slot}`);
          if (!startsKey(item)) continue;
          keys++;
          this.databases = Math.max(this.databases, item.owner.database + 1);
        }
      }
      splitter.finish();
      if (keys !== group.keys) throw new Error(`it has ${keys} keys, and not ${group.keys}`);
    } catch (error) {
      throw error instanceof UnusableBackupError ? error : new UnusableBackupError(this.#pathOf(group), error);
    }
    return catalog;
  }

  #pathOf({ id }: GroupCopy): string {
    return join(this.dir, fileOf(id));
  }
}
