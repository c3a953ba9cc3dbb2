import type { MaxmemoryPolicy } from '../../config/options.js';

/** Read at each use, so a change holds from the next command on. */
export interface DataSettings {
  readonly protoMaxBulkLen: number;
  /** In bytes; 0 for no limit. */
  readonly maxmemory: number;
  readonly maxmemoryPolicy: MaxmemoryPolicy;
  readonly maxmemorySamples: number;
  readonly hashMaxListpackEntries: number;
  readonly hashMaxListpackValue: number;
  /** A count of elements, or from -1 to -5 for 4 to 64 KB. */
  readonly listMaxListpackSize: number;
  readonly setMaxIntsetEntries: number;
  readonly zsetMaxListpackEntries: number;
  readonly zsetMaxListpackValue: number;
  readonly hllSparseMaxBytes: number;
  readonly streamNodeMaxEntries: number;
  readonly streamNodeMaxBytes: number;
}

/** Told before a command keeps the node busy for up to this long. */
export type StallListener = (durationMs: number) => void;

export interface DataStats {
  keyspaceHits: number;
  keyspaceMisses: number;
  expiredKeys: number;
  evictedKeys: number;
}
