import { randomUUID } from 'node:crypto';
import { closeSync, openSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

/** Gives `use` a file that has no name, so that nothing is left of it however the process ends. */
export async function withScratchFile<T>(dir: string, use: (fd: number) => Promise<T>): Promise<T> {
  const path = join(dir, `shardraft-import-${randomUUID()}`);
  let fd: number;
  try {
    fd = openSync(path, 'wx+', 0o600);
  } catch (error) {
    throw new Error(`cannot write in ${dir} (${(error as NodeJS.ErrnoException).code}); name another with --work-dir`);
  }
  try {
    unlinkSync(path);
    return await use(fd);
  } finally {
    closeSync(fd);
  }
}
