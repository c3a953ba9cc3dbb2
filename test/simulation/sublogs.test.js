import assert from 'node:assert/strict';
import { stateOf } from '../support/simulator/invariants.js';
import { caughtUp, logged, scenario, session, successorOf } from '../support/simulator/scenario.js';

const COUNT = 'aof-physical-sublog-count';
const KEYS = [...'abcdefgh'];

const writeAll = (value) => ['MULTI', ...KEYS.map((key) => `SET ${key} ${value}`), 'EXEC'];

function restartWith(machine, options) {
  machine.cutPower();
  Object.assign(machine.options, options);
  return machine.start();
}

describe('a simulated group with sublogs', () => {
  scenario(
    'recovers a transaction that spans sublogs whole or not at all, wherever the power goes',
    [1],
    async (world, { machines: [machine] }) => {
      let stored = null;
      for (let steps = 1, isAcknowledged = false; !isAcknowledged; steps++) {
        const client = session(world, machine);
        let left = steps;
        machine.onDiskStep = () => --left === 0 && machine.cutPower();
        isAcknowledged = Array.isArray((await client.send(...writeAll(steps))).at(-1));
        client.close();
        machine.onDiskStep = undefined;
        await restartWith(machine, {});
        await world.until(() => machine.replica?.raft.workingLeader, 'no leader');
        const values = await world.must(machine, 'MGET', ...KEYS);
        if (isAcknowledged || values[0] !== stored) stored = `${steps}`;
        assert.deepEqual(values, Array(KEYS.length).fill(stored));
      }
      assert.ok(logged(world, machine, /dropped an unfinished write/));
    },
    // Without a journal, in which so small a transaction would be whole at once.
    { sharding: 'no', 'hold-upgrade': 'yes', [COUNT]: '8' },
  );

  scenario(
    'catches up from a leader with another count, which reads ahead on its disk, and keeps all through new counts',
    [3],
    async (world, group) => {
      const [behind, other] = group.followers;
      await restartWith(other, { [COUNT]: '5' });
      behind.kill();
      const client = session(world, group.leader);
      for (let round = 1; round <= 20; round++) await client.send(...writeAll(round));
      const readsBefore = world.reached.get('entries read from disk for a follower') ?? 0;
      await restartWith(behind, { [COUNT]: '1' });
      await caughtUp(world, behind);
      assert.ok(world.reached.get('entries read from disk for a follower') > readsBefore);
      const state = stateOf(group.leader.replica);
      assert.equal(stateOf(behind.replica), state);

      await Promise.all(group.machines.map((machine, i) => restartWith(machine, { [COUNT]: ['2', '64', '3'][i] })));
      await world.until(() => group.leader?.replica.raft.workingLeader, 'no leader');
      for (const machine of group.machines) {
        await caughtUp(world, machine);
        assert.equal(stateOf(machine.replica), state);
        assert.ok(logged(world, machine, new RegExp(`rewrote the log from \\d+ to ${machine.sublogCount} sublogs`)));
      }
    },
    {
      sharding: 'no',
      [COUNT]: '8',
      'aof-replay-task-count': '4',
      'log-max-cache-size': '1',
      'log-max-file-size': '1mb',
    },
    [1, 2],
  );

  scenario(
    'does not bring back the tail of a deposed leader from a sublog that its replacement leaves idle',
    [3],
    async (world, group) => {
      const old = group.leader;
      const mend = world.isolate(old);
      const lost = session(world, old).send(...writeAll('lost'));
      await world.must(await successorOf(world, old), 'SET', 'a', 'kept');
      mend();
      await lost;
      await caughtUp(world, old);
      assert.ok(world.reached.has('conflicting tail cut across sublogs'));
      await restartWith(old, {});
      await caughtUp(world, old);
      assert.equal(stateOf(old.replica), stateOf(group.leader.replica));
      assert.deepEqual(await world.must(group.leader, 'MGET', 'a', 'b'), ['kept', null]);
    },
    { sharding: 'no', [COUNT]: '8' },
  );
});
