import assert from 'node:assert/strict';
import { settle, startMove } from '../support/simulator/moves.js';
import { scenario } from '../support/simulator/scenario.js';

const SECOND_HALF = [8192, 16383];
const keyCounts = (...groups) => groups.map(({ leader }) => leader.replica.state.keyspace.size);

describe('FLUSHALL through a proxy whose view of the slots is behind', () => {
  /** The proxy goes on believing that the first group has every slot, after half have moved to the second. */
  const staleScenario = (title, story) =>
    scenario(
      title,
      [3, 1],
      async (world, first, second) => {
        await startMove(world, second, first, SECOND_HALF);
        await settle(world);
        const [proxy] = first.followers;
        const { topology } = proxy.replica.state;
        const staleRanges = topology.ownedRanges();
        await startMove(world, first, second, SECOND_HALF);
        await settle(world);
        await world.must(proxy, 'MSET', '{a}x', 1, '{b}x', 1);
        assert.deepEqual(keyCounts(first, second), [1, 1]);
        world.checksInvariants = false;
        topology.ownedRanges = () => staleRanges;
        await story(world, proxy, first, second);
      },
      { 'cluster-proxy': 'yes' },
      [1, 2],
    );

  staleScenario('reaches the group that has gained its first slots', async (world, proxy, first, second) => {
    assert.equal(await world.call(proxy, 'FLUSHALL'), 'OK');
    assert.deepEqual(keyCounts(first, second), [0, 0]);
    for (const { leader } of [first, second])
      assert.match(await world.call(leader, 'INFO', 'commandstats'), /cmdstat_flushall:calls=1,/);
  });

  staleScenario('is in doubt if that group is down', async (world, proxy, first, second) => {
    second.leader.kill();
    assert.match((await world.call(proxy, 'FLUSHALL')).error, /^TIMEOUT The command may have been applied in part/);
    assert.deepEqual(keyCounts(first), [0]);
  });
});
