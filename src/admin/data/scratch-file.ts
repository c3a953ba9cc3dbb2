// The files in which an import's data waits. They have no name, so nothing is left of them however the process ends.
import { randomUUID } from 'node:crypto';
import { closeSync, openSync, statfsSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { formatBytes } from '../printing/output.js';

const MB = 1024 * 1024;
/** An import leaves this much of the disk to others, such as a node: the smaller of the two. */
const RESERVED_BYTES = 256 * MB;
const RESERVED_SHARE = 1 / 20;
const CHECK_EVERY_BYTES = 4 * MB;

export type MeasureDisk = (dir: string) => { readonly bsize: number; readonly blocks: number; readonly bavail: number };

export interface ScratchFile {
  readonly fd: number;
  /** Call it as the file grows. It throws once the disk is nearly full. */
  checkRoom(sizeBytes: number): void;
}

export async function withScratchFile<T>(
  dir: string,
  use: (file: ScratchFile) => Promise<T>,
  measure: MeasureDisk = statfsSync,
): Promise<T> {
  const path = join(dir, `shardraft-import-${randomUUID()}`);
  let fd: number;
  try {
    fd = openSync(path, 'wx+', 0o600);
  } catch (error) {
    throw new Error(`cannot write in ${dir} (${(error as NodeJS.ErrnoException).code}); name another with --work-dir`);
  }
  let checkedBytes = 0;
  const checkRoom = (sizeBytes: number): void => {
    if (sizeBytes - checkedBytes < CHECK_EVERY_BYTES) return;
    checkedBytes = sizeBytes;
    const { bsize, blocks, bavail } = measure(dir);
    if (bavail * bsize < Math.min(RESERVED_BYTES, RESERVED_SHARE * blocks * bsize))
      throw new Error(`${dir} has only ${formatBytes(bavail * bsize)} left; name another with --work-dir`);
  };
  try {
    unlinkSync(path);
    return await use({ fd, checkRoom });
  } finally {
    closeSync(fd);
  }
}
