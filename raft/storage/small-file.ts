/*
 * Files that are read and replaced whole, such as the vote. A new content is written under another name, synced, and
 * then renamed.
 */

import { crc32 } from 'node:zlib';
import { MalformedError } from '../codec/codec.js';
import type { Disk } from './disk.js';
import { DamageError } from './errors.js';

/** Files under this suffix were never finished, and are removed at the next start. */
export const UNFINISHED_SUFFIX = '.unfinished';
const MAX_SMALL_FILE_BYTES = 4096;
const CRC_BYTES = 4;

export async function readSmallFile(disk: Disk, name: string): Promise<Buffer> {
  const file = await disk.open(name);
  try {
    return await file.read(0, MAX_SMALL_FILE_BYTES);
  } finally {
    await file.close();
  }
}

/** After a crash the file has its old content or the new, never a mix. */
export async function replaceFile(disk: Disk, name: string, bytes: Uint8Array): Promise<void> {
  const file = await disk.create(name + UNFINISHED_SUFFIX);
  try {
    await file.append(bytes);
    await file.sync();
  } finally {
    await file.close();
  }
  await disk.rename(name + UNFINISHED_SUFFIX, name);
}

export function withChecksum(body: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(CRC_BYTES + body.length);
  bytes.writeUInt32BE(crc32(body));
  bytes.set(body, CRC_BYTES);
  return bytes;
}

export async function readChecked<T>(disk: Disk, name: string, decode: (body: Buffer) => T): Promise<T> {
  const bytes = await readSmallFile(disk, name);
  const body = bytes.subarray(CRC_BYTES);
  if (body.length === 0 || bytes.readUInt32BE() !== crc32(body)) throw new DamageError(name, 'has a wrong checksum');
  try {
    return decode(body);
  } catch (error) {
    throw error instanceof MalformedError ? new DamageError(name, `is malformed: ${error.message}`) : error;
  }
}
