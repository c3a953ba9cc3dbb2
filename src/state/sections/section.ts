import type { Executor } from '../../commands/executor.js';
import type { Keyspace } from '../../keyspace/keyspace.js';

/** The keys, which commands change. A section may change them too, as a slot move does. */
export interface KeyState {
  readonly keyspace: Keyspace;
  readonly executor: Executor;
}

/** Bytes of unfinished keys, with the name of the move or the load that they belong to. */
export interface NamedChunk {
  readonly name: string;
  readonly chunk: Buffer;
}

/** A section's share of a snapshot. It uses whichever of the three forms suit it. */
export interface Captured<Change> {
  /** Small fields, for the snapshot's first chunk. They come back through `restoreHead`. */
  readonly head?: object;
  /** Changes that build the section from empty. They come back through `apply`. */
  readonly changes?: readonly Change[];
  /** They come back through `restoreChunk`. */
  readonly chunks?: readonly NamedChunk[];
}

/**
 * One kind of replicated state other than keys, with all that the log and snapshots need to know of it. `Fields` become
 * fields of `ReplicatedState`. `Others` are the fields of other sections that this one uses.
 *
 * To add a kind, write its section and list it in sections.ts. An older version cannot read its changes, so log them only
 * from a new feature level on, and capture nothing while the section is empty.
 */
export interface Section<Fields, Change extends { readonly type: string }, Others = unknown> {
  /** The empty state. `previous` is there when a snapshot is about to take its place. */
  create(previous?: Fields): Fields;
  readonly changeTypes: readonly Change['type'][];
  /** Checks a change that has one of those types. Throws MalformedError. */
  decode(value: unknown): Change;
  /** Runs on the leader before the change is logged, and on the others in replay. `bytes` are logged with the change. */
  apply(state: Fields & Others & KeyState, change: Change, bytes: Buffer): void;
  /** What it returns must not follow later changes, since a snapshot is written while writes go on. */
  capture(state: Fields & KeyState): Captured<Change>;
  restoreHead?(state: Fields & Others & KeyState, head: Readonly<Record<string, unknown>>): void;
  /** Returns whether the chunk was one of this section's. */
  restoreChunk?(state: Fields & KeyState, chunk: NamedChunk): boolean;
  /** All keys have just been flushed. */
  onFlush?(state: Fields & Others & KeyState): void;
}
