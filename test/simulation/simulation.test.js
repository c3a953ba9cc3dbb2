// The share of the random runs that every change must pass.
import assert from 'node:assert/strict';
import { RARE_PATHS } from '../support/simulator/rare-paths.js';
import { reportOn } from '../support/simulator/seed-report.js';
import { simulate } from '../support/simulator/simulation.js';

/** A path that one seed in thirty reaches is missed by all of these once in 25,000 changes. */
const SEEDS = 300;
const SEEDS_PER_TEST = 25;
const TIMEOUT_MS_PER_SEED = 60_000;

describe('the simulator', function () {
  this.timeout(SEEDS_PER_TEST * TIMEOUT_MS_PER_SEED);
  const reports = new Map();

  async function runOnce(seed) {
    if (!reports.has(seed)) reports.set(seed, await reportOn(seed));
    return reports.get(seed);
  }

  for (let first = 1; first <= SEEDS; first += SEEDS_PER_TEST) {
    it(`finds no fault in seeds ${first} to ${first + SEEDS_PER_TEST - 1}`, async () => {
      for (let seed = first; seed < first + SEEDS_PER_TEST; seed++) {
        const { failure, counts } = await runOnce(seed);
        assert.ifError(failure);
        assert.ok(counts.ok > 0, `seed ${seed} completed no operation`);
      }
    });
  }

  it('reaches every rare path in those seeds', async () => {
    const missed = new Set(RARE_PATHS);
    for (let seed = 1; seed <= SEEDS; seed++) for (const path of (await runOnce(seed)).paths) missed.delete(path);
    assert.deepEqual([...missed], [], 'no seed reached these paths; add an activity that leads to them');
  }).timeout(SEEDS * TIMEOUT_MS_PER_SEED);

  it('replays a seed exactly, and runs another seed differently', async () => {
    const traceOf = async (seed) => {
      const { world, counts } = await simulate(seed);
      return { lines: world.lines, events: world.scheduler.eventsRun, counts };
    };
    const first = await traceOf(7);
    assert.notDeepEqual(await traceOf(8), first);
    assert.deepEqual(await traceOf(7), first);
  });
});
