export const MAX_JSON_DEPTH = 1000;

/** What a script can set through cjson's functions. Each is an integer, and a switch is 0 or 1. */
export const JSON_DEFAULTS = {
  sparseConvert: 0,
  sparseRatio: 2,
  sparseSafe: 10,
  encodeMaxDepth: MAX_JSON_DEPTH,
  decodeMaxDepth: MAX_JSON_DEPTH,
  precision: 14,
  keepBuffer: 1,
  /** 0 refuses, 1 writes them, and 2 writes null. */
  encodeInvalid: 0,
  decodeInvalid: 1,
};
export type JsonSettings = Readonly<typeof JSON_DEFAULTS>;
