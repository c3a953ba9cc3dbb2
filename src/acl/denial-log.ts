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

/** This node's recent refusals, for `ACL LOG`. */
export class DenialLog {
  /** The newest comes first. */
  entries: (DenialEntry & { readonly count: number })[] = [];

  constructor(private readonly settings: { readonly acllogMaxLen: number }) {}

  add(entry: DenialEntry): void {
    const { entries } = this;
    const isAlike = (old: DenialEntry): boolean =>
      entry.atMs - old.atMs <= GROUPING_MS &&
      (['reason', 'context', 'object', 'userName'] as const).every((field) => old[field] === entry[field]);
    const place = entries.slice(0, GROUPED_ENTRIES).findIndex(isAlike);
    const [old] = place < 0 ? [] : entries.splice(place, 1);
    entries.unshift({ ...entry, count: 1 + (old?.count ?? 0) });
    entries.splice(this.settings.acllogMaxLen);
  }
}
