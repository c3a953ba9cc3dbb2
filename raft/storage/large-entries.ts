/** Smaller entries hold up no write for long. */
const MIN_BYTES = 1024 * 1024;

/**
 * Knows the largest entry that the log's store still holds. LevelDB copies an entry again when it makes a table of it
 * and at each compaction, and later writes may wait until it has copied the whole.
 */
export class LargeEntries {
  /** Indexes rise and sizes fall. An entry is forgotten once a later one is as large. */
  private entries: { readonly index: number; readonly sizeBytes: number }[] = [];

  get largestBytes(): number {
    return this.entries[0]?.sizeBytes ?? 0;
  }

  add(index: number, sizeBytes: number): void {
    if (sizeBytes < MIN_BYTES) return;
    this.entries = [...this.entries.filter((entry) => entry.sizeBytes > sizeBytes), { index, sizeBytes }];
  }

  dropBelow(index: number): void {
    this.entries = this.entries.filter((entry) => entry.index >= index);
  }
}
