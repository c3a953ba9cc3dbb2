import type { Entry } from '../core/entry.js';
import type { Journal } from './journal.js';
import type { PendingEntry, Sublogs } from './sublogs.js';

/**
 * The end of the log that the stores have yet to sync, and the journal that keeps it durable meanwhile. The entries stay
 * in memory, so the journal is read only at a start. Its size bounds them, but for a batch that waits for a drain.
 */
export class Backlog {
  private pending: PendingEntry[] = [];
  /** After a failure it stays rejected, so that no later entry is stored behind a gap. */
  private lastDrain: Promise<void> = Promise.resolve();
  private drainsUnderWay = 0;

  constructor(readonly journal: Journal) {}

  get firstIndex(): number | undefined {
    return this.pending[0]?.entry.index;
  }

  get needsDrain(): boolean {
    return this.drainsUnderWay === 0 && this.journal.isFilling;
  }

  /** It must come before their frame is given to the journal, since a drain releases all the frames that there are. */
  add(entries: readonly PendingEntry[]): void {
    for (const pending of entries) this.pending.push(pending);
  }

  /** Those within `[from, through]`. */
  between(from: number, through: number): Entry[] {
    const first = this.firstIndex ?? 0;
    return this.pending.slice(Math.max(0, from - first), Math.max(0, through + 1 - first)).map(({ entry }) => entry);
  }

  /** Resolves when the stores have synced all that was added before. */
  drain(sublogs: Sublogs): Promise<void> {
    this.drainsUnderWay++;
    this.lastDrain = this.lastDrain.then(async () => {
      const { length } = this.pending;
      const { position } = this.journal;
      await sublogs.write(Number.POSITIVE_INFINITY, this.pending, true);
      this.pending = this.pending.slice(length);
      this.journal.release(position);
      this.drainsUnderWay--;
    });
    return this.lastDrain;
  }

  /** The entries stay in the journal. A drain that failed has been reported to its caller. */
  async close(): Promise<void> {
    await this.lastDrain.catch(() => {});
    await this.journal.close();
  }
}
