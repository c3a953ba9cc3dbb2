import { crc32 } from 'node:zlib';
import { asSnapshotMeta, MalformedError, pack, unpack } from '../codec/codec.js';
import type { SnapshotMeta } from '../core/entry.js';
import type { Disk, ReadableFile, WritableFile } from './disk.js';
import { DamageError } from './errors.js';

/*
 * A snapshot file is a run of frames: the meta, any number of chunks, and an empty frame at the end. Each has a head
 * of its length and a checksum. The checksum runs on from the frame before, so frames cannot be dropped or swapped.
 */
const HEAD_BYTES = 8;
const LENGTH_BYTES = 4;
/** Syncing as it goes keeps the last sync short, and keeps the log's syncs from queueing behind one huge flush. */
const SYNC_EVERY_BYTES = 16 * 1024 * 1024;

function frameChecksum(head: Buffer, body: Uint8Array, previous: number): number {
  const checksum = crc32(head.subarray(0, LENGTH_BYTES), previous);
  // zlib answers 0 for a buffer without storage, whatever the running value.
  return body.length === 0 ? checksum : crc32(body, checksum);
}

export class SnapshotWriter {
  sizeBytes = 0;
  private checksum = 0;
  private syncedBytes = 0;
  private isOpen = true;

  private constructor(
    private readonly disk: Disk,
    private readonly file: WritableFile,
    readonly name: string,
    readonly meta: SnapshotMeta,
  ) {}

  static async create(disk: Disk, name: string, meta: SnapshotMeta): Promise<SnapshotWriter> {
    const writer = new SnapshotWriter(disk, await disk.create(name), name, meta);
    await writer.writeFrame(pack(meta));
    return writer;
  }

  async add(chunk: Uint8Array): Promise<void> {
    if (chunk.length === 0) return;
    await this.writeFrame(chunk);
    if (this.sizeBytes - this.syncedBytes < SYNC_EVERY_BYTES) return;
    this.syncedBytes = this.sizeBytes;
    await this.file.sync();
  }

  async finish(): Promise<void> {
    await this.writeFrame(new Uint8Array(0));
    await this.file.sync();
    await this.close();
  }

  async discard(): Promise<void> {
    await this.close();
    await this.disk.remove(this.name);
  }

  private async close(): Promise<void> {
    if (!this.isOpen) return;
    this.isOpen = false;
    await this.file.close();
  }

  private async writeFrame(body: Uint8Array): Promise<void> {
    const head = Buffer.allocUnsafe(HEAD_BYTES);
    head.writeUInt32BE(body.length);
    this.checksum = frameChecksum(head, body, this.checksum);
    head.writeUInt32BE(this.checksum, LENGTH_BYTES);
    this.sizeBytes += HEAD_BYTES + body.length;
    await this.file.append(head);
    if (body.length > 0) await this.file.append(body);
  }
}

class FrameReader {
  private offset = 0;
  private checksum = 0;
  private head: Buffer | undefined;

  constructor(
    readonly file: ReadableFile,
    private readonly name: string,
  ) {}

  async next(): Promise<Buffer> {
    const head = this.head ?? (await this.file.read(this.offset, HEAD_BYTES));
    const length = head.length === HEAD_BYTES ? head.readUInt32BE() : Number.POSITIVE_INFINITY;
    const end = this.offset + HEAD_BYTES + length;
    if (end > this.file.sizeBytes) throw new DamageError(this.name, `is cut short or corrupt at byte ${this.offset}`);
    const bodyAndNextHead = await this.file.read(this.offset + HEAD_BYTES, length + HEAD_BYTES);
    const body = bodyAndNextHead.subarray(0, length);
    this.checksum = frameChecksum(head, body, this.checksum);
    if (this.checksum !== head.readUInt32BE(LENGTH_BYTES)) {
      throw new DamageError(this.name, `has a wrong checksum at byte ${this.offset}`);
    }
    if (length === 0 && end !== this.file.sizeBytes) throw new DamageError(this.name, 'goes on after its end');
    this.offset = end;
    this.head = bodyAndNextHead.subarray(length);
    return body;
  }
}

export class SnapshotReader {
  private constructor(
    private readonly frames: FrameReader,
    readonly meta: SnapshotMeta,
  ) {}

  static async open(disk: Disk, name: string): Promise<SnapshotReader> {
    const frames = new FrameReader(await disk.open(name), name);
    try {
      return new SnapshotReader(frames, asSnapshotMeta(unpack(await frames.next())));
    } catch (error) {
      await frames.file.close();
      throw error instanceof MalformedError ? new DamageError(name, `is malformed: ${error.message}`) : error;
    }
  }

  get sizeBytes(): number {
    return this.frames.file.sizeBytes;
  }

  /** The next chunk, checked, or undefined at the end. */
  async next(): Promise<Buffer | undefined> {
    const chunk = await this.frames.next();
    return chunk.length > 0 ? chunk : undefined;
  }

  close(): Promise<void> {
    return this.frames.file.close();
  }
}
