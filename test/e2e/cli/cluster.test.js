import assert from 'node:assert/strict';
import { fails, interrupted, json, run, succeeds } from '../../support/clients/cluster-cli.js';
import { idOf, useNodes, waitForField } from '../../support/nodes/in-process.js';
import { freePort, slotOf, waitFor } from '../../support/nodes/processes.js';

const KEYS = Array.from({ length: 600 }, (_, i) => `key:${i}`);
const ODD_USER = ['odd', 'on', '>secret', Buffer.from('~\xa0\xff*', 'latin1'), '+get', '(%R~a) &b +set)'];
const LIBRARY =
  "#!lua name=keys\nredis.register_function('read', function(keys) return redis.call('get', keys[1]) end)";

describe('shardraft cluster', () => {
  describe('through the life of one cluster', () => {
    const nodes = useNodes({ shared: true });
    // With the proxy, DBSIZE would give every group the whole cluster's count.
    const start = (count, options) =>
      Promise.all(
        Array.from({ length: count }, () => nodes().start({ sharding: 'yes', 'cluster-proxy': 'yes', ...options })),
      );
    const status = async () => (await json('status', a[0])).groups;
    const isLeader = async (node) => (await node.info('raft')).raft_role === 'leader';
    const assertKeysIntact = async () =>
      assert.deepEqual(
        await nodes()
          .connect(a[0])
          .pipeline(KEYS.map((key) => ['GET', key])),
        KEYS,
      );
    let a, b, c, extra;

    before(async () => {
      [a, b, c, extra] = await Promise.all([start(3), start(3), start(2), start(2)]);
    });

    it('prints the plan of a dry run, and changes nothing', async () => {
      const { dryRun, steps } = await json('create', a, b, '--dry-run');
      assert.equal(dryRun, true);
      assert.equal(steps.map(({ action }) => action).join(' '), 'found join join found join join link');
      for (const node of [...a, ...b]) assert.equal((await node.info('raft')).raft_state, 'uninitialized');
    });

    it('creates a cluster, though it is killed after every change', async () => {
      await interrupted(7, 'create', a, b);
      for (const node of [...a, ...b]) assert.match(await node.call('CLUSTER', 'INFO'), /cluster_state:ok/);
      assert.match(await succeeds('create', a, b), /^Nothing to do/);
      await nodes()
        .connect(a[0])
        .pipeline(KEYS.map((key) => ['SET', key, key]));
    });

    it("shows each group's own slots, keys and nodes", async () => {
      const low = KEYS.filter((key) => slotOf(key) < 8192).length;
      assert.deepEqual(
        (await status()).map(({ slots, keys, nodes }) => [slots, keys, nodes.map(({ address }) => address).sort()]),
        [
          [['0-8191'], low, a.map(({ addr }) => addr).sort()],
          [['8192-16383'], KEYS.length - low, b.map(({ addr }) => addr).sort()],
        ],
      );
      assert.match(await succeeds('status', b[1]), new RegExp(`^\\w{8} +8192 +0-8191 +${low} .* 3/3 +2$`, 'm'));
    });

    it('refuses what cannot be done, with the cause', async () => {
      const [plain] = await start(1, { sharding: 'no' });
      await Promise.all([
        fails(/groups of 3 cannot be made of 2 nodes/, 'create', c),
        fails(/is named twice/, 'create', c, `localhost:${c[0].port}`),
        fails(/already in a group with slots 8192-16383/, 'create', b, a),
        fails(/in a cluster with other groups/, 'create', a),
        fails(/are in different groups/, 'add-group', a[0], a[1], b[1]),
        fails(/with --sharding yes/, 'add-group', a[0], plain),
        fails(/is already in group/, 'add-node', a[0], b[0]),
        fails(/is not a node of this cluster/, 'remove-node', a[0], c[0]),
        fails(/name a node that stays/, 'remove-group', a[0], a[1]),
        fails(/has no group 'zzzz'/, 'move', a[0], '--slots', 1, '--to', 'zzzz'),
        fails(/Expected slots from 0 to 16383/, 'move', a[0], '--slots', '5-16384', '--to', b[0]),
        fails(/weight above 0/, 'rebalance', a[0], `--weight=${a[0].addr}=0`, `--weight=${b[0].addr}=0`),
        fails(/is in no cluster/, 'status', c[0]),
        fails(/ECONNREFUSED/, 'check', `127.0.0.1:${await freePort()}`),
      ]);
    });

    it('hands the lead to a node, and away from it', async () => {
      const follower = (await isLeader(b[1])) ? b[2] : b[1];
      await interrupted(1, 'failover', `localhost:${follower.port}`);
      assert.equal(await isLeader(follower), true);
      await succeeds('failover', follower, '--away');
      assert.equal(await isLeader(follower), false);
    });

    it('adds a voter and a replica that never votes', async () => {
      await interrupted(1, 'add-node', b[0], extra[0]);
      await interrupted(3, 'add-node', b[0], extra[1], '--non-voting');
      const votes = await Promise.all(extra.map(async (node) => (await node.info('raft')).raft_is_voting));
      assert.deepEqual(votes, ['yes', 'no']);
      const replicaId = await idOf(extra[1]);
      assert.ok(!b.some(({ log }) => new RegExp(`node ${replicaId} .*(voter|votes)`).test(log)));
      await fails(/does not vote/, 'failover', extra[1]);
    });

    it('reports a node that is down, and removes it', async () => {
      await extra[1].halt();
      assert.match(await fails(/found 1 problem/, 'check', a[0]), new RegExp(`is down: ${extra[1].addr}`));
      await fails(/The nodes that are down: 127/, 'remove-node', a[0], `localhost:${extra[1].port}`);
      assert.match(await interrupted(1, 'remove-node', a[0], extra[1]), /removed before, or it is misspelt/);
      await succeeds('check', a[0], '--wait');
    });

    it('removes a leader after a hand-over', async () => {
      await succeeds('failover', extra[0]);
      await interrupted(2, 'remove-node', a[0], extra[0]);
      await waitForField(extra[0], 'raft_state', 'removed');
      assert.equal((await status())[1].nodes.length, 3);
    });

    it('adds a group without slots, and with the users and libraries of the cluster', async () => {
      await a[0].call('ACL', 'SETUSER', ...ODD_USER);
      await a[0].call('FUNCTION', 'LOAD', LIBRARY);
      assert.match(await interrupted(5, 'add-group', a[0], c), /two voters survives no failure/);
      const usersOf = (node) => nodes().connect(node, { buffers: true }).call('ACL', 'LIST');
      assert.deepEqual(await usersOf(c[0]), await usersOf(a[0]));
      assert.deepEqual(
        (await status()).map(({ slotCount, nodes }) => [slotCount, nodes.length]),
        [
          [8192, 3],
          [8192, 3],
          [0, 2],
        ],
      );
    });

    it("ends with the target's reason when a move fails", async () => {
      for (const node of c) await node.call('CONFIG', 'SET', 'maxmemory', 1);
      await fails(/stay with group \w+, as their move failed: .*memory/, 'rebalance', a[0]);
      for (const node of c) await node.call('CONFIG', 'SET', 'maxmemory', 0);
    });

    it('rebalances, and then finds nothing to move', async () => {
      await interrupted(2, 'rebalance', a[0]);
      assert.deepEqual((await status()).map(({ slotCount }) => slotCount).sort(), [5461, 5461, 5462]);
      assert.deepEqual((await json('rebalance', c[1])).steps, []);
      for (const key of KEYS.slice(0, 30)) assert.equal(await a[0].call('FCALL', 'read', 1, key), key);
      await assertKeysIntact();
    });

    it('takes up a move that is still running, and gives up when it makes no progress', async () => {
      const slots = ['--slots', '100-199', '--to', c[0]];
      const [{ leader }] = await status();
      const source = a.find(({ addr }) => addr === leader);
      const target = (await isLeader(c[0])) ? c[0] : c[1];
      const other = c.find((node) => node !== target);
      const targetId = await target.call('CLUSTER', 'MYID');
      await other.halt();
      await source.call('CLUSTER', 'MIGRATESLOTS', 'SLOTSRANGE', 100, 199, 'NODE', targetId);
      const [shown] = await Promise.all([
        succeeds('status', a[0], '--timeout', 10),
        fails(/no progress in 1 s: .*safe to run this again/, 'move', a[0], ...slots, '--timeout', 1),
      ]);
      assert.match(shown, /^100-199 .* copying/m);
      await other.start();
      await succeeds('move', a[0], ...slots);
      assert.ok((await status()).find(({ nodes }) => nodes.length === 2).slots.includes('100-199'));
      await assertKeysIntact();
    });

    it('reports open and unserved slots, and does not move them', async () => {
      const groups = await status();
      const [source, target] = [a, b].map((group) => group.find((node) => groups.some((g) => g.leader === node.addr)));
      await source.call('CLUSTER', 'SETSLOT', 7, 'MIGRATING', await target.call('CLUSTER', 'MYID'));
      await source.call('CLUSTER', 'DELSLOTS', 9);
      const [checked] = await Promise.all([
        run(['check', a[0], '--json']),
        fails(/slot 7 is moving key by key/, 'move', a[0], '--slots', 7, '--to', b[0]),
        fails(/no group serves slots 9/, 'move', a[0], '--slots', 9, '--to', b[0]),
      ]);
      assert.equal(checked.code, 1);
      assert.match(
        JSON.parse(checked.stdout).problems.join('\n'),
        /open for a move by key: 7\nno group serves slots 9/,
      );
      await source.call('CLUSTER', 'SETSLOT', 7, 'STABLE');
      await source.call('CLUSTER', 'ADDSLOTS', 9);
    });

    it('removes a group with its keys kept', async () => {
      await interrupted(3, 'remove-group', a[0], (await c[0].info('raft')).raft_dbid.slice(0, 8));
      assert.match(await succeeds('remove-group', a[0], c[0]), /^Nothing to do.* has been removed/);
      assert.deepEqual(
        (await status()).map(({ slotCount }) => slotCount),
        [8192, 8192],
      );
      await assertKeysIntact();
      assert.deepEqual(await json('check', b[2]), { ok: true, problems: [], warnings: [] });
    });
  });

  describe('on nodes of its own', () => {
    const nodes = useNodes();

    it('makes one group of nodes without sharding, and leaves `voting no` without a vote', async () => {
      const group = [await nodes().start({ voting: 'no' }), await nodes().start()];
      await succeeds('create', group, '--group-size', 2);
      await waitFor(async () => (await group[1].call('SET', 'k', 'v')) === 'OK');
      assert.equal((await group[0].info('raft')).raft_is_voting, 'no');
      await fails(/is the last voter/, 'remove-node', group);
    });
  });
});
