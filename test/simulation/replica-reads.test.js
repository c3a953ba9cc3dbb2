import assert from 'node:assert/strict';
import { keySlot } from '#shardgroups/slots.js';
import { caughtUp, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const LINEARIZABLE = { 'replica-reads': 'linearizable' };

async function reader(world, machine) {
  const client = session(world, machine);
  await client.send('READONLY');
  return async (...commands) => (await client.send(...commands)).at(-1);
}

/** Resolves to a follower that holds `k` at "old" and hears nothing more, while the group has it at "new". */
async function leftBehind(world, group) {
  const { leader, followers } = group;
  await world.must(leader, 'SET', 'k', 'old');
  await caughtUp(world, followers[0]);
  const read = await reader(world, followers[0]);
  const mend = world.isolate(followers[0]);
  await world.must(leader, 'SET', 'k', 'new');
  return { read, mend };
}

describe('a follower after READONLY', () => {
  scenario('answers from its own copy without a word with the leader', [3], async (world, group) => {
    const { read } = await leftBehind(world, group);
    assert.equal(await read('GET k'), 'old');
  });

  scenario(
    'does not run a function that its own pipeline has just deleted, with linearizable reads',
    [5],
    async (world, group) => {
      const register = 'redis.register_function{function_name="f", callback=function() end, flags={"no-writes"}}';
      const read = await reader(world, group.followers[0]);
      for (let i = 0; i < 3; i++) {
        await world.must(group.leader, 'FUNCTION', 'LOAD', `#!lua name=lib\n${register}`);
        assert.match(String((await read('GET k', 'FUNCTION DELETE lib', 'FCALL_RO f 0'))?.error), /not found/);
      }
    },
    LINEARIZABLE,
  );

  scenario(
    'keeps a key hidden from a connection that saw it overdue, when its clock falls',
    [3],
    async (world, group) => {
      const [follower] = group.followers;
      await world.must(group.leader, 'SET', 'k', 'v', 'PX', 1_000_000);
      await caughtUp(world, follower);
      const read = await reader(world, follower);
      follower.wallOffsetMs += 2_000_000;
      assert.equal(await read('GET k'), null);
      follower.wallOffsetMs -= 2_000_000;
      assert.equal(await read('GET k'), null);
      assert.equal(await (await reader(world, follower))('GET k'), 'v');
    },
  );

  scenario(
    'does not show a fenced slot, which its new owner may have changed',
    [3, 1],
    async (world, source, target) => {
      const { leader, followers } = source;
      const slot = keySlot(Buffer.from('b'), 0, 1);
      await world.must(leader, 'SET', 'b', 'old');
      const read = await reader(world, followers[0]);
      await world.must(leader, 'MIGRATE', '127.0.0.1', target.leader.port, '', 0, 0, 'SLOTS', slot);
      await world.nextTurn(
        (machine) => machine === target.leader && machine.replica.state.topology.ownerOf(slot) === 'ours',
      );
      const mend = world.cut(target.machines, source.machines);
      await world.must(target.leader, 'SET', 'b', 'new');
      await caughtUp(world, followers[0]);
      const reply = read('GET b');
      await world.sleep(ELECTION_MS);
      mend();
      assert.deepEqual(await reply, { error: `MOVED ${slot} ${target.leader.address}` });
    },
  );

  describe('with replica-reads linearizable', () => {
    const linearizable = (title, story) => scenario(title, [3], story, LINEARIZABLE);

    linearizable('shows a write at once after its acknowledgement', async (world, group) => {
      const read = await reader(world, group.followers[0]);
      for (let i = 0; i < 20; i++) {
        await world.must(group.leader, 'SET', 'k', i);
        assert.equal(await read('GET k'), `${i}`);
      }
    });

    linearizable('waits until it has caught up', async (world, group) => {
      const { read, mend } = await leftBehind(world, group);
      const reply = read('MULTI', 'GET k', 'EXEC');
      await world.sleep(ELECTION_MS / 2);
      mend();
      assert.deepEqual(await reply, ['new']);
    });

    linearizable('refuses when it cannot reach the leader', async (world, group) => {
      const { read } = await leftBehind(world, group);
      assert.match((await read('GET k')).error, /^(MOVED|CLUSTERDOWN) /);
    });

    scenario(
      'does not take the word of a leader that has been replaced',
      [5],
      async (world, group) => {
        const { leader: old, followers } = group;
        await world.must(old, 'SET', 'k', 'old');
        await Promise.all(followers.map((follower) => caughtUp(world, follower)));
        const read = await reader(world, followers[0]);
        world.isolate(old, followers[0]);
        await world.must(followers[1], 'RAFT.TIMEOUT_NOW');
        await world.must(await successorOf(world, old), 'SET', 'k', 'new');
        assert.ok(old.replica.core.leader);
        assert.match((await read('GET k')).error, /^(MOVED|CLUSTERDOWN) /);
      },
      LINEARIZABLE,
    );

    linearizable('asks once for a pipeline, and twice at most for readers that come together', async (world, group) => {
      const [follower] = group.followers;
      const rounds = () => follower.replica.raft.readIndex.roundsAsked;
      const readers = await Promise.all(Array.from({ length: 20 }, () => reader(world, follower)));
      await readers[0](...Array(50).fill('GET k'));
      assert.equal(rounds(), 1);
      // With uneven delays they could arrive over the length of several rounds.
      world.network.maxLatencyMs = 0.06;
      await Promise.all(readers.map((read) => read('GET k')));
      assert.ok(rounds() > 1 && rounds() <= 3, `${rounds()} rounds`);
    });

    linearizable('leaves a key that is overdue by its own clock to the leader', async (world, group) => {
      const { leader, followers } = group;
      await world.must(leader, 'SET', 'k', 'v', 'PX', 1_000_000);
      await world.must(leader, 'SET', 'lasting', 'v');
      followers[0].wallOffsetMs += 2_000_000;
      const read = await reader(world, followers[0]);
      assert.deepEqual(await read('GET k'), { error: `MOVED 7629 ${leader.address}` });
      assert.equal(await read('GET lasting'), 'v');
    });
  });
});
