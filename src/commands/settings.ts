import type { MaxmemoryPolicy } from '../../config/options.js';
import type { HashLimits } from '../keyspace/hash-value.js';
import type { SetLimits } from '../keyspace/set-value.js';
import type { SortedSetLimits } from '../keyspace/sorted-sets/sorted-set-value.js';
import type { PageLimits } from '../keyspace/streams/entry-log.js';
import type { ReceiptLimits } from '../keyspace/streams/producers.js';

/** Read at each use, so a change holds from the next command on. */
export interface DataSettings extends HashLimits, SetLimits, SortedSetLimits, PageLimits, ReceiptLimits {
  readonly databases: number;
  readonly protoMaxBulkLen: number;
  /** In bytes; 0 for no limit. */
  readonly maxmemory: number;
  readonly maxmemoryPolicy: MaxmemoryPolicy;
  readonly maxmemorySamples: number;
  readonly lfuLogFactor: number;
  /** 0 for no decay. */
  readonly lfuDecayMinutes: number;
  /** A count of elements, or from -1 to -5 for 4 to 64 KB. */
  readonly listMaxListpackSize: number;
  readonly hllSparseMaxBytes: number;
}

/** Told before a command keeps the node busy for up to this long. */
export type StallListener = (durationMs: number) => void;

export interface DataStats {
  keyspaceHits: number;
  keyspaceMisses: number;
  expiredKeys: number;
  expiredFields: number;
  evictedKeys: number;
}
