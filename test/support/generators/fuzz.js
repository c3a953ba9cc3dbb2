/**
 * Options for `fc.assert`. Runs are few and seeded alike by default, so that CI is quick and repeatable.
 * `FUZZ_RUNS=100000` searches for long from a fresh seed; `FUZZ_SEED=N` replays the seed that a failure printed.
 */
export function fuzzOptions(defaultRuns) {
  const numRuns = integerFromEnvironment('FUZZ_RUNS');
  if (numRuns !== undefined && numRuns < 1) throw new Error('FUZZ_RUNS must be at least 1');
  const seed = integerFromEnvironment('FUZZ_SEED') ?? (numRuns === undefined ? 1 : Date.now() % 2 ** 31);
  return { numRuns: numRuns ?? defaultRuns, seed };
}

function integerFromEnvironment(name) {
  const text = process.env[name];
  if (text === undefined || text === '') return undefined;
  if (!/^-?\d+$/.test(text)) throw new Error(`${name} must be an integer, not '${text}'`);
  return Number(text);
}
