import assert from 'node:assert/strict';
import { refuses, transcript, useNodes } from '../../support/nodes/in-process.js';
import { freshSlot, linkedGroups, storeEveryType } from '../../support/nodes/linked-groups.js';
import { callOnce, waitFor } from '../../support/nodes/processes.js';
import { countIn, keyInSlot, migrateTo, movesEnded } from '../../support/nodes/slot-moves.js';

const SPLIT = 'TRYAGAIN Multiple keys request during rehashing of slot';

const setSlot = (node, ...words) => node.call('CLUSTER', 'SETSLOT', ...words);
const lines = async (node, ...commands) => (await transcript(node, ...commands)).trimEnd().split('\r\n');

async function open(source, target, slot) {
  assert.equal(await setSlot(target, slot, 'IMPORTING', source.id), 'OK');
  assert.equal(await setSlot(source, slot, 'MIGRATING', target.id), 'OK');
}

describe('a key-by-key migration', () => {
  const nodes = useNodes({ shared: true });
  let source, sourceFollower, target, targetFollower, third;
  /** Each test has an open slot. The key `here` is still on the source, and `there` has gone to the target. */
  let slot, key, here, there, ask, moved;
  const asked = async (...command) =>
    (
      await nodes()
        .connect(target)
        .pipeline([['ASKING'], command])
    )[1];

  before(async () => {
    [[source, sourceFollower], [target, targetFollower], [third]] = await linkedGroups(nodes(), [2, 2, 1]);
  });

  beforeEach(async () => {
    ({ slot, key } = freshSlot());
    [here, there] = [key('here'), key('there')];
    [ask, moved] = [`ASK ${slot} ${target.addr}`, `MOVED ${slot} ${source.addr}`];
    await source.call('MSET', here, 1, there, 2);
    await open(source, target, slot);
    assert.equal(await source.call('MIGRATE', target.host, target.port, there, 0, 30_000), 'OK');
  });

  describe('redirects', () => {
    it('lets a program move a key with DUMP and RESTORE, and not with SET', async () => {
      const payload = await callOnce(source, ['DUMP', here], { buffers: true });
      assert.deepEqual(await lines(target, ['ASKING'], ['SET', here, 9]), ['+OK', `-${moved}`]);
      assert.equal(await asked('RESTORE', here, 0, payload), 'OK');
      assert.equal(await source.call('DEL', here), 1);
      assert.equal(await asked('GET', here), '1');
    });

    it('serves a key that the source still has, and answers ASK for any other', async () => {
      assert.deepEqual(
        await lines(source, ['INCR', here], ['GET', here], ['GET', there], ['SET', there, 0], ['SET', key('new'), 0]),
        [':2', '$1', '2', `-${ask}`, `-${ask}`, `-${ask}`],
      );
      assert.deepEqual(await lines(source, ['DEL', here], ['SET', here, 1]), [':1', `-${ask}`]);
    });

    it('answers TRYAGAIN on both sides when only some of the keys are there', async () => {
      for (const command of [
        ['MGET', here, there],
        ['MSET', here, 0, there, 0],
      ]) {
        await refuses(source, command, SPLIT);
        assert.equal((await asked(...command)).message, SPLIT);
      }
      assert.deepEqual([await source.call('GET', here), await asked('GET', there)], ['1', '2']);
    });

    it('serves one command on the target for each ASKING', async () => {
      assert.deepEqual(
        await lines(target, ['GET', there], ['INCR', there], 'ASKING', ['INCR', there], ['INCR', there]),
        [`-${moved}`, `-${moved}`, '+OK', ':3', `-${moved}`],
      );
      assert.deepEqual(await lines(target, 'ASKING', 'PING', ['GET', there]), ['+OK', '+PONG', `-${moved}`]);
      assert.deepEqual(await lines(third, 'ASKING', ['GET', there]), ['+OK', `-${moved}`]);
    });

    it("sends a follower's clients to its leader", async () => {
      await refuses(sourceFollower, ['GET', there], moved);
      await waitFor(async () => (await lines(targetFollower, 'ASKING', ['GET', there]))[1] === `-${ask}`);
      await waitFor(async () => (await lines(sourceFollower, 'READONLY', ['GET', there]))[1] === `-${ask}`);
      assert.deepEqual(await lines(sourceFollower, 'READONLY', ['GET', here]), ['+OK', '$1', '1']);
    });

    it('treats a transaction as one command with all its keys', async () => {
      const exec = async (node, ...keys) =>
        (await lines(node, 'ASKING', 'MULTI', ...keys.map((each) => ['INCR', each]), 'EXEC')).slice(2 + keys.length);
      assert.deepEqual(await exec(source, there), [`-${ask}`]);
      assert.deepEqual(await exec(source, here, there), [`-${SPLIT}`]);
      assert.deepEqual(await exec(target, there, here), [`-${SPLIT}`]);
      assert.deepEqual(await exec(source, here, here), ['*2', ':2', ':3']);
      assert.deepEqual(await exec(target, there, there), ['*2', ':3', ':4']);
      const [, refusal, abort] = await lines(target, 'MULTI', ['INCR', there], 'EXEC');
      assert.deepEqual([refusal, abort.split(' ')[0]], [`-${moved}`, '-EXECABORT']);
      assert.equal((await lines(target, 'ASKING', 'MULTI', 'EXEC', ['GET', there])).at(-1), `-${moved}`);
    });

    it('runs no transaction whose key left after it was queued', async () => {
      const client = nodes().connect(source);
      await client.pipeline([['MULTI'], ['INCR', here]]);
      await source.call(...migrateTo(target, 'KEYS', here));
      await assert.rejects(client.call('EXEC'), { message: ask });
      assert.equal(await asked('GET', here), '1');
    });

    it('refuses writes to the source with migrating-writes refuse', async () => {
      const refusal = `-MIGRATING Slot ${slot} is migrating, and takes no writes`;
      const set = (value) => ['CONFIG', 'SET', 'raft.migrating-writes', value];
      const commands = [['INCR', here], ['GET', here], ['INCR', there], 'MULTI', ['INCR', here], 'EXEC'];
      const replies = await lines(source, set('refuse'), ...commands, set('allow'), ['INCR', here]);
      assert.deepEqual(replies, ['+OK', refusal, '$1', '1', `-${ask}`, '+OK', '+QUEUED', refusal, '+OK', ':2']);
    });
  });

  describe('MIGRATE', () => {
    it('carries every type with its TTL', async () => {
      const other = freshSlot();
      const { keys, reads, expected } = await storeEveryType(nodes().connect(source, { buffers: true }), other.key);
      await open(source, target, other.slot);
      assert.equal(await source.call(...migrateTo(target, 'KEYS', ...keys, keys[0], other.key('absent'))), 'OK');
      assert.deepEqual([await countIn(source, other.slot), await countIn(target, other.slot)], [0, keys.length]);
      await setSlot(target, other.slot, 'NODE', target.id);
      assert.deepEqual(await nodes().connect(target, { buffers: true }).pipeline(reads), expected);
    });

    it('answers NOKEY when it has none of the keys', async () => {
      assert.equal(await source.call(...migrateTo(target, 'KEYS', there, key('absent'))), 'NOKEY');
      assert.equal(await source.call('MIGRATE', target.host, target.port, there, 0, 0), 'NOKEY');
    });

    it('keeps the key with COPY, and overwrites only with REPLACE', async () => {
      assert.equal(await source.call(...migrateTo(target, 'COPY', 'KEYS', here)), 'OK');
      assert.equal(await source.call('INCR', here), 2);
      await refuses(source, migrateTo(target, 'KEYS', here), /^ERR Target instance replied with error: BUSYKEY /);
      assert.deepEqual([await source.call('GET', here), await asked('GET', here)], ['2', '1']);
      assert.equal(await source.call(...migrateTo(target, 'REPLACE', 'KEYS', here)), 'OK');
      assert.deepEqual([await countIn(source, slot), await asked('GET', here)], [0, '2']);
    });

    it("finds the target by itself in RedisRaft's form", async () => {
      assert.equal(await source.call('MIGRATE', '', '', '', '', '', 'KEYS', here), 'OK');
      assert.equal(await asked('GET', here), '1');
    });

    it('has the target check AUTH and AUTH2', async () => {
      await refuses(source, migrateTo(target, 'AUTH', 'secret', 'KEYS', here), /replied with error: ERR AUTH /);
      await refuses(source, migrateTo(target, 'AUTH2', 'nobody', 'x', 'KEYS', here), /replied with error: WRONGPASS /);
      assert.equal(await source.call(...migrateTo(target, 'AUTH2', 'default', 'x', 'KEYS', here)), 'OK');
      assert.equal(await asked('GET', here), '1');
    });

    it('is refused with its cause, and the keys stay', async () => {
      const [stable, halfOpen] = [freshSlot(), freshSlot()];
      for (const each of [stable, halfOpen]) await source.call('SET', each.key('a'), 1);
      await setSlot(source, halfOpen.slot, 'MIGRATING', target.id);
      const cases = [
        [migrateTo(target, 'KEYS', here, stable.key('a')), /^CROSSSLOT /],
        [
          migrateTo(target, 'KEYS', stable.key('a')),
          `ERR Slot ${stable.slot} is not migrating; use CLUSTER SETSLOT first`,
        ],
        [migrateTo(target, 'KEYS', halfOpen.key('a')), RegExp(`Slot ${halfOpen.slot} is not being imported$`)],
        [migrateTo(third, 'KEYS', here), /^ERR Slot \d+ is migrating to another shardgroup/],
        [migrateTo(targetFollower, 'KEYS', here), /is a follower/],
        [migrateTo(sourceFollower, 'KEYS', here), 'ERR The target is in this same shardgroup'],
        [migrateTo(await nodes().plan(), 'KEYS', here), /is not a node of any linked shardgroup/],
        [migrateTo(target, 'SLOTS', slot), /is already under way$/],
        [migrateTo(target, 'AUTH'), 'ERR syntax error'],
        [migrateTo(target, 'FAST', 'KEYS', here), 'ERR syntax error'],
        [['MIGRATE', target.host, target.port, here, 0, 0, 'KEYS', here], /must be set to the empty string$/],
        [['MIGRATE', target.host, target.port, here, 0, 'soon'], /^ERR value is not an integer/],
      ];
      for (const [command, message] of cases) await refuses(source, command, message);
      await refuses(third, migrateTo(target, 'KEYS', here), `ERR Slot ${slot} is not ours`);
      for (const each of [here, stable.key('a'), halfOpen.key('a')]) assert.equal(await source.call('INCR', each), 2);
      assert.equal(await countIn(target, slot), 1);
    });
  });

  describe('CLUSTER SETSLOT', () => {
    for (const first of ['source', 'target']) {
      it(`hands the empty slot over when the ${first} is told first`, async () => {
        const order = first === 'source' ? [source, target] : [target, source];
        await refuses(order[0], ['CLUSTER', 'SETSLOT', slot, 'NODE', target.id], /while I still hold keys/);
        await source.call(...migrateTo(target, 'KEYS', here));
        assert.equal(await setSlot(order[0], slot, 'NODE', target.id), 'OK');
        assert.deepEqual(await target.call('MGET', here, there), ['1', '2']);
        for (const node of [order[1], third]) assert.equal(await setSlot(node, slot, 'NODE', target.id), 'OK');
        for (const node of [source, third]) await refuses(node, ['GET', here], `MOVED ${slot} ${target.addr}`);
      });
    }

    it('ends the redirects with STABLE', async () => {
      for (const node of [sourceFollower, target]) assert.equal(await setSlot(node, slot, 'STABLE'), 'OK');
      assert.equal(await source.call('GET', key('absent')), null);
      assert.equal((await asked('GET', there)).message, moved);
    });

    it('is refused with its cause', async () => {
      const unknown = 'f'.repeat(40);
      const cases = [
        [source, `16384 STABLE`, 'ERR Invalid or out of range slot'],
        [source, `${slot} STABLE ${target.id}`, /^ERR Invalid CLUSTER SETSLOT action/],
        [source, `${slot} MIGRATING`, /^ERR Invalid CLUSTER SETSLOT action/],
        [source, `${slot} LEAVING ${target.id}`, /^ERR Invalid CLUSTER SETSLOT action/],
        [source, `${slot} IMPORTING ${target.id}`, `ERR I'm already the owner of hash slot ${slot}`],
        [target, `${slot} MIGRATING ${source.id}`, `ERR I'm not the owner of hash slot ${slot}`],
        [source, `${slot} MIGRATING ${unknown}`, `ERR I don't know about node ${unknown}`],
        [source, `${slot} NODE ${unknown}`, `ERR Unknown node ${unknown}`],
        [source, `${slot} MIGRATING ${sourceFollower.id}`, 'ERR That node is in this same shardgroup'],
        [source, `${slot} MIGRATING ${third.id}`, `ERR Slot ${slot} is migrating to another shardgroup`],
      ];
      for (const [node, words, message] of cases) await refuses(node, `CLUSTER SETSLOT ${words}`, message);
      await refuses(source, ['GET', there], ask);
      await source.call(...migrateTo(target, 'KEYS', here));
      await refuses(source, `CLUSTER SETSLOT ${slot} NODE ${third.id}`, /which may hold its keys$/);
      assert.deepEqual(await asked('MGET', here, there), ['1', '2']);
    });

    it('has a form for ranges', async () => {
      const setRanges = (node, words) => node.call('CLUSTER', 'SETSLOTSRANGE', ...words.split(' '));
      const keys = [0, 1, 2, 3, 4, 5, 6].map(keyInSlot);
      const codesAt = async (node, ...prefix) => {
        const replies = await nodes()
          .connect(node)
          .pipeline(keys.flatMap((each) => [...prefix, ['GET', each]]));
        return replies
          .filter((reply) => reply !== 'OK')
          .map((reply) => reply?.message.split(' ')[0] ?? 'nil')
          .join(' ');
      };
      await setRanges(target, `IMPORTING ${source.id} 0 2 5 6`);
      await setRanges(source, `MIGRATING ${target.id} 0 2 5 6`);
      await refuses(source, `CLUSTER SETSLOTSRANGE STABLE 0 2 5`, /has no end$/);
      await refuses(source, `CLUSTER SETSLOTSRANGE MIGRATING ${third.id} 4 5`, /is migrating to another shardgroup$/);
      assert.equal(await codesAt(source), 'ASK ASK ASK nil nil ASK ASK');
      assert.equal(await codesAt(target, ['ASKING']), 'nil nil nil MOVED MOVED nil nil');
      for (const node of [source, target]) assert.equal(await setRanges(node, 'STABLE 5 6'), 'OK');
      assert.equal(await setRanges(target, `NODE ${target.id} 0 2`), 'OK');
      assert.equal(await codesAt(source), 'MOVED MOVED MOVED nil nil nil nil');
      assert.equal(await codesAt(target), 'nil nil nil MOVED MOVED MOVED MOVED');
    });

    it('says which slots of a range have gone when one cannot', async () => {
      await source.call('SET', keyInSlot(11), 1);
      const message = /^ERR Assigned slot 10, then stopped: .* while I still hold keys/;
      await refuses(source, `CLUSTER SETSLOTSRANGE NODE ${target.id} 10 12`, message);
      await refuses(source, ['GET', keyInSlot(10)], `MOVED 10 ${target.addr}`);
      assert.equal(await source.call('GET', keyInSlot(11)), '1');
    });

    it('lets no later move revive the keys that an abandoned migration left on the target', async () => {
      for (const node of [source, target]) await setSlot(node, slot, 'STABLE');
      await source.call('DEL', here);
      await refuses(source, `CLUSTER SETSLOT ${slot} NODE ${target.id}`, /the target has old keys in the slot/);
      await source.call('SET', here, 'new');
      await source.call(...migrateTo(target, 'SLOTS', slot));
      assert.match((await movesEnded(source)).message, /which only REPLACE deletes$/);
      await source.call(...migrateTo(target, 'REPLACE', 'SLOTS', slot));
      assert.equal((await movesEnded(source)).state, 'success');
      assert.deepEqual(await target.call('MGET', here, there), ['new', null]);
    });

    it('survives a change of leader on both sides', async () => {
      for (const node of [source, target]) await node.call('RAFT.TRANSFER_LEADER');
      [source, sourceFollower, target, targetFollower] = [sourceFollower, source, targetFollower, target];
      await waitFor(async () => (await lines(source, ['GET', there]))[0] === `-ASK ${slot} ${target.addr}`);
      assert.equal(await source.call(...migrateTo(target, 'KEYS', here)), 'OK');
      assert.deepEqual(await asked('MGET', here, there), ['1', '2']);
    });
  });
});

describe('MIGRATE of a key to a target that is down', () => {
  const nodes = useNodes();

  it('answers IOERR and locks nothing, or NOKEY without waiting for the target', async () => {
    const [[source], [target]] = await linkedGroups(nodes(), [1, 1]);
    const { slot, key } = freshSlot();
    await source.call('SET', key('kept'), 1);
    await open(source, target, slot);
    await target.halt();
    assert.equal(await source.call('MIGRATE', target.host, target.port, key('absent'), 0, 3_600_000), 'NOKEY');
    await refuses(source, ['MIGRATE', target.host, target.port, key('kept'), 0, 50], /^IOERR .* No key has left$/);
    assert.equal(await source.call('INCR', key('kept')), 2);
    assert.equal(await source.call('CLUSTER', 'SETSLOT', slot, 'STABLE'), 'OK');
    await target.start();
    assert.equal(await countIn(target, slot), 0);
  });
});
