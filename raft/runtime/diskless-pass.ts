import type { NodeId } from '../core/membership.js';
import type { Capture } from './capture.js';
import type { Environment } from './environment.js';
import { BROKEN, type SnapshotFeed } from './snapshot-feed.js';

/** How far the fastest follower may be ahead of the slowest. */
const MAX_LEAD_CHUNKS = 64;
/** How long in all one follower may keep the others waiting. */
const STRAGGLER_ELECTION_TIMEOUTS = 2;
/** How long the end of a pass waits for its index to commit. */
const COMMIT_ELECTION_TIMEOUTS = 5;

interface Reader {
  readonly peer: NodeId;
  nextChunk: number;
  heldUpMs: number;
}

/** One walk over the leader's memory, whose chunks go to several followers. The fastest of them sets the pace. */
export class DisklessPass {
  private readonly readers = new Set<Reader>();
  /** Those that some reader has yet to take, from number `firstChunk` on. */
  private readonly chunks: Uint8Array[] = [];
  private firstChunk = 0;
  private heldBytes = 0;
  private end: 'valid' | 'broken' | undefined;
  private producing: Promise<void> | undefined;

  /** `onStraggler` is told of a follower that is dropped for its slowness. */
  constructor(
    private readonly capture: Capture,
    private readonly onStraggler: (peer: NodeId) => void,
    private readonly env: Environment,
  ) {}

  /** Every follower must have its feed before the first chunk is read. */
  feedFor(peer: NodeId): SnapshotFeed {
    const reader = { peer, nextChunk: 0, heldUpMs: 0 };
    this.readers.add(reader);
    return {
      meta: this.capture.meta,
      origin: 'memory',
      next: () => this.read(reader),
      close: async () => this.drop(reader),
    };
  }

  get isOver(): boolean {
    return this.capture.isAbandoned;
  }

  get keptBytes(): number {
    return this.capture.keptBytes;
  }

  /** Drops every follower as too slow. */
  giveUp(): void {
    this.env.noteRarePath('snapshot given up for its memory');
    for (const reader of [...this.readers]) {
      this.drop(reader);
      this.onStraggler(reader.peer);
    }
  }

  private get isFull(): boolean {
    return this.heldBytes >= MAX_LEAD_CHUNKS * this.capture.chunkBytes;
  }

  private async read(reader: Reader): ReturnType<SnapshotFeed['next']> {
    while (this.readers.has(reader) && this.end !== 'broken') {
      const chunk = this.chunks[reader.nextChunk - this.firstChunk];
      if (chunk) {
        reader.nextChunk++;
        this.dropTakenChunks();
        return chunk;
      }
      if (this.end) return undefined;
      this.producing ??= (this.isFull ? this.awaitStragglers() : this.produce()).finally(() => {
        this.producing = undefined;
      });
      await this.producing;
    }
    return BROKEN;
  }

  private async produce(): Promise<void> {
    const chunk = await this.capture.next();
    if (chunk) {
      this.chunks.push(chunk);
      this.heldBytes += chunk.length;
    } else {
      // If the majority has shrunk since the start, the commit may be waiting for these very followers.
      const timeoutMs = COMMIT_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs;
      this.end = (await this.capture.isValid(timeoutMs)) ? 'valid' : 'broken';
    }
  }

  private async awaitStragglers(): Promise<void> {
    const { clock, settings, turns } = this.env;
    const { firstChunk } = this;
    const stragglers = [...this.readers].filter(({ nextChunk }) => nextChunk === firstChunk);
    const timeoutMs = STRAGGLER_ELECTION_TIMEOUTS * settings.electionTimeoutMs;
    const startMs = clock.monotonicMs();
    const leftMs = timeoutMs - Math.min(...stragglers.map(({ heldUpMs }) => heldUpMs));
    const hasMoved = await turns.waitFor(() => this.firstChunk > firstChunk, leftMs);
    for (const straggler of stragglers) {
      straggler.heldUpMs += clock.monotonicMs() - startMs;
      if (!this.readers.has(straggler) || (hasMoved && straggler.heldUpMs < timeoutMs)) continue;
      this.drop(straggler);
      this.onStraggler(straggler.peer);
    }
  }

  private drop(reader: Reader): void {
    this.readers.delete(reader);
    this.dropTakenChunks();
    if (this.readers.size === 0) this.capture.close();
  }

  private dropTakenChunks(): void {
    const wantedChunk = Math.min(...[...this.readers].map(({ nextChunk }) => nextChunk));
    for (; this.firstChunk < wantedChunk && this.chunks.length > 0; this.firstChunk++)
      this.heldBytes -= this.chunks.shift()!.length;
    this.env.turns.wake();
  }
}
