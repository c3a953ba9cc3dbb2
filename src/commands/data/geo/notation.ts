import type { Argv } from '../../../protocol/argv.js';
import { CommandError } from '../../../protocol/errors.js';
import type { ReplyWriter } from '../../../protocol/reply-writer.js';
import { doubleAt } from '../sorted-sets/scores.js';
import { MAX_LATITUDE, MAX_LONGITUDE, type Position } from './geohash.js';

const METERS_PER_UNIT = new Map([
  ['m', 1],
  ['km', 1000],
  ['ft', 0.3048],
  ['mi', 1609.34],
]);

/** Reads a longitude and the latitude after it. */
export function positionAt(argv: Argv, index: number): Position {
  const longitude = doubleAt(argv, index);
  const latitude = doubleAt(argv, index + 1);
  if (Math.abs(longitude) > MAX_LONGITUDE || Math.abs(latitude) > MAX_LATITUDE) {
    throw new CommandError(`ERR invalid longitude,latitude pair ${fixed(longitude, 6)},${fixed(latitude, 6)}`);
  }
  return { longitude, latitude };
}

/** Reads a unit, as its length in meters. */
export function unitAt(argv: Argv, index: number): number {
  const meters = METERS_PER_UNIT.get(argv.keyword(index));
  if (meters === undefined) throw new CommandError('ERR unsupported unit provided. please use M, KM, FT, MI');
  return meters;
}

export function replyPosition(reply: ReplyWriter, { longitude, latitude }: Position): void {
  reply.array(2);
  for (const degrees of [longitude, latitude]) reply.doubleText(fixed(degrees, 17).replace(/\.?0+$/, ''));
}

export function replyDistance(reply: ReplyWriter, distance: number): void {
  reply.bulkText(fixed(distance, 4));
}

/** As C's `%f` prints. */
function fixed(value: number, decimals: number): string {
  const sign = value < 0 || Object.is(value, -0) ? '-' : '';
  const magnitude = Math.abs(value);
  if (magnitude === Number.POSITIVE_INFINITY) return `${sign}inf`;
  if (magnitude >= 1e21) return `${sign}${BigInt(magnitude)}.${'0'.repeat(decimals)}`;
  // A tie is an odd multiple of this power of two. C rounds it to the even digit, and `toFixed` rounds it up.
  const isTie = (magnitude * 2 ** (decimals + 1)) % 2 === 1;
  const cut = isTie ? magnitude.toFixed(decimals + 1).slice(0, -1) : '';
  return sign + (/[02468]$/.test(cut) ? cut : magnitude.toFixed(decimals));
}
