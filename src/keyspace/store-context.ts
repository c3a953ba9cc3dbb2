import type { ThawLimits } from '../memory/budget.js';
import type { Footprint } from './large-value.js';

/** For a store that belongs to no node, such as one that tries a chunk out. */
const DEFAULT_LIMITS: ThawLimits = { recentValueBytes: 2 * 1024 * 1024, busyValueHeapBytes: 64 * 1024 * 1024 };

/** What the stores of one keyspace share across flushes: their limits, and who hears of their work. */
export class StoreContext {
  thawCount = 0;
  /** Told of the members of each value that is thawed or frozen, which is work that no request shows. */
  onWork: (members: number) => void = () => {};
  /** Told before a write adds a great deal of memory at once, and while such a value is built. It may throw. */
  beforeGrowth: (added: Footprint) => void = () => {};

  constructor(readonly limits = DEFAULT_LIMITS) {}
}
