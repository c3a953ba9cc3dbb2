import type { ThawLimits } from '../memory/budget.js';
import type { ThawContext } from './frozen/large-values.js';
import type { KeyRef } from './key-ref.js';
import type { Footprint } from './large-value.js';
import type { TokenLookahead } from './token-lookahead.js';
import type { UndoLog } from './undo-log.js';

/** For a store that belongs to no node, such as one that tries a chunk out. */
const DEFAULT_LIMITS: ThawLimits = { recentValueBytes: 2 * 1024 * 1024, busyValueHeapBytes: 64 * 1024 * 1024 };

/** Hears of the changes to all databases of a keyspace. */
export interface WriteObserver {
  /** Called before a key is created, changed or deleted. `keyRef` still shows the old state. */
  beforeWrite(keyRef: KeyRef): void;
  /** One database has been emptied, or all have. */
  afterFlush?(): void;
  afterSwap?(first: number, second: number): void;
}

/** What the stores of one keyspace share, across databases and flushes: their limits, and who hears of their work. */
export class StoreContext implements ThawContext {
  readonly observers: WriteObserver[] = [];
  writeCount = 0;
  /** The write under way is the leader's expiry or eviction, and not what a command asked for. */
  isDiscarding = false;
  /** The access stamp that a new key gets. */
  newAccessStamp = 0;
  /** While it is set, every write can be taken back. */
  undo: UndoLog | undefined = undefined;
  thawCount = 0;
  /** While there are tokens. */
  tokenLookahead: TokenLookahead | undefined = undefined;
  onWork: (members: number) => void = () => {};
  /** Told before a write adds a great deal of memory at once, and while such a value is built. It may throw. */
  beforeGrowth: (added: Footprint) => void = () => {};

  constructor(readonly limits = DEFAULT_LIMITS) {}
}
