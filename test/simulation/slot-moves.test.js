import assert from 'node:assert/strict';
import { pack, unpack } from '#raft/codec/codec.js';
import { RemoteNode } from '#src/net/remote-node.js';
import {
  atStep,
  callAnywhere,
  digestOf,
  fill,
  keepCounting,
  movesOf,
  owns,
  SLOT,
  SMALL_PARTS,
  STRIKES,
  settle,
  sizesOf,
  startMove,
  statusOf,
} from '../support/simulator/moves.js';
import { blockedOn, listen, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const outgoing = (machine) => [...movesOf(machine).outgoing.values()][0];
const incoming = (machine) => [...movesOf(machine).incoming.values()][0];
const isMidCopy = (machine) => incoming(machine)?.parts > 8;

/** Each is the side that logs the step (0 is the source), and how that shows. */
const STEPS = {
  'the source logs the move': [0, (machine) => outgoing(machine)],
  'the target starts staging': [1, incoming],
  'half a value is copied': [1, isMidCopy],
  'the source logs the fence': [0, (machine) => outgoing(machine)?.isFenced],
  'the target takes ownership': [1, owns],
  'the source logs the hand-over': [0, (machine) => !owns(machine)],
};

function moveScenario(title, sizes, story) {
  scenario(title, sizes, story, SMALL_PARTS, [1, 2]);
}

/** Sends the target a message in the source's name. */
async function sendAsSource(world, source, target, message, ...bytes) {
  const head = pack({ sourceId: source.leader.replica.identity.groupId, settledBelow: 0, ...message });
  const remote = new RemoteNode(target.leader.address, world.outside);
  const { value } = await remote.call(['RAFT.MOVE', 1, '', '*', head, ...bytes], 5 * ELECTION_MS);
  remote.close();
  return unpack(value);
}

describe('a slot move ends by itself, with one owner and every key once', () => {
  for (const [step, [side, hasHappened]] of Object.entries(STEPS)) {
    for (const [victim, whose] of ['source', 'target'].entries()) {
      for (const [how, strike] of Object.entries(STRIKES)) {
        // One seed strikes as soon as the step is logged, and the other when it has committed.
        moveScenario(`when ${step}, and the ${whose}'s leader is ${how}`, [3, 3], async (world, ...groups) => {
          const [source, target] = groups;
          const keyCount = await fill(world, source);
          const digest = await digestOf(world, source);
          await world.must(source.leader, 'SET', '{b}count', 0);
          const stopCounting = keepCounting(world);
          const started = startMove(world, source, target);
          await atStep(world, groups[side], hasHappened, world.seed === 2);
          const heal = strike(world, groups[victim].leader);
          await world.sleep(6 * ELECTION_MS);
          heal();
          const wasAccepted = (await started) === 'OK';
          await settle(world);
          await stopCounting();
          const owner = world.ownerOf(SLOT);
          assert.ok(owner === target || !wasAccepted, 'the move was given up');
          assert.deepEqual(await sizesOf(world), owner === target ? [0, keyCount] : [keyCount, 0]);
          assert.equal(await digestOf(world, owner), digest);
        });
      }
    }
  }
});

describe('a slot move', () => {
  moveScenario('loses no write of a script that does not declare its key', [3, 3], async (world, source, target) => {
    const code = "#!lua flags=allow-cross-slot-keys\nreturn redis.call('incr', '{b}count')";
    const bump = () => world.call(source.leader, 'EVAL', code, 1, 'c');
    const replies = [await bump()];
    void startMove(world, source, target);
    for (const hasHappened of [outgoing, (machine) => outgoing(machine)?.isFenced]) {
      await atStep(world, source, hasHappened);
      replies.push(bump(), bump());
    }
    const acknowledged = (await Promise.all(replies)).filter((reply) => typeof reply === 'number');
    await settle(world);
    assert.ok(acknowledged.length >= 3, 'a script was refused before the fence');
    assert.equal(await world.call(target.leader, 'GET', '{b}count'), `${acknowledged.length}`);
  });

  moveScenario(
    'stays fenced for as long as the answer that the target took it is lost',
    [3, 3],
    async (world, source, target) => {
      await fill(world, source);
      await startMove(world, source, target);
      await atStep(world, target, owns, false);
      const mend = world.cut(target.machines, source.machines);
      await world.sleep(100 * ELECTION_MS);
      assert.equal(await world.call(target.leader, 'INCR', '{b}count'), 1);
      for (const command of [['GET', '{b}count'], ['FLUSHALL']]) {
        assert.match((await world.call(source.leader, ...command)).error, /^TRYAGAIN The slot is being handed/);
      }
      source.leader.kill();
      const held = callAnywhere(world, 'INCR', '{b}count');
      await world.sleep(5 * ELECTION_MS);
      mend();
      assert.equal(await held, 2);
    },
  );

  moveScenario(
    "refuses an old leader's messages once a newer attempt has begun",
    [3, 3],
    async (world, source, target) => {
      const keyCount = await fill(world, source);
      await startMove(world, source, target);
      await atStep(world, target, isMidCopy, true);
      const { attempt, parts, name, claims } = incoming(target.leader);
      const old = source.leader;
      old.kill();
      await atStep(world, target, (machine) => incoming(machine)?.attempt > attempt, true);
      for (const body of [
        { type: 'start', name, claims, replaces: false },
        { type: 'part', number: parts, content: 'chunk' },
        { type: 'take', parts },
      ]) {
        assert.equal((await sendAsSource(world, source, target, { attempt, ...body }, 'stale')).status, 'never');
      }
      await old.start();
      await settle(world);
      assert.deepEqual(await sizesOf(world), [0, keyCount]);
    },
  );

  moveScenario(
    'drops an attempt whose data is malformed, and the target goes on',
    [1, 3],
    async (world, source, target) => {
      const claims = [{ start: SLOT, end: SLOT, epoch: 1 }];
      const send = (message, ...bytes) => sendAsSource(world, source, target, { attempt: 1, ...message }, ...bytes);
      assert.equal((await send({ type: 'start', name: 'bad', claims, replaces: false })).status, 'ok');
      assert.match(
        (await send({ type: 'part', number: 0, content: 'chunk' }, 'nonsense')).reason,
        /cannot read a part/,
      );
      await settle(world);
      await world.must(target.leader, 'SET', 'a', 1);
    },
  );

  moveScenario('carries what is written and deleted while it copies', [3, 3], async (world, source, target) => {
    await fill(world, source);
    await startMove(world, source, target);
    await atStep(world, target, isMidCopy, true);
    const writes = [
      'DEL {b}hash',
      'SPOP {b}set 200',
      'APPEND {b}long !',
      'SET {b}new v PX 900000',
      'RENAME {b}list {b}queue',
    ];
    await session(world, source.leader).send(...writes);
    const digest = await world.call(source.leader, 'DEBUG', 'DIGEST');
    assert.ok(outgoing(source.leader));
    await settle(world);
    assert.equal(await world.call(target.leader, 'DEBUG', 'DIGEST'), digest);
  });

  moveScenario(
    'shows no staged key, and is finished by a replica that restarted in half a value',
    [3, 3],
    async (world, source, target) => {
      await fill(world, source);
      const digest = await world.call(source.leader, 'DEBUG', 'DIGEST');
      await startMove(world, source, target);
      await atStep(world, target, (machine) => incoming(machine)?.parts > 30, true);
      const mend = world.cut(source.machines, target.machines);
      const looks = [
        'DBSIZE',
        'KEYS *',
        'SCAN 0',
        'RANDOMKEY',
        `CLUSTER COUNTKEYSINSLOT ${SLOT}`,
        `CLUSTER GETKEYSINSLOT ${SLOT} 9`,
      ];
      assert.deepEqual(await session(world, target.leader).send(...looks), [0, [], ['0', []], null, 0, []]);
      await world.sleep(ELECTION_MS / 2);
      for (const machine of target.machines) await world.must(machine, 'RAFT.DEBUG', 'COMPACT');
      const { attempt } = incoming(target.leader);
      for (const machine of target.machines) machine.cutPower();
      await Promise.all(target.machines.map((machine) => machine.start()));
      mend();
      await settle(world);
      assert.equal(await world.call(target.leader, 'DEBUG', 'DIGEST'), digest);
      assert.equal(movesOf(source.leader).lastAttempt, attempt);
    },
  );

  moveScenario('brings no old key back when the slot returns', [3, 3], async (world, first, second) => {
    await fill(world, first);
    await startMove(world, first, second);
    await atStep(world, second, owns, true);
    await world.must(second.leader, 'DEL', '{b}long', '{b}list', '{b}set', '{b}hash', '{b}zset');
    assert.equal(await startMove(world, second, first), 'OK');
    await settle(world);
    assert.deepEqual(await sizesOf(world), [2, 0]);
    assert.deepEqual(second.leader.replica.state.keyspace.storeOf(0).index.keyCount, 0);
  });

  moveScenario(
    'leaves no lasting redirect loop when the slot moves on while its first owner is cut off',
    [3, 3, 3],
    async (world, a, b, c) => {
      const keyCount = await fill(world, a);
      await startMove(world, a, b);
      await atStep(world, b, owns, true);
      const heal = STRIKES['cut off from the other group'](world, a.leader);
      assert.equal(await startMove(world, b, c), 'OK');
      await world.until(() => !owns(b.leader), 'the second move does not end');
      heal();
      await settle(world);
      assert.deepEqual(await sizesOf(world), [0, 0, keyCount]);
      for (const machine of [...a.machines, ...b.machines]) {
        assert.deepEqual(await world.call(machine, 'GET', '{b}count'), { error: `MOVED ${SLOT} ${c.leader.address}` });
      }
    },
  );

  for (const [side, whose] of ['source', 'target'].entries()) {
    moveScenario(`serves no half-copied slot after FLUSHALL on the ${whose}`, [3, 3], async (world, ...groups) => {
      const keyCount = await fill(world, groups[0]);
      await startMove(world, ...groups);
      await atStep(world, groups[1], (machine) => incoming(machine)?.parts > 30, true);
      await world.must(groups[side].leader, 'FLUSHALL');
      await settle(world);
      assert.equal(world.ownerOf(SLOT), groups[1]);
      assert.deepEqual(await sizesOf(world), [0, whose === 'source' ? 0 : keyCount]);
    });
  }

  moveScenario(
    'fails with the reason, and the source keeps the slot, when the target has no room',
    [3, 3],
    async (world, source, target) => {
      const keyCount = await fill(world, source);
      await world.must(target.leader, 'CONFIG', 'SET', 'maxmemory', 10_000);
      await startMove(world, source, target);
      await settle(world);
      const { state, message } = await statusOf(world, source);
      assert.deepEqual([state, message], ['failed', 'OOM the target shardgroup has no room within its maxmemory']);
      assert.deepEqual(await sizesOf(world), [keyCount, 0]);
      assert.equal(target.leader.replica.state.keyspace.usedBytes, 0);
    },
  );

  moveScenario(
    'rolls back when the target stays out of reach, and the target frees what it staged',
    [3, 3],
    async (world, source, target) => {
      const keyCount = await fill(world, source);
      await startMove(world, source, target);
      await atStep(world, target, isMidCopy, true);
      STRIKES['cut off from the other group'](world, source.leader);
      await settle(world);
      assert.match((await statusOf(world, source)).message, /does not go on/);
      assert.equal((await statusOf(world, target)).message, 'its source fell silent');
      assert.deepEqual(await sizesOf(world), [keyCount, 0]);
    },
  );

  moveScenario('runs beside moves of other slots, in both directions', [3, 3, 1], async (world, a, b, c) => {
    const keyCount = await fill(world, a);
    await world.must(a.leader, 'SET', 'f', 1);
    await world.must(b.leader, 'SET', 'c', 1);
    await Promise.all([
      startMove(world, a, b),
      startMove(world, a, c, [3168, 3168]),
      startMove(world, b, a, [7365, 7365]),
    ]);
    await world.until(() => !owns(a.leader), 'the move does not end');
    await settle(world);
    assert.deepEqual(await sizesOf(world), [1, keyCount, 1]);
    const { state, keys_sent: keys, bytes_sent: bytes } = await statusOf(world, a);
    assert.deepEqual([state, keys, bytes > 20_000], ['success', keyCount, true]);
  });

  moveScenario('slows writers that the target cannot keep up with, and ends', [3, 3], async (world, source, target) => {
    await fill(world, source);
    for (const machine of target.machines) machine.diskSlowness = 10;
    await startMove(world, source, target);
    const { send } = session(world, source.leader);
    let written = 0;
    while (owns(source.leader)) {
      const replies = await send(...Array(4).fill(`RPUSH {b}log ${'x'.repeat(100)}`));
      written += replies.filter((reply) => typeof reply === 'number').length;
      assert.ok(written < 20_000, 'the move does not catch up');
    }
    assert.equal(await world.call(target.leader, 'LLEN', '{b}log'), written);
  });

  moveScenario(
    'tells blocked clients, watchers and sharded subscribers of the slot',
    [3, 3],
    async (world, source, target) => {
      const [watcher, bystander] = [session(world, source.leader), session(world, source.leader)];
      await watcher.send('WATCH {b}count');
      await bystander.send('WATCH f');
      const pop = session(world, source.leader).send('BLPOP {b}jobs 0');
      await blockedOn(world, source.leader, 1);
      const heard = await listen(world, source.followers[0], 'SSUBSCRIBE', '{b}news');
      await startMove(world, source, target);
      await settle(world);
      assert.deepEqual(await pop, [{ error: `MOVED ${SLOT} ${target.leader.address}` }]);
      assert.equal((await watcher.send('MULTI', 'INCR f', 'EXEC'))[2], null);
      assert.deepEqual((await bystander.send('MULTI', 'INCR f', 'EXEC'))[2], [1]);
      assert.deepEqual(heard, ['sunsubscribe {b}news 0']);
    },
  );

  moveScenario(
    'takes a popped element with it or not at all, when a pop is served during the copy',
    [3, 3],
    async (world, source, target) => {
      await fill(world, source);
      const pop = session(world, source.leader).send('BLPOP {b}jobs 0');
      await blockedOn(world, source.leader, 1);
      await startMove(world, source, target);
      await atStep(world, target, isMidCopy, true);
      await world.must(source.leader, 'RPUSH', '{b}jobs', 'first', 'second');
      await settle(world);
      assert.deepEqual(
        [await pop, await world.call(target.leader, 'LRANGE', '{b}jobs', 0, -1)],
        [[['{b}jobs', 'first']], ['second']],
      );
    },
  );

  moveScenario('can be cancelled under a new leader', [3, 3], async (world, source, target) => {
    const keyCount = await fill(world, source);
    const mend = world.cut(source.machines, target.machines);
    await startMove(world, source, target);
    const old = source.leader;
    await world.must(old, 'RAFT.TRANSFER_LEADER');
    await successorOf(world, old);
    assert.equal(await world.call(old, 'CLUSTER', 'MTASKS'), 1);
    await world.must(old, 'CLUSTER', 'CANCELSLOTMIGRATIONS');
    mend();
    await settle(world);
    assert.equal((await statusOf(world, source)).state, 'cancelled');
    assert.deepEqual(await sizesOf(world), [keyCount, 0]);
  });
});
