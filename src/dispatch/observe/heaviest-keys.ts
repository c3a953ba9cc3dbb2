const MAX_KEYS = 1024;

interface Entry {
  /** All that was added since the key last came in. */
  weight: number;
  /** The same, less what each pruning has taken. */
  credit: number;
}

/**
 * Finds the keys with the most weight among any number of them, in bounded memory (Misra and Gries's method). When the
 * table is full, every key loses the median credit, and those that have none left go. Each pruning takes that much from
 * half of the table, so no key loses more than a 512th of all the weight. A heavier key is sure to stay.
 */
export class HeaviestKeys {
  private readonly entries = new Map<string, Entry>();

  add(key: string, weight: number): void {
    const entry = this.entries.get(key);
    if (entry) {
      entry.weight += weight;
      entry.credit += weight;
      return;
    }
    this.entries.set(key, { weight, credit: weight });
    if (this.entries.size >= MAX_KEYS) this.prune();
  }

  /** Heaviest first. A weight is never too high, and is exact unless the key was once pruned. */
  top(count: number): [key: string, weight: number][] {
    const all = Array.from(this.entries, ([key, { weight }]): [string, number] => [key, weight]);
    return all.sort((a, b) => b[1] - a[1]).slice(0, count);
  }

  private prune(): void {
    const median = Float64Array.from(this.entries.values(), ({ credit }) => credit).sort()[MAX_KEYS / 2]!;
    for (const [key, entry] of this.entries) {
      entry.credit -= median;
      if (entry.credit <= 0) this.entries.delete(key);
    }
  }
}
