import type { Entry } from '../core/entry.js';
import type { RaftLog } from '../core/log.js';
import type { Storage } from '../storage/storage.js';
import type { Environment } from './environment.js';

/**
 * Reads entries from disk. A huge one is copied and checked in one piece, at a moment that only the disk knows, so the
 * peers are told of it for as long as the read lasts.
 */
export class LogReads {
  private readonly underWay = new Set<{ readonly sizeBytes: number }>();
  private reminderDueMs = 0;

  constructor(
    private readonly log: RaftLog,
    private readonly storage: Storage,
    private readonly expectBytes: (bytes: number) => void,
    private readonly env: Environment,
  ) {}

  async read(from: number, through: number): Promise<Entry[]> {
    const read = { sizeBytes: this.log.bytesBetween(from - 1, through) };
    this.underWay.add(read);
    this.expectBytes(read.sizeBytes);
    try {
      return await this.storage.read(from, through);
    } finally {
      this.underWay.delete(read);
    }
  }

  /** For each turn to call. */
  remind(): void {
    if (this.underWay.size === 0) return;
    const nowMs = this.env.clock.monotonicMs();
    if (nowMs < this.reminderDueMs) return;
    this.reminderDueMs = nowMs + this.env.settings.requestTimeoutMs;
    this.expectBytes(Math.max(...Array.from(this.underWay, ({ sizeBytes }) => sizeBytes)));
  }
}
