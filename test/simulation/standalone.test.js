import assert from 'node:assert/strict';
import { allCommands } from '#src/handlers/all-commands.js';
import { STANDALONE_TRAITS } from '#src/handlers/standalone-traits.js';
import { StandaloneReadiness } from '#src/monitoring/readiness.js';
import { fieldsOf } from '#src/net/client.js';
import { blockedOn, infoOf, logged, successorOf } from '../support/simulator/scenario.js';
import { ONE_GROUP, plainScenario, plainSession, rawSession } from '../support/simulator/standalone.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const LIBRARY = "#!lua name=lib\nredis.register_function('one', function() return 1 end)";

// Keys tagged {b} are in the first group of two, and those tagged {a} in the second.
describe('what a node says of itself on the standalone port', () => {
  plainScenario('is a master without replicas, and its cluster port is unchanged', [3], async (world, group) => {
    for (const machine of group.machines) {
      const [hello, role, config] = await plainSession(world, machine).send(
        'HELLO',
        'ROLE',
        'CONFIG GET cluster-enabled',
      );
      assert.deepEqual(hello.slice(8, 12), ['mode', 'standalone', 'role', 'master']);
      assert.deepEqual([role[0], role[2], config], ['master', [], ['cluster-enabled', 'no']]);
      const info = await infoOf(world, machine.standalone);
      assert.deepEqual(
        [info.redis_mode, info.role, info.connected_slaves, info.cluster_enabled, info.master_host, info.slave0],
        ['standalone', 'master', 0, 0, undefined, undefined],
      );
      assert.deepEqual(await world.call(machine.standalone, 'CONFIG', 'GET', 'port'), ['port', `${info.tcp_port}`]);
      assert.equal(await world.call(machine.standalone, 'REPLICAOF', 'NO', 'ONE'), 'OK');
    }
    const [follower] = group.followers;
    const usual = await infoOf(world, follower);
    assert.deepEqual([usual.redis_mode, usual.role, usual.cluster_enabled], ['cluster', 'slave', 1]);
    assert.deepEqual(await world.call(follower, 'CONFIG', 'GET', 'cluster-enabled'), ['cluster-enabled', 'yes']);
    assert.match((await world.call(follower, 'GET', 'k')).error, /^MOVED/);
  });

  plainScenario("counts every group's keys, the client's last write included", [3, 3], async (world, own) => {
    const client = plainSession(world, own.followers[0]);
    for (let i = 1; i <= 5; i++) {
      const replies = await client.send(`SET {a}${i} v EX 1000`, `SET {b}${i} v`, 'INFO keyspace cluster');
      const info = fieldsOf(replies[2]);
      assert.match(info.db0, new RegExp(`^keys=${2 * i},expires=${i},avg_ttl=\\d{6,7},subexpiry=0`));
      assert.equal(Number(info.shardraft_uncounted_groups), 0);
    }
    assert.match((await client.send('SELECT 3', 'SET {a}x v', 'INFO'))[2], /db0:keys=10,.*\r\ndb3:keys=1,/);
  });

  plainScenario(
    'answers INFO while a group is down, and says that it is not counted',
    [1, 1],
    async (world, own, other) => {
      const port = own.leader.standalone;
      await world.must(port, 'SET', '{a}x', 1);
      await world.must(port, 'INFO');
      const mend = world.cut([other.leader], [own.leader]);
      const timed = async () => {
        const startMs = world.scheduler.nowMs;
        const { db0, shardraft_uncounted_groups } = await infoOf(world, port);
        assert.deepEqual([db0.split(',')[0], shardraft_uncounted_groups], ['keys=1', 1]);
        return world.scheduler.nowMs - startMs;
      };
      assert.ok((await timed()) < 2 * ELECTION_MS);
      assert.ok((await timed()) < ELECTION_MS / 4);
      mend();
      await world.until(async () => (await infoOf(world, port)).shardraft_uncounted_groups === 0, 'it stays uncounted');
    },
  );

  plainScenario(
    "lists its own clients with their waits, and spares other nodes' links",
    [3],
    async (world, group) => {
      const { leader, followers } = group;
      const popped = plainSession(world, followers[0]).send('CLIENT SETNAME worker', 'BLPOP a b 0');
      await blockedOn(world, leader, 1);
      await blockedOn(world, followers[0].standalone, 1);
      await blockedOn(world, leader.standalone, 0);
      const [atLeader, atFollower] = [leader, followers[0]].map((machine) => plainSession(world, machine));
      const line = new RegExp(`laddr=${followers[0].standalone.address} fd=-1 name=worker .* flags=b `);
      assert.match(await atFollower.call('CLIENT', 'LIST'), line);
      assert.match(await atLeader.call('CLIENT', 'LIST'), /^id=[^\n]* cmd=client\|list [^\n]*\n$/);
      assert.equal(await atLeader.call('CLIENT', 'KILL', 'TYPE', 'normal'), 0);
      await world.must(followers[1].standalone, 'RPUSH', 'b', 'job');
      assert.deepEqual((await popped)[1], ['b', 'job']);
      const { standalone } = followers[0];
      assert.equal(await atFollower.call('CLIENT', 'KILL', 'LADDR', standalone.address), 1);
    },
    ONE_GROUP,
  );

  plainScenario('is ready through an election, and not without a quorum', [3], async (world, group) => {
    const { leader, followers } = group;
    const checks = followers.map((machine) => new StandaloneReadiness(machine.node.parts.readings));
    const reasons = () => Promise.all(checks.map((check) => check.whyNot()));
    leader.kill();
    const elected = successorOf(world, leader);
    while (!group.leader?.replica.raft.workingLeader) {
      assert.deepEqual(await reasons(), [undefined, undefined]);
      await world.sleep(10);
    }
    const survivor = followers.findIndex((machine) => machine !== group.leader);
    (await elected).kill();
    await world.until(async () => (await checks[survivor].whyNot()) === 'the node knows no leader', 'it stays ready');
    await leader.start();
    await world.until(async () => (await checks[survivor].whyNot()) === undefined, 'it is not ready again');
    const stopped = followers[survivor].node.stop(true);
    assert.equal(await checks[survivor].whyNot(), 'the node is stopping');
    await stopped;
  });
});

