// Positions are scores, so the geo commands work on sorted sets.
import type { Argv } from '../../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../../protocol/errors.js';
import type { Call } from '../../call.js';
import { family } from '../../definition.js';
import { expectSteps } from '../expected-steps.js';
import { readsKey, updatesKey } from '../key-flags.js';
import { scoreOfArgument, sortedSetAt } from '../sorted-sets/lookups-and-replies.js';
import { addMembers, addOptionAt, CH, NX, XX } from '../sorted-sets/members.js';
import { distanceMeters } from './area.js';
import { geohashText, type Position, positionOfScore, scoreOfPosition } from './geohash.js';
import { positionAt, replyDistance, replyPosition, unitAt } from './notation.js';

function scoreAt(argv: Argv, index: number): number {
  return scoreOfPosition(positionAt(argv, index));
}

function geoadd(call: Call): void {
  const { argv } = call;
  let options = 0;
  let first = 2;
  while (addOptionAt(argv, first) & (NX | XX | CH)) options |= addOptionAt(argv, first++);
  const words = argv.count - first;
  if (words === 0 || words % 3 !== 0 || (options & NX && options & XX)) throw new CommandError(SYNTAX_ERROR);
  addMembers(call, options, first, 3, scoreAt);
}

/** Of the members in the arguments `[2, end)`. */
function positionsOf(call: Call, end: number): (Position | undefined)[] {
  const set = sortedSetAt(call, 1);
  expectSteps(call, end);
  return Array.from({ length: end - 2 }, (_, i) => {
    const score = scoreOfArgument(call, set, 2 + i);
    return Number.isNaN(score) ? undefined : positionOfScore(score);
  });
}

function geopos(call: Call): void {
  const { argv, reply } = call;
  reply.array(argv.count - 2);
  for (const position of positionsOf(call, argv.count)) {
    if (position) replyPosition(reply, position);
    else reply.nilArray();
  }
}

function geohash(call: Call): void {
  call.reply.value(positionsOf(call, call.argv.count).map((position) => position && geohashText(position)));
}

function geodist(call: Call): void {
  const { argv, reply } = call;
  if (argv.count > 5) throw new CommandError(SYNTAX_ERROR);
  const unitMeters = argv.count === 5 ? unitAt(argv, 4) : 1;
  const [a, b] = positionsOf(call, 4);
  if (a && b) replyDistance(reply, distanceMeters(a, b) / unitMeters);
  else reply.nil();
}

export const geoPlaceCommands = family('geo', [
  {
    ...updatesKey,
    name: 'geoadd',
    arity: -5,
    summary: 'Adds members to a sorted set, scored by their positions.',
    run: geoadd,
  },
  { ...readsKey, name: 'geopos', arity: -2, summary: 'Returns the longitudes and latitudes of members.', run: geopos },
  { ...readsKey, name: 'geohash', arity: -2, summary: 'Returns the standard geohashes of members.', run: geohash },
  { ...readsKey, name: 'geodist', arity: -4, summary: 'Returns the distance between two members.', run: geodist },
]);
