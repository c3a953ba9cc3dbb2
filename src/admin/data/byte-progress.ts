import { formatBytes, type Output } from '../printing/output.js';

/** Shows `work` going through this many bytes. */
export async function withProgress<T>(
  output: Output,
  label: string,
  totalBytes: number,
  work: (onRead: (bytes: number) => void) => T | Promise<T>,
): Promise<T> {
  const progress = output.progress(label);
  let doneBytes = 0;
  try {
    return await work((bytes) => {
      doneBytes += bytes;
      progress.update(doneBytes, totalBytes, formatBytes(doneBytes));
    });
  } finally {
    progress.end();
  }
}
