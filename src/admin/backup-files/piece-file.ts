import { createHash } from 'node:crypto';
import { readSync, writeFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { PIECE_KINDS, type Piece } from '../../cluster/backups/pieces.js';
import { ByteWriter } from '../../protocol/byte-writer.js';

/*
 * A file of pieces is a run of frames: u8 kind, u32 length, u32 checksum, body. The checksum covers the kind, the length
 * and the body, and runs on from the frame before. A frame of kind 0 and length 0 ends the file.
 */
const CHECKSUM_AT = 5;
const HEAD_BYTES = 9;
const END = 0;
const KEYS_FRAME_BYTES = 256 * 1024;
const MAX_FRAME_BYTES = 64 * 1024 * 1024;

function frameChecksum(head: Buffer, body: Buffer, previous: number): number {
  const checksum = crc32(head.subarray(0, CHECKSUM_AT), previous);
  // zlib answers 0 for a buffer without storage, whatever the running value.
  return body.length === 0 ? checksum : crc32(body, checksum);
}

/** Writes to a file that is open and empty. It blocks, so it is for the command line alone. */
export class PieceWriter {
  sizeBytes = 0;
  readonly #hash = createHash('sha256');
  readonly #keys = new ByteWriter();
  #checksum = 0;

  constructor(private readonly fd: number) {}

  add({ kind, bytes }: Piece): void {
    if (kind === 'keys') this.addKeys(bytes);
    else this.#frame(PIECE_KINDS.indexOf(kind) + 1, bytes);
  }

  addKeys(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; ) {
      const end = Math.min(bytes.length, at + KEYS_FRAME_BYTES - this.#keys.length);
      this.#keys.bytes(bytes, at, end);
      if (this.#keys.length === KEYS_FRAME_BYTES) this.#flushKeys();
      at = end;
    }
  }

  /** Returns the file's SHA-256. */
  finish(): string {
    this.#flushKeys();
    this.#frame(END, Buffer.alloc(0));
    return this.#hash.digest('hex');
  }

  #flushKeys(): void {
    if (this.#keys.length > 0) this.#frame(PIECE_KINDS.indexOf('keys') + 1, this.#keys.take());
  }

  #frame(kind: number, body: Buffer): void {
    if (body.length > MAX_FRAME_BYTES) throw new Error(`a script, library or user is over ${MAX_FRAME_BYTES} bytes`);
    const head = Buffer.alloc(HEAD_BYTES);
    head.writeUInt32BE(body.length, head.writeUInt8(kind));
    this.#checksum = frameChecksum(head, body, this.#checksum);
    head.writeUInt32BE(this.#checksum, CHECKSUM_AT);
    for (const bytes of [head, body]) {
      writeFileSync(this.fd, bytes);
      this.#hash.update(bytes);
      this.sizeBytes += bytes.length;
    }
  }
}

/** Fewer bytes only at the end of the file. */
export function readAt(fd: number, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  let at = 0;
  for (let count = 1; count > 0 && at < length; at += count)
    count = readSync(fd, bytes, at, length - at, position + at);
  return bytes.subarray(0, at);
}

/** Checks each piece before it gives it out, and the whole file's SHA-256 at the end. */
export function* readPieces(fd: number, sha256: string): Generator<Piece> {
  const hash = createHash('sha256');
  let checksum = 0;
  for (let at = 0; ; ) {
    const head = readAt(fd, at, HEAD_BYTES);
    const length = head.length === HEAD_BYTES ? head.readUInt32BE(1) : Number.POSITIVE_INFINITY;
    const bytes = length <= MAX_FRAME_BYTES ? readAt(fd, at + HEAD_BYTES, length) : undefined;
    if (bytes?.length !== length) throw new Error(`it is cut short or corrupt at byte ${at}`);
    checksum = frameChecksum(head, bytes, checksum);
    if (checksum !== head.readUInt32BE(CHECKSUM_AT)) throw new Error(`it has a wrong checksum at byte ${at}`);
    hash.update(head).update(bytes);
    at += HEAD_BYTES + length;
    if (head[0] === END) {
      if (length > 0 || readAt(fd, at, 1).length > 0) throw new Error('it goes on after its end');
      if (hash.digest('hex') !== sha256) throw new Error("its SHA-256 is not the manifest's");
      return;
    }
    const kind = PIECE_KINDS[head[0]! - 1];
    if (!kind) throw new Error(`it has a frame of the unknown kind ${head[0]}`);
    yield { kind, bytes };
  }
}
