import assert from 'node:assert/strict';
import { simulate } from './simulation.js';

const SEEDS = 200;
const SEEDS_PER_TEST = 25;

describe('the simulator', function () {
  this.timeout(180_000);

  for (let first = 1; first <= SEEDS; first += SEEDS_PER_TEST) {
    it(`finds no fault in seeds ${first} to ${first + SEEDS_PER_TEST - 1}`, async () => {
      for (let seed = first; seed < first + SEEDS_PER_TEST; seed++) {
        const { error, counts } = await simulate(seed);
        assert.equal(error, undefined, `${error?.message}\nreplay it: npm run simulate -- --seed ${seed} --trace`);
        assert.ok(counts.ok > 0, `seed ${seed} completed no operation`);
      }
    });
  }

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
