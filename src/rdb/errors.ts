/** Bytes that are no value, or a value that cannot be held. The message names the cause and quotes no data. */
export class RdbError extends Error {}

/** A payload whose version is too new or whose checksum is wrong. Nothing of it was read. */
export class RdbFooterError extends RdbError {}

/** A value that was read to its end, and has no member. Redis skips it in a file. */
export class EmptyCollectionError extends RdbError {}

/** An append-only file, or a part of one. It is no snapshot of all the data, even where it reads as one. */
export class AppendOnlyFileError extends RdbError {
  /** `evidence` completes "it…". */
  constructor(evidence: string) {
    super(
      `it ${evidence}. Start Redis on its append-only files, and import with --from, or run SAVE and import the dump.rdb`,
    );
  }
}
