// A blocked command that the proxy sends again must mean what it meant at first.
import assert from 'node:assert/strict';
import { owns, STRIKES, startMove } from '../support/simulator/moves.js';
import { blockedOn, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const entry = (key, id) => [key, [[id, ['f', 'v']]]];

describe('a blocked XREAD $ through the proxy', () => {
  const readerScenario = (title, story) => scenario(title, [3, 1], story, { 'cluster-proxy': 'yes' }, [1, 2]);

  /** The stream {b}s has an entry, and {b}none does not exist. Both belong to `group`. */
  async function block(world, group, proxy, ids = '$ $', timeoutMs = 0) {
    await world.must(group.leader, 'XADD', '{b}s', '1-0', 'f', 'v');
    const replies = session(world, proxy).send(`XREAD BLOCK ${timeoutMs} STREAMS {b}s {b}none ${ids}`);
    await blockedOn(world, group.leader, 1);
    await world.sleep(ELECTION_MS / 4);
    return { reply: replies.then(([reply]) => reply) };
  }

  /** Adds the entries while the proxy cannot send its command again. */
  async function addBehind(world, proxy, leaderOf) {
    proxy.process.pause();
    const leader = await leaderOf();
    await world.transact(leader, ['XADD', '{b}s', '2-0', 'f', 'v'], ['XADD', '{b}none', '1-0', 'f', 'v']);
    proxy.process.resume();
  }

  const BOTH = [entry('{b}s', '2-0'), entry('{b}none', '1-0')];

  for (const name of ['killed', 'paused', 'cut off from its group']) {
    readerScenario(`gets what was added after its leader was ${name}`, async (world, group, { leader: proxy }) => {
      const { reply } = await block(world, group, proxy);
      await addBehind(world, proxy, () => {
        const old = group.leader;
        STRIKES[name](world, old);
        return successorOf(world, old);
      });
      assert.deepEqual(await reply, BOTH);
    });
  }

  readerScenario('gets what was added after its slot moved, beside a plain id', async (world, source, target) => {
    const proxy = source.followers[0];
    const { reply } = await block(world, source, proxy, '$ 0');
    await addBehind(world, proxy, async () => {
      await startMove(world, source, target);
      await world.until(() => owns(target.leader), 'the slot does not move');
      return target.leader;
    });
    assert.deepEqual(await reply, BOTH);
  });

  readerScenario('keeps its ids when the proxy itself stops leading', async (world, group) => {
    const proxy = group.leader;
    const { reply } = await block(world, group, proxy);
    await addBehind(world, proxy, () => successorOf(world, proxy));
    assert.deepEqual(await reply, BOTH);
  });

  readerScenario('takes no id from an entry that never commits', async (world, group) => {
    const proxy = group.leader;
    const mend = world.isolate(proxy);
    const writer = session(world, proxy);
    void writer.send('XADD {b}s 9-0 f lost');
    await world.sleep(10);
    writer.close();
    const replies = session(world, proxy).send('XREAD BLOCK 0 STREAMS {b}s $');
    const leader = await successorOf(world, proxy);
    mend();
    await blockedOn(world, leader, 1);
    await world.must(leader, 'XADD', '{b}s', '2-0', 'f', 'v');
    assert.deepEqual(await replies, [[entry('{b}s', '2-0')]]);
  });

  readerScenario(
    'follows its slot after waiting for longer than proxy-response-timeout',
    async (world, group, other) => {
      const proxy = other.leader;
      const { reply } = await block(world, group, proxy);
      await world.sleep(15 * ELECTION_MS);
      const old = group.leader;
      old.kill();
      await world.must(await successorOf(world, old), 'XADD', '{b}s', '2-0', 'f', 'v');
      assert.deepEqual(await reply, [entry('{b}s', '2-0')]);
    },
  );

  readerScenario('keeps its deadline through a change of leader', async (world, group, other) => {
    const startMs = world.scheduler.nowMs;
    const { reply } = await block(world, group, other.leader, '$ $', 5 * ELECTION_MS);
    await world.sleep(3 * ELECTION_MS);
    await world.must(group.leader, 'RAFT.TRANSFER_LEADER');
    assert.equal(await reply, null);
    assert.equal(Math.floor((world.scheduler.nowMs - startMs) / ELECTION_MS), 5);
  });

  readerScenario('is refused in the words of the leader', async (world, { leader }, other) => {
    await world.must(leader, 'SET', '{b}text', 'v');
    for (const ids of ['{b}text $', '{b}s {b}t $ nonsense', '{b}s {b}t $ >', '{b}s {b}t $']) {
      const command = `XREAD BLOCK 1 STREAMS ${ids}`;
      const [direct] = await session(world, leader).send(command);
      assert.match(direct.error, /^(ERR|WRONGTYPE) /);
      assert.deepEqual(await session(world, other.leader).send(command), [direct]);
    }
  });
});
