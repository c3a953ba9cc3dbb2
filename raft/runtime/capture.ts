import type { SnapshotMeta } from '../core/entry.js';
import { invariant } from '../core/invariant.js';
import type { RaftLog } from '../core/log.js';
import type { Applier } from './applier.js';
import type { Environment } from './environment.js';
import type { SnapshotSource, StateMachine } from './state-machine.js';

const MIN_CHUNK_BYTES = 1024;
const MAX_CHUNK_BYTES = 1024 * 1024;

/** The state machine as it is now, in chunks, while it goes on changing. It must be exactly at the applier's position. */
export class Capture {
  readonly meta: SnapshotMeta;
  readonly chunkBytes: number;
  /** The size of the chunks so far. */
  takenBytes = 0;
  private readonly generation: number;
  private readonly source: SnapshotSource;
  private isClosed = false;
  private isExhausted = false;

  constructor(
    private readonly log: RaftLog,
    private readonly applier: Applier,
    machine: StateMachine,
    private readonly env: Environment,
  ) {
    const { index, term, generation } = applier;
    invariant(!applier.isMidEntry, 'a snapshot holds whole entries');
    this.meta = { index, term, membership: log.membershipAt(index) };
    this.generation = generation;
    this.source = machine.capture();
    const shareOfLog = Math.floor(env.settings.logMaxFileSizeBytes / 16);
    this.chunkBytes = Math.min(Math.max(shareOfLog, MIN_CHUNK_BYTES), MAX_CHUNK_BYTES);
  }

  /** It was closed, or the state that it shows was thrown away. */
  get isAbandoned(): boolean {
    return this.isClosed || this.generation !== this.applier.generation;
  }

  /** Whether there are chunks to come. */
  private get isWalking(): boolean {
    return !this.isExhausted && !this.isAbandoned;
  }

  /** The memory that it keeps because the state has changed since it was made. */
  get keptBytes(): number {
    return this.isWalking ? this.source.backlogBytes + this.source.pinnedBytes : 0;
  }

  /** The part of `keptBytes` that taking chunks does not lessen. */
  get pinnedBytes(): number {
    return this.isWalking ? this.source.pinnedBytes : 0;
  }

  /** A chunk that is not empty. Undefined at the end, or once it is abandoned. */
  async next(): Promise<Uint8Array | undefined> {
    while (!this.isAbandoned) {
      const chunk = this.source.next(this.chunkBytes);
      if (chunk) this.takenBytes += chunk.length;
      else this.isExhausted = true;
      if (chunk?.length !== 0) return chunk;
      await new Promise<void>((resolve) => this.env.clock.defer(resolve));
    }
    return undefined;
  }

  /** A leader's state runs ahead of the commit index, and what is not committed must never become a snapshot. */
  async isValid(timeoutMs: number): Promise<boolean> {
    const { log, meta } = this;
    await this.env.turns.waitFor(() => this.isAbandoned || log.fateOf(meta) !== 'pending', timeoutMs);
    return !this.isAbandoned && log.fateOf(meta) === 'committed';
  }

  close(): void {
    if (!this.isClosed) this.source.close();
    this.isClosed = true;
  }
}
