import type { Settings } from '../../config/options.js';
import type { Environment, RaftLatencyEvent } from '../../raft/runtime/environment.js';
import type { MemoryBudget, MemoryGauge } from '../memory/budget.js';
import type { Host } from './host.js';
import type { Network } from './network.js';

/** What the parts of a node share: its settings, its turns, and what they may use of its host. */
export interface NodeEnvironment extends Environment, Pick<Host, 'rewriteConfigFile'> {
  readonly settings: Settings;
  readonly network: Network;
  readonly memory: MemoryBudget;
  readonly gauge: MemoryGauge;
  /** Where peers and clients are told to find this node. */
  readonly address: string;
  noteLatency(event: RaftLatencyEvent | 'active-defrag-cycle', startMs: number): void;
}

export function randomHex(random: () => number, digits: number): string {
  return Array.from({ length: digits }, () => Math.floor(random() * 16).toString(16)).join('');
}
