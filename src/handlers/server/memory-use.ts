// The figures that `INFO memory` and `MEMORY` share. `used_memory` is that of the keys and values alone, and the
// allocator that Redis's names speak of is the keyspace's own.
import type { Readings } from './readings.js';

export function humanBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 4);
  return power === 0 ? `${bytes}B` : `${(bytes / 1024 ** power).toFixed(2)}${'BKMGT'[power]}`;
}

/** 0 where there is nothing to divide by. */
export function ratioOf(part: number, whole: number): number {
  return whole > 0 ? part / whole : 0;
}

export function memoryUse({ lifecycle: { group, replica }, run, trends, clients }: Readings) {
  const { keyspace, catalog } = replica?.state ?? {};
  const log = replica?.core.log;
  const usedBytes = keyspace?.usedBytes ?? 0;
  // The commands of this very turn may have raised it.
  trends.noteUsed(usedBytes);
  return {
    usedBytes,
    peakBytes: trends.peakBytes,
    /** With the free space among the keys. */
    allocatedBytes: keyspace?.allocatedBytes ?? 0,
    residentBytes: run.process.residentBytes(),
    keyCount: keyspace?.size ?? 0,
    logCacheBytes: log?.bytesBetween(log.firstCachedIndex - 1, log.lastIndex) ?? 0,
    clientBytes: clients.memory.usedBytes,
    peerLinkBytes: replica?.peers.openLinks().reduce((sum, { unsentBytes }) => sum + unsentBytes, 0) ?? 0,
    scriptBytes: catalog?.scripts.bytes ?? 0,
    scriptEngineBytes: group?.scripts.usedBytes.scripts ?? 0,
    functionEngineBytes: group?.scripts.usedBytes.functions ?? 0,
  };
}
