import type { Entry } from '../core/entry.js';
import type { RaftLog } from '../core/log.js';
import { type LogSettings, ReadWindow } from '../storage/read-window.js';
import type { Storage } from '../storage/storage.js';

/** Serves one reader that goes along the log on disk, and reads on while that reader works. One call at a time. */
export class ReadAhead {
  private window: ReadWindow<Entry[]>;
  /** What is left of the stretch that was taken last. */
  private rest: Entry[] = [];

  /** `stableIndex` gives the index through which the log will not be cut while this reader lives. */
  constructor(
    private readonly log: RaftLog,
    private readonly storage: Pick<Storage, 'read'>,
    private readonly settings: LogSettings,
    private readonly stableIndex: () => number,
  ) {
    this.window = this.emptyWindow();
  }

  /** One or more entries from `from` on, and none past `through`. The first must be on disk only. */
  async read(from: number, through: number): Promise<Entry[]> {
    if (this.rest[0]?.index !== from) {
      this.rest = [];
      if (this.window.first?.from !== from) this.window = this.emptyWindow();
      this.fill(from, from);
      const entries = await this.window.take();
      this.fill(from + entries.length, 0);
      this.rest = entries;
    }
    return this.rest.splice(0, through - from + 1);
  }

  private emptyWindow(): ReadWindow<Entry[]> {
    return new ReadWindow(this.settings, (from, through) => this.storage.read(from, through));
  }

  private fill(start: number, neededIndex: number): void {
    const { log, window } = this;
    const limit = Math.max(neededIndex, Math.min(this.stableIndex(), log.firstCachedIndex - 1));
    for (let from = window.last ? window.last.through + 1 : start; from <= limit; ) {
      if (from <= log.baseIndex && from !== neededIndex) return;
      const through = log.runEnd(from, limit, window.stretchBytes);
      if (!window.tryAdd({ from, through, sizeBytes: log.bytesBetween(from - 1, through) })) return;
      from = through + 1;
    }
  }
}
