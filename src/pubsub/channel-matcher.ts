import { matchesGlob } from '../commands/patterns.js';
import { KeyHasher } from '../keyspace/key-hash.js';
import { NO_CELL } from '../memory/cells.js';
import type { Name, NameTable } from '../memory/name-table.js';

/** How many bytes are compared or copied in one step of `expectWork`. */
export const BYTES_PER_STEP = 1024;

/** Finds channels and patterns in tables of names, and announces the work of that. */
export class ChannelMatcher {
  private hasher: KeyHasher | undefined;
  private readonly announcer = {
    expectBytes: (bytes: number) => this.expectWork(1 + Math.floor(bytes / BYTES_PER_STEP)),
  };

  constructor(
    private readonly random: () => number,
    readonly expectWork: (steps: number) => void,
  ) {}

  hash(name: Buffer): number {
    this.hasher ??= new KeyHasher(this.random);
    return this.hasher.hash(name, 0, name.length);
  }

  find<T>(table: NameTable<T>, name: Buffer): Name {
    return table.size === 0 ? NO_CELL : table.find(this.hash(name), name, 0, name.length);
  }

  /** Visits the patterns that match the channel. */
  forEachPattern<T>(patterns: NameTable<T>, channel: Buffer, visit: (pattern: Name) => void): void {
    if (patterns.size === 0) return;
    this.expectWork(patterns.size);
    for (let name = patterns.firstName; name !== NO_CELL; name = patterns.nextName(name))
      if (matchesGlob(this.announcer, patterns.bytesOf(name), channel)) visit(name);
  }

  /** Visits the names that match the pattern, or all. The bytes of each are valid during its call only. */
  forEachName<T>(table: NameTable<T>, pattern: Buffer | undefined, visit: (bytes: Buffer, name: Name) => void): void {
    this.expectWork(table.size);
    for (let name = table.firstName; name !== NO_CELL; name = table.nextName(name)) {
      const bytes = table.bytesOf(name);
      if (!pattern) this.expectWork(1);
      if (!pattern || matchesGlob(this.announcer, pattern, bytes)) visit(bytes, name);
    }
  }
}
