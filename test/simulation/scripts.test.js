import assert from 'node:assert/strict';
import { FENCED } from '#shardgroups/moves/move-state.js';
import { keySlot } from '#shardgroups/slots.js';
import { stateOf } from '../support/simulator/invariants.js';
import { SLOT, settle, startMove } from '../support/simulator/moves.js';
import { caughtUp, listen, scenario, session, successorOf } from '../support/simulator/scenario.js';
import { atMode } from '../support/simulator/steered-move.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const LIBRARY =
  '#!lua name=lib\nredis.register_function("bump", function(keys) return redis.call("incr", keys[1]) end)';
const GET = 'return redis.call("get", KEYS[1])';
const scripted = (title, sizes, story, options) => scenario(title, sizes, story, options, [1, 2]);

describe('a script in a simulated group', () => {
  scripted('logs its effects as one entry, whatever chance and the clock decide', [3], async (world, group) => {
    const { leader, followers } = group;
    const before = leader.replica.core.log.lastIndex;
    const code = `redis.call('sadd', KEYS[1], 1, 2, 3, math.random()) redis.call('spop', KEYS[1])
      for i = 1, 600 do redis.call('set', '{k}' .. i, ('x'):rep(1000) .. redis.call('time')[2], 'px', 1e6) end`;
    await world.must(leader, 'EVAL', code, 1, 'k');
    assert.equal(leader.replica.core.log.lastIndex, before + 1);
    await caughtUp(world, followers[0]);
    assert.equal(stateOf(followers[0].replica), stateOf(leader.replica));
  });

  scripted('is still known, like a function, after a failover, a restart and a snapshot', [3], async (world, group) => {
    const old = group.leader;
    const sha = await world.must(group.followers[0], 'SCRIPT', 'LOAD', GET);
    await world.must(group.followers[0], 'FUNCTION', 'LOAD', LIBRARY);
    old.kill();
    const leader = await successorOf(world, old);
    assert.equal(await world.call(leader, 'FCALL', 'bump', 1, 'k'), 1);
    await world.must(leader, 'RAFT.DEBUG', 'COMPACT');
    await old.start();
    await caughtUp(world, old);
    assert.equal(old.replica.raft.snapshotsReceived, 1);
    old.cutPower();
    await old.start();
    await world.until(async () => (await world.call(old, 'CLUSTER', 'FAILOVER')) === 'OK', 'no hand-over');
    assert.deepEqual(await session(world, old).send('FCALL bump 1 k', `EVALSHA ${sha} 1 k`), [2, '2']);
    await world.must(leader, 'SCRIPT', 'FLUSH');
    assert.match((await world.call(old, 'EVALSHA', sha, 1, 'k')).error, /^NOSCRIPT/);
  });

  scripted(
    'runs on a follower only in its read-only form, after READONLY',
    [3],
    async (world, { leader, followers }) => {
      await world.must(leader, 'SET', 'k', 'v');
      await caughtUp(world, followers[0]);
      const sha = await world.must(followers[0], 'SCRIPT', 'LOAD', GET);
      const moved = { error: `MOVED 7629 ${leader.address}` };
      const commands = [`EVALSHA_RO ${sha} 1 k`, 'READONLY', `EVALSHA_RO ${sha} 1 k`, `EVALSHA ${sha} 1 k`];
      assert.deepEqual(await session(world, followers[0]).send(...commands), [moved, 'OK', 'v', moved]);
    },
  );

  scripted('that is stopped tells no one, and leaves the rest of its transaction', [3], async (world, group) => {
    const { leader, followers } = group;
    await world.must(leader, 'CONFIG', 'SET', 'notify-keyspace-events', 'KA');
    const heard = await listen(world, leader, 'PSUBSCRIBE', '*');
    const code = (value) => `redis.call('append',KEYS[1],'${value}');redis.call('publish','news','${value}')`;
    const endless = `EVAL ${code('lost')};repeat\tuntil(false) 1 k`;
    const [before, stopped, after] = (
      await session(world, leader).send('MULTI', 'SET k a', endless, `EVAL ${code('b')} 1 k`, 'EXEC')
    ).at(-1);
    assert.deepEqual([before, after], ['OK', null]);
    assert.match(stopped.message, /time limit/);
    await caughtUp(world, followers[0]);
    assert.deepEqual(await session(world, followers[0]).send('READONLY', 'GET k'), ['OK', 'ab']);
    assert.equal(stateOf(followers[0].replica), stateOf(leader.replica));
    assert.deepEqual(heard.map((message) => message.split(' ').at(-1)).sort(), ['append', 'b', 'set']);
  });

  scripted('publishes nothing if its entry is lost', [3], async (world, { leader }) => {
    const heard = await listen(world, leader, 'SUBSCRIBE', 'news');
    const mend = world.isolate(leader);
    const reply = world.call(leader, 'EVAL', "redis.call('set', KEYS[1], 1) redis.call('publish', 'news', 1)", 1, 'k');
    await successorOf(world, leader);
    mend();
    assert.match((await reply).error, /^(MOVED|TIMEOUT) /);
    await world.sleep(ELECTION_MS);
    assert.deepEqual(heard, []);
  });

  scripted(
    'is taken back at an undeclared key that may be in the other group',
    [1, 1],
    async (world, source, target) => {
      const slot = keySlot(Buffer.from('b'), 0, 1);
      await world.must(source.leader, 'MSET', 'b', 1, '{b}here', 1);
      await world.must(target.leader, 'CLUSTER', 'SETSLOT', slot, 'IMPORTING', source.leaderId);
      await world.must(source.leader, 'CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.leaderId);
      const bump = (key) =>
        world.call(source.leader, 'EVAL', `redis.call('incr', 'b') return redis.call('incr', '${key}')`, 1, 'b');
      assert.match((await bump('{b}gone')).error, /^TRYAGAIN .* none of its writes was kept/);
      assert.equal(await bump('{b}here'), 2);
      assert.equal(await world.call(source.leader, 'GET', 'b'), '2');
      assert.match((await world.call(source.leader, 'EVAL', "redis.call('get', 'a')", 0)).error, /non local key/);
    },
  );

  scripted('is taken back at an undeclared key behind a fence', [1, 1], async (world, source, target) => {
    const code = "#!lua flags=allow-cross-slot-keys\nredis.call('incr', KEYS[1]) return redis.call('incr', 'b')";
    const bump = () => world.call(source.leader, 'EVAL', code, 1, 'c');
    assert.equal(await bump(), 1);
    void startMove(world, source, target);
    assert.ok(await atMode(world, source, SLOT, FENCED));
    const mend = world.cut(source.machines, target.machines);
    assert.match((await bump()).error ?? 'it ran', /^TRYAGAIN Script stopped .* none of its writes was kept/);
    mend();
    await settle(world);
    assert.equal(await world.call(source.leader, 'GET', 'c'), '1');
    assert.equal(await world.call(target.leader, 'GET', 'b'), '1');
  });

  scripted(
    'is loaded into every group and run anywhere through the proxy',
    [2, 2],
    async (world, group) => {
      const [node] = group.followers;
      const sha = await world.must(node, 'SCRIPT', 'LOAD', GET);
      assert.equal(await world.call(node, 'FUNCTION', 'LOAD', LIBRARY), 'lib');
      const { send } = session(world, node);
      const calls = ['a', 'b'].flatMap((key) => [`FCALL bump 1 ${key}`, `EVALSHA ${sha} 1 ${key}`]);
      assert.deepEqual(await send(...calls, `SCRIPT EXISTS ${sha} x`), [1, '1', 1, '1', [1, 0]]);
      assert.deepEqual((await send('MULTI', 'FCALL bump 1 a', `EVALSHA_RO ${sha} 1 a`, 'EXEC')).at(-1), [2, '2']);
      const [flushed, missing] = await send('SCRIPT FLUSH', `EVALSHA ${sha} 1 a`);
      assert.deepEqual([flushed, missing.error.split(' ')[0]], ['OK', 'NOSCRIPT']);
    },
    { 'cluster-proxy': 'yes' },
  );
});
