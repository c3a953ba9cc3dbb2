import type { SnapshotMeta } from '../core/entry.js';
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
  private readonly generation: number;
  private readonly source: SnapshotSource;
  private isClosed = false;

  constructor(
    private readonly log: RaftLog,
    private readonly applier: Applier,
    machine: StateMachine,
    private readonly env: Environment,
  ) {
    const { index, term, generation } = applier;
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

  /** A chunk that is not empty. Undefined at the end, or once it is abandoned. */
  async next(): Promise<Uint8Array | undefined> {
    while (!this.isAbandoned) {
      const chunk = this.source.next(this.chunkBytes);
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
