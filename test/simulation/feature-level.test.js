// Real nodes of the first release are in test/e2e/upgrade. Here a held node stands in for one, so that faults can be added.

import assert from 'node:assert/strict';
import { Config } from '#config/config.js';
import { family } from '#src/commands/definition.js';
import { EffectWriter } from '#src/commands/effects.js';
import { Argv } from '#src/protocol/argv.js';
import { ReplyWriter } from '#src/protocol/reply-writer.js';
import { migrateKeys } from '../support/simulator/move-faults.js';
import { openSlot, owns, SLOT, settle, startMove, statusOf } from '../support/simulator/moves.js';
import { caughtUp, infoOf, scenario, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const HELD = { 'hold-upgrade': 'yes' };

const levelsOf = ({ machines }) => machines.map(({ replica }) => replica?.state.featureLevel);

async function release(world, ...machines) {
  for (const machine of machines) {
    machine.options = { ...machine.options, 'hold-upgrade': 'no' };
    await world.must(machine, 'CONFIG', 'SET', 'hold-upgrade', 'no');
  }
}

function risen(world, group) {
  return world.until(() => levelsOf(group).every((level) => level === 2), 'the level does not rise');
}

describe('the feature level', () => {
  it('is not held by default', () => assert.equal(Config.from({}).values.holdUpgrade, false));

  scenario('starts at the highest in a new group, which keeps older nodes out', [3], async (world, group) => {
    const { leader } = group;
    assert.deepEqual(levelsOf(group), [2, 2, 2]);
    assert.equal((await infoOf(world, leader)).raft_feature_level, 2);
    const { groupId, nodeId } = leader.replica.identity;
    const tooOld = /^ERR The shardgroup has feature level 2, which needs a newer shardraft/;
    const join = ['RAFT.JOIN', 1, '', 0, '127.0.0.1:7999', 'a'.repeat(32), 1];
    for (const machine of group.machines) assert.match((await world.call(machine, ...join)).error, tooOld);
    const link = ['RAFT.PEER', 1, '', groupId, group.followers[0].replica.core.id, nodeId, 'bulk', '127.0.0.1:7999'];
    assert.match((await world.call(leader, ...link)).error, tooOld);
  });

  scenario(
    'stays while one member holds it or is down, and then rises for good',
    [3],
    async (world, group) => {
      const [first, second] = group.followers;
      await release(world, group.leader, first);
      await world.sleep(5 * ELECTION_MS);
      assert.deepEqual(levelsOf(group), [1, 1, 1]);

      first.kill();
      await world.sleep(ELECTION_MS);
      await release(world, second);
      await world.sleep(5 * ELECTION_MS);
      assert.equal(group.leader.replica.state.featureLevel, 1, 'the node that is down may come back older');

      await first.start();
      await risen(world, group);
      for (const machine of group.machines) await world.must(machine, 'RAFT.DEBUG', 'COMPACT');
      const { leader } = group;
      leader.kill();
      await successorOf(world, leader);
      leader.options = { ...leader.options, ...HELD };
      await leader.start();
      await caughtUp(world, leader);
      assert.deepEqual(levelsOf(group), [2, 2, 2]);
    },
    HELD,
  );

  scenario(
    'refuses a data command that needs a higher one, before it runs',
    [1],
    async (world, group) => {
      const row = { name: 'newer', arity: 1, flags: ['write'], summary: '', featureLevel: 2 };
      const [command] = family('string', [{ ...row, run: ({ reply }) => reply.ok() }]);
      const run = () => {
        const reply = new ReplyWriter();
        group.leader.replica.state.executor.leadAdmitted(command, Argv.of(['NEWER']), reply, 0, new EffectWriter());
        return reply.take().toString();
      };
      assert.match(run(), /^-ERR 'newer' needs feature level 2, and this shardgroup has 1; upgrade/);
      await release(world, group.leader);
      await risen(world, group);
      assert.equal(run(), '+OK\r\n');
    },
    HELD,
  );

  scenario(
    'lets a slot go key by key into a lower group, if its keys need no more',
    [1, 1],
    async (world, source, target) => {
      await world.must(source.leader, 'SET', '{b}k', 'v');
      await release(world, source.leader);
      await risen(world, source);
      await migrateKeys(world, { slot: SLOT, source, target });
      assert.equal(await world.call(target.leader, 'GET', '{b}k'), 'v');
    },
    HELD,
    [1],
  );

  scenario(
    'refuses to move slots or keys into a group that is too low for them',
    [1, 1],
    async (world, source, target) => {
      await world.must(source.leader, 'SET', '{b}k', 'v');
      await release(world, source.leader);
      await risen(world, source);
      await world.must(source.leader, 'HSETEX', '{b}h', 'EX', 1000, 'FIELDS', 1, 'f', 'v');
      const tooLow = /^ERR The data needs feature level 2, and shardgroup \w+ \(.*\) has 1/;
      assert.match((await startMove(world, source, target)).error, tooLow);
      await openSlot(world, source, target);
      const migrate = ['MIGRATE', ...target.leader.address.split(':'), '{b}h', 0, 1000];
      assert.match((await world.call(source.leader, ...migrate)).error, tooLow);
      for (const { leader } of [source, target]) await world.must(leader, 'CLUSTER', 'SETSLOT', SLOT, 'STABLE');

      // The target judges for itself too, whatever the source has heard.
      const { linked } = source.leader.replica.state.topology;
      const [record] = linked.values();
      linked.set(record.id, { ...record, featureLevel: 2 });
      assert.equal(await startMove(world, source, target), 'OK');
      await world.until(async () => (await statusOf(world, source)).state === 'failed', 'the move does not fail');
      assert.match((await statusOf(world, source)).message, /needs feature level 2, and the target has 1/);

      await release(world, target.leader);
      await risen(world, target);
      await world.until(async () => (await startMove(world, source, target)) === 'OK', 'the move is still refused');
      await settle(world);
      assert.ok(owns(target.leader));
    },
    HELD,
  );
});
