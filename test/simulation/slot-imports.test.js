import assert from 'node:assert/strict';
import { atStep, fill, movesOf, SLOT, SMALL_PARTS, STRIKES, settle, sizesOf } from '../support/simulator/moves.js';
import { scenario, session } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const IMPORT = ['CLUSTER', 'MIGRATION', 'IMPORT', SLOT, SLOT];

async function stateOf(world, { leader }, id) {
  const [fields] = await world.must(leader, 'CLUSTER', 'MIGRATION', 'STATUS', 'ID', id);
  return fields[fields.indexOf('state') + 1];
}

function importScenario(title, story) {
  scenario(title, [3, 3], story, SMALL_PARTS, [1, 2]);
}

describe('CLUSTER MIGRATION', () => {
  for (const [side, whose] of ['source', 'target'].entries()) {
    importScenario(`completes an import under its name when the ${whose}'s leader dies`, async (world, ...groups) => {
      const keyCount = await fill(world, groups[0]);
      const id = await world.must(groups[1].leader, ...IMPORT);
      const heal = STRIKES.killed(world, groups[side].leader);
      await world.sleep(6 * ELECTION_MS);
      heal();
      await settle(world);
      assert.deepEqual(await sizesOf(world), [0, keyCount]);
      for (const group of groups) assert.equal(await stateOf(world, group, id), 'completed');
    });

    importScenario(`cancels an import on the ${whose}, and leaves the keys at the source`, async (world, ...groups) => {
      const [source, target] = groups;
      await world.must(source.leader, 'SET', '{b}huge', 'x'.repeat(200_000));
      const id = await world.must(target.leader, ...IMPORT);
      assert.match((await world.call(target.leader, ...IMPORT)).error, /overlapping import exists/);
      const cancel = (...which) => world.must(groups[side].leader, 'CLUSTER', 'MIGRATION', 'CANCEL', ...which);
      assert.deepEqual([await cancel('ID', 'other'), await cancel('ID', id), await cancel('ALL')], [0, 1, 0]);
      await settle(world);
      assert.deepEqual(await sizesOf(world), [1, 0]);
      assert.equal(await stateOf(world, source, id), 'canceled');
      assert.equal(await stateOf(world, target, id), side === 1 ? 'canceled' : 'failed');
    });
  }

  importScenario('does not cancel an import that is fenced', async (world, source, target) => {
    const keyCount = await fill(world, source);
    await world.must(target.leader, ...IMPORT);
    await atStep(world, source, (machine) => [...movesOf(machine).outgoing.values()][0]?.isFenced, false);
    assert.equal(await world.must(target.leader, 'CLUSTER', 'MIGRATION', 'CANCEL', 'ALL'), 0);
    await settle(world);
    assert.deepEqual(await sizesOf(world), [0, keyCount]);
  });

  scenario(
    'refuses a source that may have a node of the first release',
    [1, 1],
    async (world, _, target) => {
      assert.match(
        (await world.call(target.leader, ...IMPORT)).error,
        /^ERR IMPORT needs feature level 2, and shardgroup/,
      );
    },
    { 'hold-upgrade': 'yes' },
    [1],
  );

  importScenario('leaves the outcome open if the source does not answer', async (world, source, target) => {
    for (const machine of source.machines) machine.cutPower();
    const [{ error }] = await session(world, target.leader).send(IMPORT.join(' '));
    assert.match(error, /^TIMEOUT the source/);
  });
});
