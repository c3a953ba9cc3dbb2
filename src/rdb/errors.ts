/** Bytes that are no value, or a value that cannot be held. The message names the cause and quotes no data. */
export class RdbError extends Error {}

/** A payload whose version is too new or whose checksum is wrong. Nothing of it was read. */
export class RdbFooterError extends RdbError {}

/** A value that was read to its end, and has no member. Redis skips it in a file. */
export class EmptyCollectionError extends RdbError {}

/** A part of an append-only file. It is no snapshot of all the data, even where it reads as one. */
export class AppendOnlyFileError extends RdbError {
  /** `evidence` completes "it…". */
  constructor(evidence: string, whole = 'appendonlydir') {
    super(`it ${evidence}. Import all the parts together instead, with --rdb ${whole}`);
  }
}
