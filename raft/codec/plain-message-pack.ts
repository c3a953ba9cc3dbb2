const MAX_DEPTH = 16;
const FIRST_WIDE_TOKEN = 0xc0;
const FIRST_NEGATIVE_TOKEN = 0xe0;
/** How msgpackr writes `undefined`: the one extension that is let through. */
const UNDEFINED_TOKEN = 0xd4;

/** Tokens that are followed by a fixed number of bytes: nil, booleans and numbers. */
// biome-ignore format: a table
const FIXED_BYTES = new Map([
  [0xc0, 0], [0xc2, 0], [0xc3, 0], [0xca, 4], [0xcb, 8],
  [0xcc, 1], [0xcd, 2], [0xce, 4], [0xcf, 8], [0xd0, 1], [0xd1, 2], [0xd2, 4], [0xd3, 8],
]);

/** Tokens that are followed by a count: of bytes (binary, text), of single values (list) or of pairs (map). */
// biome-ignore format: a table
const COUNTED = new Map<number, readonly [widthBytes: number, valuesPerUnit: number]>([
  [0xc4, [1, 0]], [0xc5, [2, 0]], [0xc6, [4, 0]], [0xd9, [1, 0]], [0xda, [2, 0]], [0xdb, [4, 0]],
  [0xdc, [2, 1]], [0xdd, [4, 1]], [0xde, [2, 2]], [0xdf, [4, 2]],
]);

/** Where `count` values that start at `start` end, or infinity if they are not all there, or not plain. */
function skipValues(bytes: Buffer, start: number, count: number, depth: number): number {
  if (depth > MAX_DEPTH) return Infinity;
  let at = start;
  for (let left = count; left > 0; left--) {
    if (at + left > bytes.length) return Infinity;
    const token = bytes[at++]!;
    if (token < 0x80 || token >= FIRST_NEGATIVE_TOKEN) continue;
    if (token < 0xa0) at = skipValues(bytes, at, (token & 0x0f) * (token < 0x90 ? 2 : 1), depth + 1);
    else if (token < FIRST_WIDE_TOKEN) at += token & 0x1f;
    else if (token === UNDEFINED_TOKEN) at += bytes[at] === 0 && bytes[at + 1] === 0 ? 2 : Infinity;
    else {
      const counted = COUNTED.get(token);
      if (!counted) at += FIXED_BYTES.get(token) ?? Infinity;
      else {
        const [widthBytes, values] = counted;
        if (at + widthBytes > bytes.length) return Infinity;
        const units = bytes.readUIntBE(at, widthBytes);
        at += widthBytes;
        at = values === 0 ? at + units : skipValues(bytes, at, units * values, depth + 1);
      }
    }
  }
  return at;
}

/**
 * Whether `bytes` is exactly one shallow value without extensions. msgpackr cannot switch its own extensions off, and
 * they compile code and regular expressions and build huge integers on the sender's word.
 */
export function isPlainMessagePack(bytes: Buffer): boolean {
  return skipValues(bytes, 0, 1, 0) === bytes.length;
}
