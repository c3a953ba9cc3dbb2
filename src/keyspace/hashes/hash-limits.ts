export interface HashLimits {
  readonly hashMaxListpackEntries: number;
  readonly hashMaxListpackValue: number;
}

/** The default of `hash-max-listpack-entries`. */
export const MAX_REPACKED_FIELDS = 512;

/** A field's deadline has 48 bits, as in Redis. */
export const FIELD_DEADLINE_BYTES = 6;
export const MAX_FIELD_DEADLINE_MS = 2 ** (8 * FIELD_DEADLINE_BYTES) - 1;
