import { open } from 'node:fs/promises';

/** Makes the names in a directory durable, which a sync of the files themselves need not do. */
export async function syncDirectory(path: string): Promise<void> {
  const handle = await open(path, 'r');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}
