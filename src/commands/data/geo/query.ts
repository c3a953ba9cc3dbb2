import type { SortedSet } from '../../../keyspace/sorted-sets/order.js';
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import { doubleAt } from '../sorted-sets/scores.js';
import type { Shape } from './area.js';
import { type Position, positionOfScore } from './geohash.js';
import { positionAt, unitAt } from './notation.js';

/** How a command names its centre: in `GEOSEARCH`'s options, or in the arguments after the key. */
export interface SearchForm {
  readonly centre: 'options' | 'position' | 'member';
  readonly mayStore: boolean;
}

const FLAGS = ['withdist', 'withhash', 'withcoord', 'any'] as const;

/** The arguments of a search. If the set is empty, a member as the centre is not looked up, and nothing is found. */
export class GeoQuery {
  centre: Position | undefined;
  shape: Shape | undefined;
  unitMeters = 1;
  readonly flags = new Set<(typeof FLAGS)[number]>();
  /** 1 for the nearest first, -1 for the farthest first, 0 for any order. */
  direction = 0;
  count = Number.POSITIVE_INFINITY;
  /** The argument that names the key for the result. */
  targetIndex: number | undefined;
  storesDistance = false;
  #origin: 'member' | 'position' | undefined;

  constructor(
    private readonly argv: Argv,
    private readonly set: SortedSet,
    form: SearchForm,
  ) {
    let next = this.#readFixedArguments(form);
    while (next < argv.count) {
      const used = this.#readCommonOption(next) || this.#readOwnOption(next, form);
      if (used === 0) throw new CommandError(SYNTAX_ERROR);
      next += used;
    }
    this.#checkCombination(form);
    if (this.direction === 0 && Number.isFinite(this.count) && !this.flags.has('any')) this.direction = 1;
  }

  /** How many values follow each member in the reply. */
  get detailCount(): number {
    return this.flags.size - (this.flags.has('any') ? 1 : 0);
  }

  /** Returns where the options start. */
  #readFixedArguments({ centre, mayStore }: SearchForm): number {
    if (centre === 'options') {
      if (mayStore) this.targetIndex = 1;
      return mayStore ? 3 : 2;
    }
    if (centre === 'position') {
      this.#readPosition(2);
      this.#readCircle(4);
      return 6;
    }
    this.#readMember(2);
    if (this.centre) this.#readCircle(3);
    return 5;
  }

  // The readers return the number of arguments that they used, the option's name included, or 0 if it is not theirs.

  #readCommonOption(index: number): number {
    const { argv } = this;
    const flag = FLAGS.find((name) => argv.is(index, name));
    if (flag) this.flags.add(flag);
    else if (argv.is(index, 'asc')) this.direction = 1;
    else if (argv.is(index, 'desc')) this.direction = -1;
    else if (this.#has(index, 'count', 1)) {
      this.count = argv.integer(index + 1);
      if (this.count <= 0) throw new CommandError('ERR COUNT must be > 0');
      return 2;
    } else return 0;
    return 1;
  }

  #readOwnOption(index: number, { centre, mayStore }: SearchForm): number {
    if (centre !== 'options') {
      if (!mayStore || !(this.#has(index, 'store', 1) || this.#has(index, 'storedist', 1))) return 0;
      this.storesDistance = this.argv.is(index, 'storedist');
      this.targetIndex = index + 1;
      return 2;
    }
    if (this.#has(index, 'frommember', 1) && this.#origin !== 'position') return this.#readMember(index + 1);
    if (this.#has(index, 'fromlonlat', 2) && this.#origin !== 'member') return this.#readPosition(index + 1);
    if (this.#has(index, 'byradius', 2) && this.shape?.isBox !== true) return this.#readCircle(index + 1);
    if (this.#has(index, 'bybox', 3) && this.shape?.isBox !== false) return this.#readBox(index + 1);
    if (!mayStore || !this.argv.is(index, 'storedist')) return 0;
    this.storesDistance = true;
    return 1;
  }

  #has(index: number, option: string, valueCount: number): boolean {
    return index + valueCount < this.argv.count && this.argv.is(index, option);
  }

  #readMember(index: number): number {
    const { argv } = this;
    const score = this.set.scoreOf(argv.buffer, argv.start(index), argv.end(index));
    if (!Number.isNaN(score)) this.centre = positionOfScore(score);
    else if (this.set.size > 0) throw new CommandError('ERR could not decode requested zset member');
    this.#origin = 'member';
    return 2;
  }

  #readPosition(index: number): number {
    this.centre = positionAt(this.argv, index);
    this.#origin = 'position';
    return 3;
  }

  #readCircle(index: number): number {
    const radius = doubleAt(this.argv, index, 'ERR need numeric radius');
    if (radius < 0) throw new CommandError('ERR radius cannot be negative');
    this.#setShape(false, radius, radius, index + 1);
    return 3;
  }

  #readBox(index: number): number {
    const width = doubleAt(this.argv, index, 'ERR need numeric width');
    const height = doubleAt(this.argv, index + 1, 'ERR need numeric height');
    if (width < 0 || height < 0) throw new CommandError('ERR height or width cannot be negative');
    this.#setShape(true, width / 2, height / 2, index + 2);
    return 4;
  }

  #setShape(isBox: boolean, halfWidth: number, halfHeight: number, unitIndex: number): void {
    this.unitMeters = unitAt(this.argv, unitIndex);
    this.shape = {
      isBox,
      halfWidthMeters: halfWidth * this.unitMeters,
      halfHeightMeters: halfHeight * this.unitMeters,
    };
  }

  #checkCombination({ centre }: SearchForm): void {
    if (this.targetIndex !== undefined && this.detailCount > 0) {
      const subject = centre === 'options' ? 'GEOSEARCHSTORE' : 'STORE option in GEORADIUS';
      throw new CommandError(`ERR ${subject} is not compatible with WITHDIST, WITHHASH and WITHCOORD options`);
    }
    if (centre === 'options' && !(this.#origin && this.shape)) {
      const choices = this.#origin ? 'BYRADIUS and BYBOX' : 'FROMMEMBER or FROMLONLAT';
      throw new CommandError(`ERR exactly one of ${choices} can be specified for ${this.argv.excerpt(0)}`);
    }
    if (this.flags.has('any') && !Number.isFinite(this.count)) {
      throw new CommandError('ERR the ANY argument requires COUNT argument');
    }
  }
}
