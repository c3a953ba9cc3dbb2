import type { Settings } from '../../config/options.js';
import type { Clock } from '../../raft/runtime/clock.js';
import type { Logger } from '../../raft/runtime/logger.js';
import type { RarePathListener } from '../../raft/runtime/rare-paths.js';
import type { Disk } from '../../raft/storage/disk.js';
import type { MemoryArea, MemoryBudget, MemoryGauge } from '../memory/budget.js';
import type { Network } from './network.js';

/** What `INFO` and `MEMORY` need of the process. */
export interface ProcessFacts {
  readonly version: string;
  readonly pid: number;
  readonly os: string;
  residentBytes(): number;
  heapSpaces(): MemoryArea[];
  releaseMemory(): void;
  cpuSeconds(): { readonly user: number; readonly system: number };
}

/** All that a node touches outside itself. A simulator supplies its own. */
export interface Host {
  readonly clock: Clock;
  readonly network: Network;
  readonly disk: Disk;
  readonly logger: Logger;
  readonly process: ProcessFacts;
  readonly memory: MemoryBudget;
  readonly gauge: MemoryGauge;
  /** Told of each rare path that the node takes. */
  readonly noteRarePath: RarePathListener;
  /** For `CONFIG REWRITE`. */
  readonly rewriteConfigFile: (path: string, settings: Settings) => void;
  /** Uniform in [0, 1). */
  random(): number;
}
