/** The state as it was when the source was made, however it changes meanwhile. */
export interface SnapshotSource {
  /** A chunk of about `maxBytes` at most, perhaps an empty one, or undefined at the end. */
  next(maxBytes: number): Uint8Array | undefined;
  close(): void;
}

export interface SnapshotSink {
  add(chunk: Buffer): void;
  finish(): void;
}

/** What the log replicates. */
export interface StateMachine {
  apply(data: Uint8Array): void;
  capture(): SnapshotSource;
  /** Throws the state away. A sink that gets no chunk leaves the state from before the first entry. */
  restore(): SnapshotSink;
}
