/*
 * A position is stored as a score: the world is cut into 2^26 columns and rows, whose numbers are interleaved bit by
 * bit, the column's above the row's. So every cell of a coarser grid is one range of scores.
 *
 * Redis's replies show the last bit of each result, so the order of the floating-point operations here matters.
 */

export interface Position {
  readonly longitude: number;
  readonly latitude: number;
}

export const MAX_LONGITUDE = 180;
/** Where the Web Mercator projection ends. */
export const MAX_LATITUDE = 85.05112878;
export const FINEST_LEVEL = 26;

const BASE_32 = '0123456789bcdefghjkmnpqrstuvwxyz';
const WORD = 2 ** 32;

/** The column or row of a coordinate, when `[-limit, limit]` is cut into `2^level` strips. */
export function stripOf(degrees: number, limit: number, level: number): number {
  return Math.floor(((degrees + limit) / (2 * limit)) * 2 ** level);
}

/** The coordinate at which a column or row starts. */
export function stripStart(strip: number, limit: number, level: number): number {
  return -limit + (strip / 2 ** level) * (2 * limit);
}

export function interleave(column: number, row: number): number {
  const half = (shift: number) => 2 * spread((column >>> shift) & 0xffff) + spread((row >>> shift) & 0xffff);
  return half(16) * WORD + half(0);
}

export function scoreOfPosition({ longitude, latitude }: Position, maxLatitude = MAX_LATITUDE): number {
  return interleave(stripOf(longitude, MAX_LONGITUDE, FINEST_LEVEL), stripOf(latitude, maxLatitude, FINEST_LEVEL));
}

/** The centre of the score's cell. A score that is no geohash still gives some position in the world. */
export function positionOfScore(score: number): Position {
  const bits = Math.trunc(score);
  const high = Math.floor(bits / WORD) | 0;
  const low = bits | 0;
  const strip = (shift: number) => gather(high >>> shift) * 2 ** 16 + gather(low >>> shift);
  return { longitude: centreOf(strip(1), MAX_LONGITUDE), latitude: centreOf(strip(0), MAX_LATITUDE) };
}

/** The standard geohash, whose rows reach the poles. It has 11 characters, of which the last is always 0. */
export function geohashText(position: Position): string {
  const bits = scoreOfPosition(position, 90);
  let text = '';
  for (let shift = 47; shift > 0; shift -= 5) text += BASE_32[Math.floor(bits / 2 ** shift) % 32];
  return `${text}0`;
}

function centreOf(strip: number, limit: number): number {
  return Math.min(limit, (stripStart(strip, limit, FINEST_LEVEL) + stripStart(strip + 1, limit, FINEST_LEVEL)) / 2);
}

/** Moves bit n of a 16-bit number to bit 2n. */
function spread(bits: number): number {
  let result = 0;
  for (let n = 0; n < 16; n++) result |= (bits & (1 << n)) << n;
  return result;
}

/** Moves bit 2n of a word to bit n, and drops the odd bits. */
function gather(bits: number): number {
  let result = 0;
  for (let n = 0; n < 16; n++) result |= (bits >>> n) & (1 << n);
  return result;
}
