/** The state as it was when the source was made, however it changes meanwhile. */
export interface SnapshotSource {
  /** A chunk of about `maxBytes` at most, perhaps an empty one, or undefined at the end. */
  next(maxBytes: number): Uint8Array | undefined;
  /** What it keeps in memory because the state has changed, and frees as its chunks are taken. */
  readonly backlogBytes: number;
  /** The same for what it frees only at its end. */
  readonly pinnedBytes: number;
  close(): void;
}

export interface SnapshotSink {
  add(chunk: Buffer): void;
  finish(): void;
}

/** Tells a state machine when to stop in the middle of an entry. */
export interface ApplyLimit {
  /** The state is being rebuilt, and nothing relies on any of it. */
  readonly isRestoring: boolean;
  isReached(): boolean;
}

/** What the log replicates. */
export interface StateMachine {
  /**
   * The work of the changes since the last `restore`, whether they were applied or made by a leader. It is given as the
   * bytes of a log of small writes, or of a snapshot, that would take as long to load, and depends on no clock.
   */
  readonly workBytes: number;
  /** Returns false if it stopped at the limit. It is then given the same entry again, and goes on where it was. */
  apply(data: Uint8Array, limit: ApplyLimit): boolean;
  capture(): SnapshotSource;
  /** Throws the state away. A sink that gets no chunk leaves the state from before the first entry. */
  restore(): SnapshotSink;
}
