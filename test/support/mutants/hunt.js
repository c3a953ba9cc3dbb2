// A child of main.js, with a bug planted. It runs seeds until a check fails, and sends `{ seed, check }` or `{}`.
import { AssertionError } from 'node:assert';
import { simulate } from '../simulator/simulation.js';

/** The check that failed, of the simulator's or a node's own. An edit that merely throws has not been caught. */
function checkBehind(error) {
  if (error instanceof AssertionError) return error.message.split('\n')[0];
  // A check that fails within a node's turn arrives as the cause of that node's failure.
  if (error.cause instanceof Error) return checkBehind(error.cause);
  return /broken invariant: .*/.exec(error.message)?.[0];
}

async function hunt(firstSeed, count) {
  for (let seed = firstSeed; seed < firstSeed + count; seed++) {
    const { error } = await simulate(seed);
    const check = error && checkBehind(error);
    if (check) return { seed, check };
  }
  return {};
}

process.send(await hunt(...process.argv.slice(2).map(Number)), () => process.exit());
