// The tokens of `ONCE` go with their slot, whichever way it moves.
import assert from 'node:assert/strict';
import {
  atStep,
  callAnywhere,
  movesOf,
  openSlot,
  owns,
  SLOT,
  SMALL_PARTS,
  STRIKES,
  settle,
  startMove,
  statusOf,
} from '../support/simulator/moves.js';
import { ask, codeOf, logged, scenario } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const tokensOf = ({ replica }) => replica.state.keyspace.tokens.store?.index.keyCount ?? 0;
const increments = (count, from = 0) => Array.from({ length: count }, (_, i) => `ONCE t${from + i} INCR {b}n`);
const handOver = (world, { leader }, { leaderId }) => world.call(leader, 'CLUSTER', 'SETSLOT', SLOT, 'NODE', leaderId);
const migrate = (world, from, to, key) =>
  world.must(from.leader, 'MIGRATE', ...to.leader.address.split(':'), key, 0, 1000);
const asking = async (world, { leader }, ...lines) => (await ask(world, leader, 'ASKING', ...lines)).at(-1);
const twoGroups = (title, story, options) => scenario(title, [1, 1], story, options, [1]);

describe('the tokens of a slot that moves whole', () => {
  scenario(
    'go there and back, with those that come during the move',
    [3, 3],
    async (world, source, target) => {
      await world.must(source.leader, 'RPUSH', '{b}q', 'x'.repeat(40_000));
      const lines = [...increments(100), 'ONCE long LPOP {b}q'];
      const replies = await ask(world, source.leader, ...lines);
      await world.must(source.leader, 'ONCE', 'stays', 'INCR', '{f}n');
      for (const [from, to] of [
        [source, target],
        [target, source],
      ]) {
        await startMove(world, from, to);
        while (!owns(to.leader)) {
          lines.push(...increments(1, lines.length));
          replies.push(await callAnywhere(world, ...lines.at(-1).split(' ')));
        }
        await settle(world);
        assert.deepEqual(await ask(world, to.leader, ...lines), replies);
        const left = Number(from === source);
        await world.until(
          () => from.machines.every((machine) => tokensOf(machine) === left),
          'the source keeps tokens',
        );
      }
      assert.ok(lines.length > 103);
    },
    SMALL_PARTS,
    [1, 2],
  );

  twoGroups(
    "start their retention again, by the target's own time",
    async (world, source, target) => {
      for (let i = 0; i < 3; i++) {
        await world.must(target.leader, 'ONCE', i, 'INCR', '{a}n');
        await world.sleep(3000);
      }
      await ask(world, source.leader, ...increments(1));
      await startMove(world, source, target);
      await settle(world);
      await world.sleep(1500);
      assert.deepEqual(await ask(world, target.leader, ...increments(1)), [1]);
      await world.until(() => tokensOf(target.leader) === 0, 'the token stays', 1000);
    },
    { 'once-retention': '2000' },
  );

  twoGroups(
    'hold the move up if the target has no room for them',
    async (world, source, target) => {
      await ask(world, source.leader, ...increments(400));
      await world.must(target.leader, 'CONFIG', 'SET', 'maxmemory', 5000, 'maxmemory-policy', 'allkeys-lru');
      await startMove(world, source, target);
      await settle(world);
      assert.match((await statusOf(world, source)).message, /no room/);
      await world.until(() => tokensOf(target.leader) === 0, 'the target keeps tokens');
    },
    SMALL_PARTS,
  );

  twoGroups(
    'need a key, and one slot, which cluster-proxy finds',
    async (world, { leader }) => {
      assert.deepEqual(await ask(world, leader, 'ONCE t INCR {a}n', 'ONCE t INCR {a}n'), [1, 1]);
      assert.equal(codeOf(await world.call(leader, 'ONCE', 't', 'MSET', '{a}k', 1, '{b}k', 1)), 'CROSSSLOT');
      for (const command of [['FLUSHALL'], ['EVAL', 'return 1', 0]])
        assert.match((await world.call(leader, 'ONCE', 't', ...command)).error, /^ERR ONCE needs a key/);
      assert.match((await world.transact(leader, ['ONCE', 't'], ['PING'])).error, /^EXECABORT .* ONCE needs a key/);
    },
    { 'cluster-proxy': 'yes' },
  );
});

