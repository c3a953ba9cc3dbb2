import { simulate } from './simulation.js';

const SHOWN_LINES = 40;

/** Runs a seed, and resolves to plain data: its rare `paths`, and its `counts` or else its `failure` and `lastLines`. */
export async function reportOn(seed, onLine) {
  const { world, counts, error } = await simulate(seed, onLine);
  const flags = `--seed ${seed}${process.env.SIMULATE_LEASES ? ' --lease' : ''} --trace`;
  const failure = error && `seed ${seed} failed: ${error.message}\nreplay it: npm run simulate -- ${flags}`;
  return { paths: [...world.reached.keys()], counts, failure, lastLines: error && world.lines.slice(-SHOWN_LINES) };
}
