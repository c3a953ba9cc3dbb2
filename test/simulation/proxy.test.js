import assert from 'node:assert/strict';
import { LOST } from '../support/checking/connection.js';
import { openSlot, owns, SLOT, STRIKES, settle, startMove } from '../support/simulator/moves.js';
import { blockedOn, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const FOLLOWER_PROXY = { 'follower-proxy': 'yes' };
const CLUSTER_PROXY = { 'cluster-proxy': 'yes' };

async function statOf(world, machine, name) {
  return Number(new RegExp(`${name}:(\\d+)`).exec(await world.call(machine, 'INFO', 'stats'))[1]);
}

const migrate = (world, source, target, key) =>
  world.must(source.leader, 'MIGRATE', ...target.leader.address.split(':'), key, 0, 5 * ELECTION_MS);

// Keys tagged {b} are in the first group of two, and those tagged {a} in the second.
describe('follower-proxy', () => {
  const proxyScenario = (title, sizes, story, options) =>
    scenario(title, sizes, story, { ...FOLLOWER_PROXY, ...options }, [1, 2]);

  proxyScenario("serves its own group's commands, and redirects the others", [3, 1], async (world, own, other) => {
    const client = session(world, own.followers[0]);
    await world.must(other.leader, 'SET', '{a}x', 1);
    const replies = await client.send('SET {b}x 1', 'GET {a}x', 'INCR {b}x', 'DBSIZE', 'WAIT 2 0', 'SCAN 0');
    assert.deepEqual(replies, ['OK', { error: `MOVED 15495 ${other.leader.address}` }, 2, 1, 2, ['0', ['{b}x']]]);
    assert.match((await world.call(own.followers[0], 'MGET', '{a}x', '{b}x')).error, /^CROSSSLOT/);
  });

  proxyScenario('is turned off and on without losing a watch', [3], async (world, group) => {
    const [follower] = group.followers;
    const client = session(world, follower);
    await client.send('WATCH x');
    await world.must(follower, 'CONFIG', 'SET', 'follower-proxy', 'no');
    await world.must(group.leader, 'SET', 'x', 1);
    assert.match((await client.send('GET x'))[0].error, /^MOVED/);
    await world.must(follower, 'CONFIG', 'SET', 'follower-proxy', 'yes');
    assert.deepEqual(await client.send('MULTI', 'INCR x', 'EXEC', 'GET x'), ['OK', 'QUEUED', null, '1']);
  });

  proxyScenario('never takes a READONLY connection back behind its own write', [3], async (world, group) => {
    const [follower] = group.followers;
    const client = session(world, follower);
    await client.send('READONLY', 'GET x');
    assert.equal(await statOf(world, follower, 'shardraft_proxy_forwarded_requests'), 0);
    for (let i = 1; i < 20; i++) assert.deepEqual(await client.send('INCR x', 'GET x'), [i, `${i}`]);
  });

  proxyScenario(
    'asks the leader what a linearizable read cannot learn from its own copy',
    [3],
    async (world, group) => {
      const [follower] = group.followers;
      await world.must(group.leader, 'SET', 'x', 1, 'PX', 100_000);
      follower.wallOffsetMs += 1_000_000;
      assert.deepEqual(await session(world, follower).send('READONLY', 'GET x', 'GET y'), ['OK', '1', null]);
      assert.ok((await statOf(world, follower, 'shardraft_proxy_forwarded_requests')) > 0);
    },
    { 'replica-reads': 'linearizable' },
  );

  proxyScenario(
    'shows a linearizable read what its own pipeline has just written',
    [5],
    async (world, group) => {
      const [follower] = group.followers;
      const client = session(world, follower);
      await client.send('READONLY');
      for (let i = 1; i <= 3; i++) {
        const replies = await client.send('GET x', 'INCR x', 'GET x');
        assert.deepEqual(replies.slice(1), [i, `${i}`]);
      }
    },
    { 'replica-reads': 'linearizable' },
  );

  proxyScenario("takes a deposed leader's lost write to its successor", [3], async (world, group) => {
    const old = group.leader;
    const mend = world.isolate(old);
    const replies = session(world, old).send('INCR x');
    await successorOf(world, old);
    mend();
    assert.deepEqual(await replies, [1]);
    assert.equal(await world.call(old, 'GET', 'x'), '1');
  });
});

describe('cluster-proxy', () => {
  const proxyScenario = (title, sizes, story, seeds = [1, 2]) => scenario(title, sizes, story, CLUSTER_PROXY, seeds);
  const kill = (_, leader) => {
    leader.kill();
    return () => leader.start();
  };

  for (const [how, strike] of Object.entries({ ...STRIKES, 'ended with its links reset': kill })) {
    proxyScenario(`doubles and reorders no INCR when the leader is ${how}`, [3, 1], async (world, group, other) => {
      const client = session(world, other.leader);
      const replies = [];
      let isOver = false;
      const counting = (async () => {
        while (!isOver) replies.push(...(await client.send(...Array(8).fill('INCR {b}n'))));
      })();
      await world.sleep(world.random.between(20, 40));
      const mend = strike(world, group.leader);
      await world.sleep(15 * ELECTION_MS);
      await mend();
      const before = replies.length;
      await world.until(() => replies.length > before + 16 && replies.at(-1) > 0, 'the proxy does not recover');
      isOver = true;
      await counting;
      assert.ok(!replies.includes(LOST));
      const counts = replies.filter((reply) => typeof reply === 'number');
      assert.ok(counts.every((count, i) => i === 0 || count > counts[i - 1]));
      const errors = replies.filter(({ error }) => error).map(({ error }) => error);
      for (const error of errors) assert.match(error, /^(TIMEOUT|CLUSTERDOWN) /);
      const inDoubt = errors.filter((error) => error.startsWith('TIMEOUT')).length;
      if (how !== 'cut off from the other group') assert.deepEqual(errors, []);
      const total = Number((await client.send('GET {b}n'))[0]);
      assert.ok(total >= counts.length && total <= counts.length + inDoubt, `${total}, ${counts.length}, ${inDoubt}`);
    });
  }

  scenario(
    'at feature level 1, calls a write in doubt whose reply is lost, and does not send it again',
    [3, 1],
    async (world, group, other) => {
      const client = session(world, other.leader);
      await client.send('SET {b}n 0');
      const old = group.leader;
      world.cut([old], [other.leader]);
      const replies = client.send('GET {b}n', 'INCR {b}n', 'GET {b}n');
      await world.until(async () => (await world.call(old, 'GET', '{b}n')) === '1', 'the write does not arrive');
      old.kill();
      const [before, write, after] = await replies;
      assert.match(write.error, /^TIMEOUT The node at/);
      // A read is sent again, unless it would then see a write that came after it.
      assert.match(before.error, /^TRYAGAIN The command did not run, and a later/);
      assert.equal(after, '1');
    },
    { ...CLUSTER_PROXY, 'hold-upgrade': 'yes' },
    [1, 2],
  );

  proxyScenario(
    'shows no error through a hand-over, and takes a blocked client along',
    [3, 1],
    async (world, group, other) => {
      const popped = session(world, other.leader).send('BLPOP {b}list 0');
      await blockedOn(world, group.leader, 1);
      const client = session(world, other.leader);
      const old = group.leader;
      void world.call(old, 'RAFT.TRANSFER_LEADER');
      for (let i = 0; i < 50; i++) assert.deepEqual(await client.send('INCR {b}n', 'GET {b}n'), [i + 1, `${i + 1}`]);
      await blockedOn(world, await successorOf(world, old), 1);
      await client.send('RPUSH {b}list x');
      assert.deepEqual(await popped, [['{b}list', 'x']]);
    },
  );

  proxyScenario('keeps the deadline of a blocked client whose slot moves', [1, 1], async (world, source, target) => {
    const startMs = world.scheduler.nowMs;
    const replies = [source, target].map(({ leader }) => session(world, leader).send('BLPOP {b}list 2'));
    await world.sleep(1000);
    await startMove(world, source, target);
    await blockedOn(world, target.leader, 2);
    assert.deepEqual(await Promise.all(replies), [[null], [null]]);
    assert.ok(Math.abs(world.scheduler.nowMs - startMs - 2000) < 200);
  });

  proxyScenario(
    'ends every wait when a group is out of reach, and serves the others',
    [1, 1],
    async (world, lost, own) => {
      const popped = session(world, own.leader).send('BLPOP {b}list 0');
      await blockedOn(world, lost.leader, 1);
      lost.leader.cutPower();
      assert.match((await popped)[0].error, /^TIMEOUT/);
      const replies = await session(world, own.leader).send(...Array(50).fill('INCR {b}n'), 'INCR {a}n', 'DBSIZE');
      assert.equal(replies[50], 1);
      for (const { error } of replies.toSpliced(50, 1)) assert.match(error, /^CLUSTERDOWN The node at/);
    },
  );

  proxyScenario('aborts a transaction whose watch has changed leader or owner', [3, 1], async (world, group, other) => {
    const client = session(world, other.leader);
    for (const change of [
      () => world.must(group.leader, 'RAFT.TRANSFER_LEADER'),
      () => startMove(world, group, other),
    ]) {
      assert.deepEqual(await client.send('WATCH {b}x'), ['OK']);
      await change();
      await settle(world);
      assert.deepEqual(await client.send('MULTI', 'SET {b}x 1', 'EXEC', 'GET {b}x'), ['OK', 'QUEUED', null, null]);
    }
    assert.ok(owns(other.leader));
  });

  proxyScenario(
    'runs nothing before a refused command that it sends again',
    [1, 1, 1],
    async (world, source, target, own) => {
      await world.must(source.leader, 'MSET', '{b}gone', 'old', '{b}here', 'old');
      await openSlot(world, source, target);
      await migrate(world, source, target, '{b}gone');
      const replies = session(world, own.leader).send(
        'MSET {b}gone new {b}here first',
        'SET {b}here second',
        'GET {b}here',
      );
      await world.until(
        async () => (await statOf(world, own.leader, 'shardraft_proxy_resent_requests')) > 2,
        'nothing is refused',
      );
      await migrate(world, source, target, '{b}here');
      assert.deepEqual(await replies, ['OK', 'OK', 'second']);
    },
  );

  proxyScenario('scans and watches a slot that is moving key by key', [1, 1], async (world, source, target) => {
    const keys = [...Array.from({ length: 40 }, (_, i) => `{b}${i}`), '{a}x', '{c}x', '{f}x'].sort();
    const client = session(world, source.leader);
    await client.send(...keys.map((key) => `SET ${key} 1`));
    await openSlot(world, source, target);
    const seen = new Set();
    let [cursor, moved] = ['0', 0];
    do {
      for (const end = Math.min(moved + 5, 30); moved < end; moved++)
        await migrate(world, source, target, `{b}${moved}`);
      const [[next, found]] = await client.send(`SCAN ${cursor} COUNT 2`);
      cursor = next;
      for (const key of found) seen.add(key);
    } while (cursor !== '0');
    assert.deepEqual([...seen].sort(), keys);
    assert.deepEqual((await client.send('WATCH {b}0', 'MULTI', 'INCR {b}0', 'EXEC'))[3], [2]);
    assert.equal((await client.send('WATCH {b}0', 'INCR {b}0', 'MULTI', 'INCR {b}0', 'EXEC'))[4], null);
  });

  proxyScenario(
    'counts each key once while slots move',
    [1, 1, 1],
    async (world, source, target, own) => {
      const client = session(world, own.leader);
      await client.send('MSET {b}1 1 {b}2 2 {a}1 1');
      world.network.maxLatencyMs = 20;
      for (const [from, to] of [
        [source, target],
        [target, source],
      ]) {
        await startMove(world, from, to);
        for (let i = 0; i < 40; i++) assert.deepEqual(await client.send('DBSIZE'), [3]);
        await settle(world);
      }
    },
    [1, 2, 3, 4, 5, 6],
  );

  proxyScenario(
    'gives up on two nodes that each name the other, and neither forwards again',
    [1, 1],
    async (world, first, second) => {
      const { topology } = first.leader.replica.state;
      world.checksInvariants = false;
      const [record] = topology.linked.values();
      const ownerOf = topology.ownerOf.bind(topology);
      topology.ownerOf = (slot) => (slot === SLOT ? record : ownerOf(slot));
      assert.match((await world.call(second.leader, 'INCR', '{b}n')).error, /^TRYAGAIN The slot has no settled leader/);
      assert.equal(await statOf(world, first.leader, 'shardraft_proxy_forwarded_requests'), 0);
    },
  );

  proxyScenario(
    'keeps a client blocked whose leader has lost power and come back',
    [1, 1],
    async (world, lost, own) => {
      const [machine] = lost.machines;
      const popped = session(world, own.leader).send('BLPOP {b}list 0');
      await blockedOn(world, machine, 1);
      await world.sleep(2 * ELECTION_MS);
      machine.cutPower();
      await machine.start();
      await blockedOn(world, machine, 1);
      await world.must(machine, 'RPUSH', '{b}list', 'x');
      assert.deepEqual(await popped, [['{b}list', 'x']]);
    },
  );

  proxyScenario(
    'takes a read from a leader that has fallen silent to its successor',
    [3, 1],
    async (world, group, own) => {
      const client = session(world, own.leader);
      await client.send('SET {b}x 1');
      group.leader.process.pause();
      assert.deepEqual(await client.send('GET {b}x'), ['1']);
    },
  );

  proxyScenario(
    'covers the keys that have gone one by one to a group without slots',
    [1, 1],
    async (world, source, target) => {
      await world.must(
        target.leader,
        'MIGRATE',
        ...source.leader.address.split(':'),
        '',
        0,
        -1,
        'SLOTSRANGE',
        8192,
        16383,
      );
      await settle(world);
      await world.must(source.leader, 'MSET', '{b}gone', 1, '{b}here', 1);
      await openSlot(world, source, target);
      await migrate(world, source, target, '{b}gone');
      const replies = await session(world, source.leader).send('DBSIZE', 'KEYS *gone', 'FLUSHALL', 'GET {b}gone');
      assert.deepEqual(replies, [2, ['{b}gone'], 'OK', null]);
    },
  );

  proxyScenario('names a node that refuses it', [1, 1], async (world, first, second) => {
    await world.must(first.leader, 'CONFIG', 'SET', 'maxclients', 1);
    await session(world, first.leader).send('PING');
    assert.match(
      (await world.call(second.leader, 'GET', '{b}n')).error,
      /refuses this proxy: ERR max number of clients/,
    );
  });
});
