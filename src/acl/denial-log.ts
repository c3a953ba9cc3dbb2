import type { Clock } from '../../raft/runtime/clock.js';
import type { Denial } from './rights.js';

/** A refusal like one of the last few, within this time, only raises that one's count. */
const GROUPING_MS = 60_000;
const GROUPED_ENTRIES = 10;

export interface DenialEntry {
  readonly reason: Denial['reason'] | 'auth';
  readonly context: 'toplevel' | 'multi' | 'lua';
  readonly object: string;
  readonly userName: string;
  readonly clientInfo: string;
  readonly atMs: number;
}

interface LoggedDenial extends DenialEntry {
  /** Counts the entries since the node started, so a gap shows that some were dropped unread. */
  readonly id: number;
  readonly count: number;
  readonly createdUnixMs: number;
  readonly updatedUnixMs: number;
}

const NO_DENIALS: Readonly<Record<DenialEntry['reason'], number>> = { auth: 0, command: 0, key: 0, channel: 0 };

/** This node's recent refusals, for `ACL LOG`. */
export class DenialLog {
  /** The newest comes first. */
  entries: LoggedDenial[] = [];
  private nextId = 0;
  /** Of all refusals, for `INFO`. */
  counts = { ...NO_DENIALS };

  constructor(
    private readonly settings: { readonly acllogMaxLen: number },
    private readonly clock: Clock,
  ) {}

  resetCounts(): void {
    this.counts = { ...NO_DENIALS };
  }

  add(entry: DenialEntry): void {
    this.counts[entry.reason]++;
    const { entries } = this;
    const isAlike = (old: DenialEntry): boolean =>
      entry.atMs - old.atMs <= GROUPING_MS &&
      (['reason', 'context', 'object', 'userName'] as const).every((field) => old[field] === entry[field]);
    const place = entries.slice(0, GROUPED_ENTRIES).findIndex(isAlike);
    const [old] = place < 0 ? [] : entries.splice(place, 1);
    const unixMs = Math.floor(this.clock.wallMs());
    const { id, count, createdUnixMs } = old ?? { id: this.nextId++, count: 0, createdUnixMs: unixMs };
    entries.unshift({ ...entry, id, count: count + 1, createdUnixMs, updatedUnixMs: unixMs });
    entries.splice(this.settings.acllogMaxLen);
  }
}