describe('the tokens of a slot that moves key by key', () => {
  twoGroups('are answered where they were used, wherever the keys are', async (world, source, target) => {
    const [old, fresh] = increments(2);
    const transaction = ['MULTI', 'ONCE m', 'INCR {b}n', 'INCR {b}stays', 'EXEC'];
    await ask(world, source.leader, old, ...transaction, 'SET {b}gone v', 'ONCE d DEL {b}gone');
    await openSlot(world, source, target);
    await migrate(world, source, target, '{b}n');
    const resent = await ask(world, source.leader, old, 'ONCE d DEL {b}gone', fresh, ...transaction);
    assert.deepEqual([...resent.slice(0, 3), resent.at(-1)], [1, 1, 'ASK', ['OK', 2, 1]]);
    // An `-ASK` may be old, and so is no proof that the source lacks the token.
    for (const lines of [[old], ['ONCE d DEL {b}gone'], transaction])
      assert.equal(await asking(world, target, ...lines), 'MOVED');
    assert.deepEqual([await asking(world, target, fresh), await asking(world, target, fresh)], [3, 3]);
    await migrate(world, source, target, '{b}stays');
    assert.equal(await handOver(world, target, target), 'OK');
    assert.deepEqual(await ask(world, target.leader, old, fresh, 'ONCE d DEL {b}gone', 'GET {b}n'), [1, 3, 1, '3']);
  });

  twoGroups(
    'go with stray keys, if the slot was deleted in one group and added in another',
    async (world, old, owner) => {
      await ask(world, old.leader, ...increments(1), `CLUSTER DELSLOTS ${SLOT}`);
      await world.until(
        async () => (await world.call(owner.leader, 'CLUSTER', 'ADDSLOTS', SLOT)) === 'OK',
        'not added',
      );
      await migrate(world, old, owner, '{b}n');
      assert.deepEqual(await ask(world, owner.leader, ...increments(2)), [1, 2]);
    },
  );

  twoGroups(
    'are not stored by a target whose source is not known to be new enough to be asked',
    async (world, source, target) => {
      await openSlot(world, source, target);
      await world.must(target.leader, 'CONFIG', 'SET', 'hold-upgrade', 'no');
      await world.until(async () => (await world.call(target.leader, 'ONCE', 't', 'DEL', '{a}k')) === 0, 'no level 2');
      assert.equal(await asking(world, target, ...increments(1)), 'TRYAGAIN');
      assert.equal(await asking(world, target, 'INCR {b}n'), 1);
    },
    { 'hold-upgrade': 'yes' },
  );

  scenario(
    'are refused under external-sharding, which moves a slot without them',
    [1],
    async (world, { leader }) => {
      const refusal = /ONCE is not served with external-sharding/;
      assert.match((await world.call(leader, 'ONCE', 't', 'INCR', 'n')).error, refusal);
      assert.match((await world.transact(leader, ['ONCE', 't'], ['INCR', 'n'])).error, refusal);
      assert.equal(await world.call(leader, 'INCR', 'n'), 1);
    },
    { 'external-sharding': 'yes' },
    [1],
  );

  twoGroups(
    'go with an empty slot that was never opened, to a group that had it before',
    async (world, first, second) => {
      await startMove(world, first, second);
      await settle(world);
      const lines = Array.from({ length: 5000 }, (_, i) => `ONCE ${i} DEL {b}k`);
      const replies = await ask(world, second.leader, 'SET {b}k v', ...lines);
      assert.equal(await handOver(world, second, first), 'OK');
      await settle(world);
      assert.equal(tokensOf(first.leader), lines.length);
      assert.deepEqual(await ask(world, first.leader, 'SET {b}k v', ...lines, 'GET {b}k'), [...replies, 'v']);
    },
    { 'log-max-file-size': '8mb' },
  );

  twoGroups(
    'keep the slot from a target that is too old for them',
    async (world, source, target) => {
      await world.must(source.leader, 'CONFIG', 'SET', 'hold-upgrade', 'no');
      await world.until(async () => (await world.call(source.leader, 'ONCE', 't', 'DEL', '{b}k')) === 0, 'no level 2');
      assert.match((await handOver(world, source, target)).error, /needs feature level 2/);
    },
    { 'hold-upgrade': 'yes' },
  );

  twoGroups(
    'leave no trace in the log of a group that is too old for them',
    async (world, source, target) => {
      await world.must(source.leader, 'SET', '{b}n', 0);
      await openSlot(world, source, target);
      for (let i = 0; i < 2; i++) {
        assert.match((await world.call(source.leader, 'ONCE', 't', 'INCR', '{b}n')).error, /needs feature level 2/);
        await world.sleep(6000);
      }
      assert.equal(source.leader.replica.state.keyspace.tokens.retentionMs, 0);
    },
    { 'hold-upgrade': 'yes' },
  );

  for (const [victim, whose] of ['source', 'target'].entries()) {
    for (const [how, strike] of Object.entries(STRIKES)) {
      scenario(
        `all arrive although the ${whose}'s leader is ${how} meanwhile`,
        [3, 3],
        async (world, ...groups) => {
          const [source, target] = groups;
          const replies = await ask(world, source.leader, ...increments(20));
          await openSlot(world, source, target);
          await migrate(world, source, target, '{b}n');
          void handOver(world, source, target);
          await atStep(world, target, (machine) => tokensOf(machine) > 0, false);
          const heal = strike(world, groups[victim].leader);
          await world.sleep(6 * ELECTION_MS);
          heal();
          const isDone = async () => target.leader && (await handOver(world, target, target)) === 'OK';
          await world.until(isDone, 'the slot is not handed over');
          await settle(world);
          assert.deepEqual(await ask(world, target.leader, ...increments(20)), replies);
        },
        {},
        [1],
      );
    }
  }
});

