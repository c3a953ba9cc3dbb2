/*
 * How often a command took how long, in buckets that are a thirty-second of their size wide. A duration's bucket is its
 * highest six bits and their position, so counting one takes no search and no allocation.
 */

const STEP_BITS = 5;
const STEPS = 1 << STEP_BITS;
const TICKS_PER_US = 32;
/** About 67 s. A longer duration counts as this. */
const MAX_TICKS = 2 ** 31 - 1;
const BUCKET_COUNT = bucketOf(MAX_TICKS) + 1;

function bucketOf(ticks: number): number {
  const shift = 31 - STEP_BITS - Math.clz32(ticks | STEPS);
  return (shift << STEP_BITS) + (ticks >>> shift);
}

/** Every duration in the bucket is below this. */
function endUsOf(bucket: number): number {
  const shift = Math.max(0, (bucket >>> STEP_BITS) - 1);
  return ((bucket - (shift << STEP_BITS) + 1) * 2 ** shift) / TICKS_PER_US;
}

export class DurationHistogram {
  private readonly counts = new Float64Array(BUCKET_COUNT);

  get total(): number {
    return this.counts.reduce((sum, count) => sum + count, 0);
  }

  add(durationUs: number): void {
    const ticks = durationUs * TICKS_PER_US;
    this.counts[bucketOf(ticks < MAX_TICKS ? ticks | 0 : MAX_TICKS)]!++;
  }

  /** The durations that these percentages of the calls stayed below. It must not be empty. */
  percentilesUs(percents: readonly number[]): number[] {
    const { counts, total } = this;
    return percents.map((percent) => {
      let left = Math.max(1, Math.ceil((percent * total) / 100));
      let bucket = 0;
      for (; left > counts[bucket]!; bucket++) left -= counts[bucket]!;
      return endUsOf(bucket);
    });
  }

  /** For each power of two at which the number rises: how many calls took less than that many microseconds. */
  cumulative(): [belowUs: number, calls: number][] {
    const byBound = new Map<number, number>();
    let calls = 0;
    this.counts.forEach((count, bucket) => {
      calls += count;
      if (count > 0) byBound.set(2 ** Math.max(0, Math.ceil(Math.log2(endUsOf(bucket)))), calls);
    });
    return [...byBound];
  }
}
