import { placeCommands } from '../geo/places.js';
import { searchCommands } from '../geo/search.js';
import { algebraCommands } from './algebra.js';
import { memberCommands } from './members.js';
import { popCommands } from './pops.js';
import { rangeCommands } from './range-commands.js';
import { samplingCommands } from './sampling.js';

/** Positions are scores, so the geo commands work on sorted sets too. */
export const sortedSetCommands = [
  ...memberCommands,
  ...rangeCommands,
  ...popCommands,
  ...algebraCommands,
  ...samplingCommands,
  ...placeCommands,
  ...searchCommands,
];
