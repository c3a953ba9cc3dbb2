import assert from 'node:assert/strict';
import { keySlot } from '#shardgroups/slots.js';
import { blockedOn, caughtUp, scenario, session, successorOf } from '../support/simulator/scenario.js';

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

  story('is refused in a script', [1], async (world, { leader }) => {
    const script = 'return redis.pcall(unpack(ARGV))';
    const call = (line) => world.call(leader, 'EVAL', script, 1, KEY, ...line.split(' '));
    await call('XGROUP CREATE b block $ MKSTREAM');
    assert.equal(await call('XREADGROUP GROUP block block STREAMS b >'), null);
    assert.deepEqual(await call('xread COUNT 1 BLOCK 0 STREAMS b $'), {
      error: 'ERR xread command is not allowed with BLOCK option from scripts',
    });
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
    'is answered by a follower that has entries, and else redirected',
    [3],
    async (world, { leader, followers }) => {
      await world.must(leader, 'XADD', KEY, 1, 'f', 'v');
      await caughtUp(world, followers[0]);
      const commands = ['READONLY', 'XREAD BLOCK 0 STREAMS b 0', 'XREAD STREAMS b $', 'XREAD BLOCK 0 STREAMS b $'];
      assert.deepEqual(await session(world, followers[0]).send(...commands), [
        'OK',
        entriesOf('1-0'),
        null,
        { error: `MOVED ${SLOT} ${leader.address}` },
      ]);
    },
  );

  story(
    'waits on the leader through a follower with a proxy, after READONLY too',
    [3],
    async (world, { leader, followers }) => {
      const replies = session(world, followers[0]).send('READONLY', 'XREAD BLOCK 0 STREAMS b $');
      await blockedOn(world, leader, 1);
      await world.must(leader, 'XADD', KEY, 1, 'f', 'v');
      assert.deepEqual(await replies, ['OK', entriesOf('1-0')]);
    },
    { 'follower-proxy': 'yes' },
  );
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
