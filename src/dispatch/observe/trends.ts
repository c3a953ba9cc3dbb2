import type { Clock } from '../../../raft/runtime/clock.js';
import type { Stats } from '../../commands/stats.js';
import type { Client } from '../../connection/client.js';

/** As in Redis, a rate is that of the last 1.6 s or so. */
const SAMPLE_INTERVAL_MS = 100;
const RATE_WINDOW_MS = 1600;
const BUFFER_INTERVAL_MS = 1000;
const BUFFER_SAMPLES = 8;

type Counters = Pick<Stats, 'commandsProcessed' | 'inputBytes' | 'outputBytes' | 'turns'>;
type Buffers = Pick<Client, 'inputBytes' | 'outputBytes'>;

/** What `INFO` says of the past: recent rates, the peak of memory, and the largest recent buffers of clients. */
export class Trends {
  peakBytes = 0;
  peakAtWallMs: number;
  /** Oldest first. */
  private samples: (Counters & { readonly atMs: number })[] = [];
  private sampleDueMs = 0;
  private readonly buffers: Buffers[] = [];
  private buffersDueMs = 0;

  constructor(
    private readonly stats: Stats,
    private readonly clients: ReadonlySet<Buffers>,
    private readonly clock: Pick<Clock, 'wallMs'>,
  ) {
    this.peakAtWallMs = clock.wallMs();
    stats.onReset(() => {
      this.samples = [];
    });
  }

  /** Called in every turn, once its commands have run. */
  review(nowMs: number, usedBytes = 0): void {
    this.stats.turns++;
    this.noteUsed(usedBytes);
    if (nowMs >= this.sampleDueMs) this.sample(nowMs);
  }

  noteUsed(usedBytes: number): void {
    if (usedBytes <= this.peakBytes) return;
    this.peakBytes = usedBytes;
    this.peakAtWallMs = this.clock.wallMs();
  }

  perSecond(counter: keyof Counters): number {
    const [first, last] = [this.samples[0], this.samples.at(-1)];
    return first && last && first !== last ? (1000 * (last[counter] - first[counter])) / (last.atMs - first.atMs) : 0;
  }

  get largestBuffers(): Buffers {
    return largestOf([...this.buffers, largestOf(this.clients)]);
  }

  private sample(nowMs: number): void {
    const { samples, buffers } = this;
    const { commandsProcessed, inputBytes, outputBytes, turns } = this.stats;
    this.sampleDueMs = nowMs + SAMPLE_INTERVAL_MS;
    samples.push({ atMs: nowMs, commandsProcessed, inputBytes, outputBytes, turns });
    while (samples.length > 2 && nowMs - samples[1]!.atMs >= RATE_WINDOW_MS) samples.shift();
    if (nowMs < this.buffersDueMs) return;
    this.buffersDueMs = nowMs + BUFFER_INTERVAL_MS;
    if (buffers.push(largestOf(this.clients)) > BUFFER_SAMPLES) buffers.shift();
  }
}

function largestOf(all: Iterable<Buffers>): Buffers {
  const largest = { inputBytes: 0, outputBytes: 0 };
  for (const { inputBytes, outputBytes } of all) {
    largest.inputBytes = Math.max(largest.inputBytes, inputBytes);
    largest.outputBytes = Math.max(largest.outputBytes, outputBytes);
  }
  return largest;
}
