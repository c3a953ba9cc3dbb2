export const MAX_JSON_DEPTH = 1000;
/** A table whose metatable has this field is an array, even if it is empty. */
export const ARRAY_MARK = '__is_cjson_array';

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
  marksArrays: 0,
};
export type JsonSettings = Readonly<typeof JSON_DEFAULTS>;
