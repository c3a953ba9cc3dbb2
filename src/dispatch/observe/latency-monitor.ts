import type { Clock } from '../../../raft/runtime/clock.js';
import type { RaftLatencyEvent } from '../../../raft/runtime/environment.js';
import type { DataStats } from '../../commands/settings.js';

/** Of each event, as in Redis. */
const MAX_SPIKES = 160;

export type LatencyEvent =
  RaftLatencyEvent | 'command' | 'fast-command' | 'expire-cycle' | 'eviction-cycle' | 'active-defrag-cycle';

/** The longest occurrence of an event within one second. */
export interface Spike {
  readonly unixSeconds: number;
  durationMs: number;
}

export interface SpikeHistory {
  /** Oldest first, and never empty. */
  readonly spikes: Spike[];
  /** Of all spikes, also those that have been dropped. */
  longestMs: number;
}

/** Remembers the work that took `latency-monitor-threshold` or longer. While that is 0, it never reads a clock. */
export class LatencyMonitor {
  readonly events = new Map<LatencyEvent, SpikeHistory>();
  private sweep: { readonly startMs: number; readonly evictedKeys: number } | undefined;

  constructor(
    private readonly settings: { readonly latencyMonitorThresholdMs: number },
    private readonly clock: Pick<Clock, 'monotonicMs' | 'wallMs'>,
  ) {}

  get isOn(): boolean {
    return this.settings.latencyMonitorThresholdMs > 0;
  }

  /** For work that began at `startMs`, and has just ended. */
  readonly noteSince = (event: LatencyEvent, startMs: number): void => {
    if (this.isOn) this.note(event, this.clock.monotonicMs() - startMs);
  };

  note(event: LatencyEvent, exactMs: number): void {
    if (!this.isOn || exactMs < this.settings.latencyMonitorThresholdMs) return;
    const durationMs = Math.floor(exactMs);
    const unixSeconds = Math.floor(this.clock.wallMs() / 1000);
    const history = this.events.get(event) ?? { spikes: [], longestMs: 0 };
    this.events.set(event, history);
    history.longestMs = Math.max(history.longestMs, durationMs);
    const last = history.spikes.at(-1);
    if (last?.unixSeconds === unixSeconds) last.durationMs = Math.max(last.durationMs, durationMs);
    else if (history.spikes.push({ unixSeconds, durationMs }) > MAX_SPIKES) history.spikes.shift();
  }

  beforeSweep({ evictedKeys }: DataStats): void {
    this.sweep = this.isOn ? { startMs: this.clock.monotonicMs(), evictedKeys } : undefined;
  }

  /** One sweep both expires and evicts. It counts as eviction if it evicted any key. */
  afterSweep({ evictedKeys }: DataStats): void {
    const { sweep } = this;
    if (sweep) this.noteSince(evictedKeys > sweep.evictedKeys ? 'eviction-cycle' : 'expire-cycle', sweep.startMs);
  }
}
