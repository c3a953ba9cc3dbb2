import assert from 'node:assert/strict';
import { keySlot } from '#shardgroups/slots.js';
import { Connection } from '../support/checking/connection.js';
import { blockedOn, caughtUp, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const KEY = 'b';
const SLOT = keySlot(Buffer.from(KEY), 0, 1);
const READ_GROUP = 'XREADGROUP GROUP g c BLOCK 0 STREAMS b >';
const KEY_GONE = { error: 'UNBLOCKED the stream key no longer exists' };
const FEW_SEEDS = [1, 2];

const entriesOf = (...ids) => [[KEY, ids.map((id) => [id, ['f', 'v']])]];
const story = (title, sizes, play, options = {}) => scenario(title, sizes, play, options, FEW_SEEDS);

/** Resolves, once the command has blocked, to `{ reply }` with the promise of its reply. */
async function block(world, machine, command, blockedCount = 1) {
  const replies = session(world, machine).send(command);
  await blockedOn(world, machine, blockedCount);
  return { reply: replies.then(([reply]) => reply) };
}

describe('a blocked stream reader', () => {
  story('keeps what $ meant, through writes that give it nothing', [3], async (world, { leader }) => {
    const { send } = session(world, leader);
    await send('XADD b 5 f v');
    const { reply } = await block(world, leader, 'XREAD BLOCK 0 STREAMS b $');
    await send('MULTI', 'XADD b 6 f v', 'XDEL b 6', 'EXEC', 'SET b text', 'FLUSHALL', 'XADD b 4 f v');
    await send('MULTI', 'XADD b 7 f v', 'XADD b 8 f v', 'EXEC', 'XADD b 9 f v');
    assert.deepEqual(await reply, entriesOf('7-0', '8-0'));
  });

  story('times out with nothing, even if its key has become another type', [3], async (world, { leader }) => {
    const { reply } = await block(world, leader, 'XREAD BLOCK 500 STREAMS b $');
    await world.must(leader, 'SET', KEY, 'text');
    assert.equal(await reply, null);
  });

  story('gets 1,000 entries at most unless it gave a count', [1], async (world, { leader }) => {
    const plain = await block(world, leader, 'XREAD BLOCK 0 STREAMS b $');
    const counted = await block(world, leader, 'XREAD COUNT 1001 BLOCK 0 STREAMS b $', 2);
    await session(world, leader).send('MULTI', ...Array(1002).fill('XADD b * f v'), 'EXEC');
    assert.deepEqual([(await plain.reply)[0][1].length, (await counted.reply)[0][1].length], [1000, 1001]);
  });

  story('shares entries within a group in the order of arrival, and not beyond it', [3], async (world, { leader }) => {
    const { send } = session(world, leader);
    await send('XGROUP CREATE b g $ MKSTREAM');
    const readers = [];
    for (const command of [READ_GROUP, READ_GROUP, 'XREAD BLOCK 0 STREAMS {b}other b $ $'])
      readers.push(await block(world, leader, command, readers.length + 1));
    await send('XADD b 1 f v', 'XADD b 2 f v');
    const replies = await Promise.all(readers.map(({ reply }) => reply));
    assert.deepEqual(replies, [entriesOf('1-0'), entriesOf('2-0'), entriesOf('1-0')]);
  });

  story('of a group is told when its key or its group goes', [3], async (world, { leader }) => {
    const { send } = session(world, leader);
    for (const [commands, expected] of [
      [['DEL b', 'XGROUP CREATE b g $ MKSTREAM'], KEY_GONE],
      [['FLUSHALL', 'XGROUP CREATE b g $ MKSTREAM'], KEY_GONE],
      [['SET b text'], KEY_GONE],
      [['PEXPIRE b 10'], KEY_GONE],
      [['XGROUP DESTROY b g'], { error: 'NOGROUP the consumer group this client was blocked on no longer exists' }],
      [['XGROUP SETID b g 0'], entriesOf('1-0')],
    ]) {
      await send('DEL b', 'XADD b 1 f v', 'XGROUP CREATE b g $');
      const { reply } = await block(world, leader, READ_GROUP);
      await send(...commands);
      assert.deepEqual([commands, await reply], [commands, expected]);
    }
  });

  story('never waits in a transaction', [1], async (world, { leader }) => {
    const commands = ['XGROUP CREATE b g $ MKSTREAM', 'MULTI', READ_GROUP, 'XREAD BLOCK 0 STREAMS b $', 'EXEC'];
    assert.deepEqual((await session(world, leader).send(...commands)).at(-1), [null, null]);
  });

  story('never waits in a script', [1], async (world, { leader }) => {
    const script = 'return redis.pcall(unpack(ARGV))';
    const call = (line) => world.call(leader, 'EVAL', script, 1, KEY, ...line.split(' '));
    await call('XGROUP CREATE b block $ MKSTREAM');
    assert.equal(await call('XREADGROUP GROUP block block STREAMS b >'), null);
    assert.equal(await call('xread COUNT 1 BLOCK 0 STREAMS b $'), null);
  });

  story('is redirected when leadership goes, and then when the slot does', [3, 1], async (world, group, target) => {
    await world.must(group.leader, 'XGROUP', 'CREATE', KEY, 'g', '$', 'MKSTREAM');
    const blockBoth = async (machine) => {
      const readers = [
        await block(world, machine, READ_GROUP),
        await block(world, machine, 'XREAD BLOCK 0 STREAMS b $', 2),
      ];
      return { replies: Promise.all(readers.map(({ reply }) => reply)) };
    };
    const movedTo = ({ address }) => Array(2).fill({ error: `MOVED ${SLOT} ${address}` });
    const old = group.leader;
    const first = await blockBoth(old);
    await world.must(old, 'RAFT.TRANSFER_LEADER');
    const leader = await successorOf(world, old);
    assert.deepEqual(await first.replies, movedTo(leader));
    const second = await blockBoth(leader);
    await world.must(leader, 'MIGRATE', '127.0.0.1', target.leader.port, '', 0, 0, 'SLOTS', SLOT);
    assert.deepEqual(await second.replies, movedTo(target.leader));
  });

  story(
    'with CLAIM takes an entry once it is idle or released, and leaves others waiting',
    [3],
    async (world, { leader }) => {
      const { send } = session(world, leader);
      const claiming = (idleMs) => `XREADGROUP GROUP g d BLOCK 0 CLAIM ${idleMs} STREAMS b >`;
      await send('XADD b 1 f v', 'XGROUP CREATE b g 0', READ_GROUP);
      await block(world, leader, READ_GROUP);
      const [[[, [[id, , idleMs, count]]]]] = await send(claiming(700));
      assert.deepEqual([id, count, idleMs >= 700 && idleMs < 800], ['1-0', 1, true]);
      const { reply } = await block(world, leader, claiming(3_600_000), 2);
      await send('XNACK b g SILENT IDS 1 1');
      assert.equal((await reply)[0][1][0][3], 1);
      assert.deepEqual(await send(claiming(5000).replace('BLOCK 0', 'BLOCK 300')), [null]);
      await blockedOn(world, leader, 1);
    },
  );

  story('with + gets only the last of the first entries', [1], async (world, { leader }) => {
    const { reply } = await block(world, leader, 'XREAD BLOCK 0 STREAMS b +');
    await session(world, leader).send('MULTI', 'XADD b 1 f v', 'XADD b 2 f v', 'EXEC');
    assert.deepEqual(await reply, entriesOf('2-0'));
  });
});

describe('a stream reader that waits on a follower', () => {
  async function waitOn(world, follower, timeoutMs = 0) {
    await caughtUp(world, follower);
    const connection = new Connection(world.outside, follower.address);
    await connection.call(['READONLY'], ELECTION_MS);
    const reply = connection.call(['XREAD', 'BLOCK', timeoutMs, 'STREAMS', KEY, '$'], 100 * ELECTION_MS);
    await blockedOn(world, follower, 1);
    return { reply };
  }
  const add = (world, leader, id) => world.must(leader, 'XADD', KEY, id, 'f', 'v');

  for (const mode of ['prefix', 'linearizable']) {
    story(
      `times out there, and is woken by replay, also after an election (${mode})`,
      [3],
      async (world, group) => {
        const { leader, followers } = group;
        await add(world, leader, 1);
        assert.equal(await (await waitOn(world, followers[0], 500)).reply, null);
        const readers = [await waitOn(world, followers[0]), await waitOn(world, followers[1])];
        await world.sleep(8 * ELECTION_MS);
        await world.must(leader, 'RAFT.TRANSFER_LEADER');
        await add(world, await successorOf(world, leader), 2);
        for (const { reply } of readers) assert.deepEqual(await reply, entriesOf('2-0'));
      },
      { 'replica-reads': mode },
    );
  }

  story('is sent away if the follower is cut off, in either direction', [3], async (world, { leader, followers }) => {
    const [follower, other] = followers;
    const first = await waitOn(world, follower);
    const mend = world.cut([follower], [leader, other]);
    assert.deepEqual(await first.reply, { error: `MOVED ${SLOT} ${leader.address}` });
    mend();
    const second = await waitOn(world, follower);
    world.isolate(follower);
    assert.match((await second.reply).error, /^(CLUSTERDOWN|MOVED) /);
  });

  story(
    'is redirected when the slot leaves, and when the follower is removed',
    [3, 1],
    async (world, group, target) => {
      const [follower, removed] = group.followers;
      const readers = [await waitOn(world, follower), await waitOn(world, removed)];
      await world.must(group.leader, 'RAFT.NODE', 'REMOVE', removed.replica.core.id);
      assert.match((await readers[1].reply).error, /^MOVED /);
      await world.must(group.leader, 'MIGRATE', '127.0.0.1', target.leader.port, '', 0, 0, 'SLOTS', SLOT);
      assert.deepEqual(await readers[0].reply, { error: `MOVED ${SLOT} ${target.leader.address}` });
    },
  );

  story(
    'is carried by a proxy to the new owner, with what $ meant',
    [3, 1],
    async (world, { leader, followers }, target) => {
      await add(world, leader, 1);
      const { reply } = await waitOn(world, followers[0]);
      await world.must(leader, 'MIGRATE', '127.0.0.1', target.leader.port, '', 0, 0, 'SLOTS', SLOT);
      await world.until(() => world.ownerOfKey(KEY) === target, 'the slot does not move');
      await add(world, target.leader, 2);
      assert.deepEqual(await reply, entriesOf('2-0'));
    },
    { 'cluster-proxy': 'yes' },
  );

  story(
    'is forwarded by a follower with a proxy that its leader no longer hears',
    [3],
    async (world, { leader, followers }) => {
      const { reply } = await waitOn(world, followers[0]);
      const mend = world.cut([followers[0]], [leader]);
      await world.until(() => followers[0].node.parts.blocked.count === 0, 'the reader waits on');
      await add(world, leader, 1);
      mend();
      assert.deepEqual(await reply, entriesOf('1-0'));
    },
    { 'follower-proxy': 'yes' },
  );

  story('gets an entry that came in a snapshot', [3], async (world, { leader, followers }) => {
    const [follower] = followers;
    const { reply } = await waitOn(world, follower);
    const { keyspace } = follower.replica.state;
    const mend = world.isolate(follower);
    await world.must(leader, 'SET', 'filler', 'x');
    await world.sleep(1.5 * ELECTION_MS);
    await add(world, leader, 1);
    await world.must(leader, 'RAFT.DEBUG', 'COMPACT');
    for (const link of world.network.stuckLinks) link.breakIfHeldUp();
    mend();
    const answer = await reply;
    assert.ok(follower.replica.state.keyspace !== keyspace, 'no snapshot was sent');
    assert.deepEqual(answer, entriesOf('1-0'));
  });
});

describe('a stream', () => {
  story('keeps its ids rising and its deliveries under a leader with a slower clock', [3], async (world, group) => {
    const old = group.leader;
    const describeAll = 'XINFO STREAM b FULL';
    old.wallOffsetMs += 3_600_000;
    const commands = ['XADD b * f v', 'XGROUP CREATE b g 0', READ_GROUP, 'XREADGROUP GROUP g c STREAMS b 0'];
    const [id, , , , before] = await session(world, old).send(...commands, describeAll);
    await world.must(old, 'RAFT.TRANSFER_LEADER');
    const { send } = session(world, await successorOf(world, old));
    assert.deepEqual(await send(describeAll, 'XPENDING b g - + 9', 'XADD b * f v', `XCLAIM b g d 0 ${id} JUSTID`), [
      before,
      [[id, 'c', 0, 2]],
      id.replace(/-0$/, '-1'),
      [id],
    ]);
  });

  story('moves with its groups while it is read and written', [3, 3], async (world, source, target) => {
    const { send } = session(world, source.leader);
    const round = [`XADD b * f ${'v'.repeat(500)}`, 'XREADGROUP GROUP g c COUNT 1 STREAMS b >'];
    await send('XGROUP CREATE b g 0 MKSTREAM', ...Array(200).fill(round).flat());
    await world.must(source.leader, 'MIGRATE', '127.0.0.1', target.leader.port, '', 0, 0, 'SLOTS', SLOT);
    let last;
    for (let replies; !replies?.at(-1).error; ) {
      if (replies) await world.sleep(50);
      last = replies?.at(-1).at(-1) ?? last;
      replies = await send('MULTI', ...round, 'XAUTOCLAIM b g d 0 0 COUNT 1', 'DEBUG DIGEST-VALUE b', 'EXEC');
    }
    assert.ok(last, 'no write came during the move');
    assert.deepEqual(await world.call(target.leader, 'DEBUG', 'DIGEST-VALUE', KEY), last);
  });
});
