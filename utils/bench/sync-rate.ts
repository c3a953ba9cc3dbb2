import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { formatNumber, timeMs } from './statistics.js';

const RECORD = Buffer.alloc(200, 'r');
const REQUESTS_PER_SYNC = 250;

/** How often each of `writers` files takes an append and a sync in a second, while all do so at once. */
async function syncRate(dir: string, writers: number, syncs: number): Promise<number> {
  const write = async (_: unknown, writer: number) => {
    const path = join(dir, `sync-rate-${writer}`);
    // With O_SYNC an append and its sync are one hop to Node's thread pool, as they are for LevelDB.
    const file = await open(path, 'as');
    for (let done = 0; done < syncs; done++) await file.write(RECORD);
    await file.close();
    await rm(path);
  };
  return (1000 * syncs) / (await timeMs(() => Promise.all(Array.from({ length: writers }, write))));
}

export async function describeSyncRate(dir: string, requests: number): Promise<string> {
  const syncs = Math.ceil(requests / REQUESTS_PER_SYNC);
  const rates: string[] = [];
  for (const writers of [1, 2, 3]) rates.push(formatNumber(await syncRate(dir, writers, syncs)));
  return `Synced appends of ${RECORD.length} bytes a second, for each of 1, 2 and 3 writers at once: ${rates.join(', ')}`;
}