describe('the tokens of a migration that is called off', () => {
  const POP = 'ONCE t LPOP {b}q';
  const callOff = (world, { leader }) => world.must(leader, 'CLUSTER', 'SETSLOT', SLOT, 'STABLE');

  /** No key is left in the target, which could bring the token home. */
  async function popInTarget(world, source, target, element = 'first') {
    await world.must(source.leader, 'RPUSH', '{b}q', element);
    await openSlot(world, source, target);
    await migrate(world, source, target, '{b}q');
    assert.ok((await asking(world, target, POP)) === element);
  }

  twoGroups(
    'come home before the source runs a ONCE',
    async (world, source, target) => {
      const long = 'x'.repeat(1_000_000);
      await popInTarget(world, source, target, long);
      const deletions = Array.from({ length: 1500 }, (_, i) => `ONCE ${`${i}`.padEnd(256, '.')} DEL {b}k`);
      await Promise.all(deletions.map((line) => asking(world, target, line)));
      await callOff(world, source);
      const [, popped, length] = await ask(world, source.leader, 'RPUSH {b}q second', POP, 'LLEN {b}q');
      assert.ok(popped === long);
      assert.deepEqual([length, tokensOf(source.leader)], [1, 1 + deletions.length]);
      assert.equal(await asking(world, target, 'ONCE new INCR {b}n'), 'MOVED');
    },
    { 'log-max-file-size': '8mb' },
  );

  scenario(
    'hold back ONCE and moves, but no other command, through a restart and until the target answers',
    [3, 1, 1],
    async (world, source, target, third) => {
      await world.must(source.leader, 'ONCE', 'known', 'INCR', '{b}n');
      await popInTarget(world, source, target);
      const [away] = target.machines;
      away.kill();
      await callOff(world, source);
      await world.must(source.leader, 'RAFT.DEBUG', 'COMPACT');
      for (const machine of source.machines) machine.kill();
      await Promise.all(source.machines.map((machine) => machine.start()));
      await source.workingLeader();
      const lines = ['RPUSH {b}q second', 'ONCE known INCR {b}n', POP, 'MULTI', 'ONCE m', 'INCR {b}n', 'EXEC'];
      const replies = await ask(world, source.leader, ...lines);
      assert.deepEqual(replies, [1, 1, 'TRYAGAIN', 'OK', 'QUEUED', 'QUEUED', 'TRYAGAIN']);
      for (const refused of [await startMove(world, source, third), await handOver(world, source, third)])
        assert.match(refused.error, /^TRYAGAIN Tokens of slot 3300 have yet to come back/);
      await away.start();
      assert.equal(await handOver(world, source, third).then(codeOf), 'ERR');
      await target.workingLeader();
      await callOff(world, target);
      await startMove(world, source, third);
      await settle(world);
      assert.deepEqual(await ask(world, third.leader, POP, 'LLEN {b}q'), ['first', 1]);
    },
    {},
    [1],
  );

  twoGroups('are not joined by one that the source had allowed just before', async (world, source, target) => {
    await popInTarget(world, source, target);
    const { sourceChecks } = target.leader.localGroup.migrations;
    const waiter = { decodedBytes: 0 };
    const verdict = () => sourceChecks.verdictOn(waiter, SLOT, 0, [], Buffer.from('{b}late'));
    assert.equal(verdict(), 'pending');
    await world.sleep(ELECTION_MS);
    await callOff(world, source);
    await world.until(() => movesOf(source.leader).recalls.size === 0, 'the tokens stay away');
    assert.equal(verdict(), 'pending');
    await world.sleep(ELECTION_MS);
    assert.equal(verdict(), 'stays');
  });

  twoGroups(
    'are waited for no longer than their retention',
    async (world, source, target) => {
      await popInTarget(world, source, target);
      target.leader.kill();
      await callOff(world, source);
      const startMs = world.scheduler.nowMs;
      await world.until(async () => (await world.call(source.leader, ...POP.split(' '))) === null, 'ONCE is held');
      assert.ok(world.scheduler.nowMs - startMs > 2500);
      assert.ok(logged(world, source.leader, /going on without tokens of slot 3300/));
    },
    { 'once-retention': '3000' },
  );
});