describe('commands on the standalone port', () => {
  it('gives its traits only to commands that exist', () => {
    const names = [...allCommands.all, ...allCommands.topLevel].map(({ name }) => name);
    for (const name of [...STANDALONE_TRAITS.values()].flat()) assert.ok(names.includes(name), name);
  });

  plainScenario('refuses all that are about slots, groups or nodes, and changes nothing', [3], async (world, group) => {
    const client = plainSession(world, group.leader);
    const others = ['failover', 'migrate', 'restore-asking', 'trimslots', 'debug|digest', 'client|maint_notifications'];
    const refused = allCommands.all.filter(({ name, group }) => group === 'cluster' || others.includes(name));
    const { leader } = group;
    for (const { name, arity } of refused) {
      const words = name.split('|');
      const [{ error }] = await client.send([...words, ...Array(Math.abs(arity) - words.length).fill(1)].join(' '));
      const isRedisCommand = /^(cluster|readonly|readwrite|asking|trimslots)$/.test(words[0]);
      if (isRedisCommand) assert.equal(error, 'ERR This instance has cluster support disabled');
      else assert.match(error, new RegExp(`^ERR '.*' is not served on the standalone port, .* is ${leader.port}$`));
    }
    assert.match((await client.send(`REPLICAOF 127.0.0.1 ${group.followers[0].port}`))[0].error, /not served on the/);
    assert.deepEqual(await client.send('SET k v'), ['OK']);
    assert.equal(group.leader, leader);
  });

  plainScenario(
    'shows a follower the users and functions that its client has just changed',
    [3],
    async (world, group) => {
      const { call, pipeline } = plainSession(world, group.followers[0]);
      for (let i = 0; i < 5; i++) {
        assert.equal((await pipeline(['FUNCTION', 'LOAD', LIBRARY], ['FUNCTION', 'LIST']))[1].length, 1);
        assert.deepEqual((await pipeline(['FUNCTION', 'FLUSH'], ['MULTI'], ['FUNCTION', 'LIST'], ['EXEC']))[3], [[]]);
        await world.must(group.leader, 'ACL', 'SETUSER', `u${i}`);
        assert.ok((await call('ACL', 'USERS')).includes(`u${i}`));
      }
    },
  );

  plainScenario(
    'sets an option about data on every node, and any other on its own',
    [3, 2],
    async (world, own, other) => {
      const [follower, down] = own.followers;
      down.kill();
      await world.must(follower.standalone, 'CONFIG', 'SET', 'maxmemory-policy', 'allkeys-lru', 'timeout', 77);
      for (const machine of world.machines.filter(({ isUp }) => isUp)) {
        const { maxmemoryPolicy, timeoutSeconds } = machine.node.parts.env.settings;
        assert.deepEqual([maxmemoryPolicy, timeoutSeconds], ['allkeys-lru', machine === follower ? 77 : 0]);
      }
      assert.ok(logged(world, follower, new RegExp(`maxmemory-policy has missed a node: ${down.address}`)));
      await world.must(follower.standalone, 'CONFIG', 'SET', 'once-retention', 5000);
      assert.equal(other.leader.node.parts.env.settings.onceRetentionMs, 5000);
      await world.must(follower, 'CONFIG', 'SET', 'maxmemory-policy', 'volatile-ttl');
      assert.equal(other.leader.node.parts.env.settings.maxmemoryPolicy, 'allkeys-lru');
      await world.must(other.leader, 'CONFIG', 'SET', 'requirepass', 'other');
      const { error } = await world.call(follower.standalone, 'CONFIG', 'SET', 'maxmemory-samples', 7);
      assert.match(
        error,
        new RegExp(`^ERR CONFIG SET holds only on some nodes, since ${other.leader.address} refused`),
      );
    },
  );

  plainScenario(
    "sets an option in another group only if that group's users allow it",
    [2, 3],
    async (world, own, other) => {
      const valuesIn = ({ machines }, field) => new Set(machines.map(({ node }) => node.parts.env.settings[field]));
      const letters = async (machine) => (await world.call(machine, 'CONFIG', 'GET', 'notify-keyspace-events'))[1];
      const setUser = (group, ...rules) => world.must(group.leader, 'ACL', 'SETUSER', 'ops', 'on', ...rules);
      async function set(samples) {
        const change = `CONFIG SET maxmemory-samples ${samples} notify-keyspace-events KEA`;
        return (await plainSession(world, own.followers[0]).send('AUTH ops pw', change))[1];
      }
      await setUser(own, '>pw', '+config|set');
      for (const rules of [undefined, ['>other', '+config|set'], ['>pw', '-config|set']]) {
        if (rules) await setUser(other, ...rules);
        await world.sleep(ELECTION_MS);
        const { error } = await set(9);
        assert.match(error, /^ERR CONFIG SET holds only on some nodes, since \S+ refused it: NO(PERM|AUTH) /);
        await world.sleep(2 * ELECTION_MS);
        assert.deepEqual(valuesIn(other, 'maxmemorySamples'), new Set([5]));
        for (const machine of other.machines) assert.equal(await letters(machine), '');
      }
      await setUser(other, '+config|set');
      await world.sleep(ELECTION_MS);
      assert.equal(await set(8), 'OK');
      assert.deepEqual(valuesIn(world, 'maxmemorySamples'), new Set([8]));
    },
  );

  plainScenario('monitors the commands of every node, through a failover', [3], async (world, group) => {
    const { leader, followers } = group;
    const [monitor, local] = [rawSession(world, followers[0].standalone), rawSession(world, followers[0])];
    for (const each of [monitor, local]) await each.send('MONITOR').hears(/^\+OK\r\n/);
    await world.must(leader, 'SET', 'first', 1);
    await world.must(followers[1].standalone, 'ECHO', 'second');
    await world.must(followers[0].standalone, 'INCR', 'third');
    for (const word of ['first', 'second', 'third']) await monitor.hears(new RegExp(`"${word}"`));
    assert.equal(monitor.text.match(/"third"/g).length, 1);
    assert.equal(local.text, '+OK\r\n');
    leader.kill();
    await successorOf(world, leader);
    await leader.start();
    await world.must(followers[1].standalone, 'INCR', 'fourth');
    await monitor.hears(/"fourth"/);
    await world.until(
      async () => (await world.call(leader, 'ECHO', 'fifth')) && /"fifth"/.test(monitor.text),
      'not back',
    );
    monitor.close();
    await world.until(() => leader.node.parts.monitors.count === 0, 'the relay stays');
  });

  plainScenario('refuses MONITOR where it would show one group of several', [1, 1], async (world, own) => {
    assert.match((await world.call(own.leader.standalone, 'MONITOR')).error, /the cluster has several shardgroups/);
  });

  plainScenario(
    'takes keys of several slots on a follower with sharding no',
    [3],
    async (world, group) => {
      const [one, other] = group.followers.map((machine) => plainSession(world, machine));
      const swap = "redis.call('set', KEYS[1], redis.call('get', 'b')) return redis.call('incr', KEYS[2])";
      assert.deepEqual(await one.send('MSETNX a 1 b 2', 'RENAME a c', 'COPY c d DB 1', 'MOVE c 2'), [1, 'OK', 1, 1]);
      assert.equal(await one.call('EVAL', swap, 2, 'a', 'n'), 1);
      assert.deepEqual((await one.send('WATCH a b', 'WATCH n', 'MULTI', 'INCR a', 'INCR n', 'EXEC')).at(-1), [3, 2]);
      await one.send('WATCH a b');
      await other.send('INCR b');
      assert.equal((await one.send('MULTI', 'INCR a', 'INCR n', 'EXEC')).at(-1), null);
      const moved = one.send('BLMOVE from to LEFT LEFT 0', 'SORT to BY w_* GET w_*');
      await blockedOn(world, group.leader, 1);
      await other.send('SET w_x 5', 'RPUSH from x');
      assert.deepEqual(await moved, ['x', ['5']]);
      assert.deepEqual(await one.send('SWAPDB 0 1', 'KEYS *', 'WAIT 2 0', 'OBJECT ENCODING d'), [
        'OK',
        ['d'],
        2,
        'int',
      ]);
    },
    ONE_GROUP,
  );
});
