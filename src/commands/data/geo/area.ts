/*
 * The shape of a geo search, and the ranges of scores that cover it. A score is a geohash, so each cell of the grid is
 * one range. A search reads the cell of its centre and the neighbours that it needs, and then tests each member's
 * distance.
 */

import {
  FINEST_LEVEL,
  interleave,
  MAX_LATITUDE,
  MAX_LONGITUDE,
  type Position,
  stripOf,
  stripStart,
} from './geohash.js';

/** The sphere on which Redis measures. */
const EARTH_RADIUS_METERS = 6372797.560856;
const HALF_EQUATOR_METERS = 20037726.37;
const RADIANS_PER_DEGREE = Math.PI / 180;

/** A circle or a box, with the distances from its centre to its edges. */
export interface Shape {
  readonly isBox: boolean;
  readonly halfWidthMeters: number;
  readonly halfHeightMeters: number;
}

/** Steps east and north, in the order in which Redis searches. It is the order of a reply that is not sorted. */
const NEIGHBOURS = [
  [0, 0],
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
  [1, 1],
  [-1, 1],
  [1, -1],
  [-1, -1],
] as const;

/** By the haversine formula. */
export function distanceMeters(a: Position, b: Position): number {
  const across = Math.sin((b.longitude * RADIANS_PER_DEGREE - a.longitude * RADIANS_PER_DEGREE) / 2);
  const from = a.latitude * RADIANS_PER_DEGREE;
  const to = b.latitude * RADIANS_PER_DEGREE;
  if (across === 0) return EARTH_RADIUS_METERS * Math.abs(to - from);
  const along = Math.sin((to - from) / 2);
  const haversine = along * along + Math.cos(from) * Math.cos(to) * across * across;
  return 2 * EARTH_RADIUS_METERS * Math.asin(Math.min(1, Math.sqrt(haversine)));
}

/** The distance from the centre, or undefined for a position outside the shape. */
export function distanceWithin(centre: Position, shape: Shape, position: Position): number | undefined {
  if (shape.isBox) {
    const corner = { longitude: centre.longitude, latitude: position.latitude };
    if (distanceMeters(corner, centre) > shape.halfHeightMeters) return undefined;
    if (distanceMeters(position, corner) > shape.halfWidthMeters) return undefined;
  }
  const meters = distanceMeters(centre, position);
  return shape.isBox || meters <= shape.halfWidthMeters ? meters : undefined;
}

/** Up to nine ranges of scores `[min, max)`: the centre's cell and those around it, on a grid to suit the shape. */
export function coveringRanges(centre: Position, shape: Shape): [number, number][] {
  const latitudeReach = shape.halfHeightMeters / EARTH_RADIUS_METERS / RADIANS_PER_DEGREE;
  const polewardEdge = (Math.abs(centre.latitude) + latitudeReach) * RADIANS_PER_DEGREE;
  const longitudeReach = shape.halfWidthMeters / EARTH_RADIUS_METERS / Math.cos(polewardEdge) / RADIANS_PER_DEGREE;
  const axesAt = (level: number): [Axis, Axis] => [
    new Axis(centre.longitude, longitudeReach, MAX_LONGITUDE, level),
    new Axis(centre.latitude, latitudeReach, MAX_LATITUDE, level),
  ];
  let level = levelFor(centre, shape);
  if (level > 1 && axesAt(level).some((axis) => axis.fallsShort)) level--;
  const [columns, rows] = axesAt(level);
  const cells = NEIGHBOURS.filter(([east, north]) => columns.needs(east) && rows.needs(north)).map(([east, north]) =>
    interleave(columns.strip(east), rows.strip(north)),
  );
  const scoresPerCell = 4 ** (FINEST_LEVEL - level);
  return [...new Set(cells)].map((cell) => [cell * scoresPerCell, (cell + 1) * scoresPerCell]);
}

/** A grid whose cells are wider than the shape's radius. They narrow towards the poles. */
function levelFor({ latitude }: Position, { isBox, halfWidthMeters, halfHeightMeters }: Shape): number {
  const radius = isBox ? Math.hypot(halfWidthMeters, halfHeightMeters) : halfWidthMeters;
  if (radius === 0) return FINEST_LEVEL;
  const narrowing = [66, 80].filter((degrees) => Math.abs(latitude) > degrees).length;
  const level = Math.ceil(Math.log2(HALF_EQUATOR_METERS / radius)) - 1 - narrowing;
  return Math.max(1, Math.min(FINEST_LEVEL, level));
}

/** The columns or the rows around a coordinate. */
class Axis {
  readonly #low: number;
  readonly #high: number;
  readonly #limit: number;
  readonly #level: number;
  readonly #middle: number;

  constructor(degrees: number, reachDegrees: number, limit: number, level: number) {
    this.#low = degrees - reachDegrees;
    this.#high = degrees + reachDegrees;
    this.#limit = limit;
    this.#level = level;
    this.#middle = stripOf(degrees, limit, level);
  }

  /** Whether the shape reaches beyond a neighbour. */
  get fallsShort(): boolean {
    return this.#start(this.strip(1) + 1) < this.#high || this.#start(this.strip(-1)) > this.#low;
  }

  /** Steps wrap around the world. */
  strip(step: number): number {
    return step === 0 ? this.#middle : (this.#middle + step) & (2 ** this.#level - 1);
  }

  needs(step: number): boolean {
    if (step === 0 || this.#level === 1) return true;
    return step < 0 ? this.#start(this.#middle) >= this.#low : this.#start(this.#middle + 1) <= this.#high;
  }

  #start(strip: number): number {
    return stripStart(strip, this.#limit, this.#level);
  }
}
