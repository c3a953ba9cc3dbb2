import type { Arena, Ref } from './arena.js';
import { NO_REGION } from './page-table.js';

/** How many reads can be planned at once. */
export const MAX_PLANNED_READS = 32;
/** In a line of the processor's cache. */
const LINE_WORDS = 16;

/**
 * Reads words of the arena that are unlikely to be in the processor's cache. The processor overlaps the misses of only
 * those reads that are a few instructions apart, so all the addresses are worked out first. With a cold cache, that
 * took a tenth off the replay of a `SET`.
 */
export class ArenaReads {
  count = 0;
  /** What each planned word held, after `run`. */
  readonly results = new Int32Array(MAX_PLANNED_READS);
  /** What has no other use is summed here, or the compiler would drop the reads. */
  sum = 0;
  readonly #regions: Int32Array[] = [];
  readonly #places = new Int32Array(MAX_PLANNED_READS);

  constructor(private readonly arena: Arena) {}

  plan(ref: Ref, field: number): void {
    this.#regions[this.count] = this.arena.region(ref).words;
    this.#places[this.count++] = this.arena.wordOf(ref) + field;
  }

  /** Does the planned reads, and returns how many they were. With `isWide`, the next 128 bytes after each come too. */
  run(isWide: boolean): number {
    const { count, results } = this;
    const regions = this.#regions;
    const places = this.#places;
    let sum = 0;
    for (let i = 0; i < count; i++) {
      const words = regions[i]!;
      const at = places[i]!;
      results[i] = words[at]!;
      if (isWide && at + 2 * LINE_WORDS < words.length)
        sum ^= words[at + LINE_WORDS]! ^ words[at + 2 * LINE_WORDS - 1]!;
      // A region that the arena gives up must not be kept alive.
      regions[i] = NO_REGION.words;
    }
    this.sum = sum & 0xffff;
    this.count = 0;
    return count;
  }
}
