// One cluster goes through a whole upgrade under load, so each test begins where the one before it ended.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { slotConfigOf } from '#src/local/layout.js';
import { json, succeeds } from '../../support/clients/cluster-cli.js';
import {
  findLeader,
  formCluster,
  keyInGroup,
  useSandbox,
  waitFor,
  waitForGroup,
} from '../../support/nodes/processes.js';
import { moveSlots } from '../../support/nodes/slot-moves.js';
import { LONG_TIMEOUTS, SHORTER_ELECTIONS } from '../../support/nodes/timeouts.js';
import { Load } from '../../support/upgrade/load.js';
import { RELEASE, Release } from '../../support/upgrade/release.js';

/** Snapshots are frequent, so each version starts from ones that the other wrote. */
const OPTIONS = { ...LONG_TIMEOUTS, ...SHORTER_ELECTIONS, sharding: 'yes', 'log-max-file-size': '16kb' };
/** These add to the heartbeats, and the release must be sent none of it. */
const NEW_OPTIONS = { 'quorum-reads': 'lease', 'heartbeat-grace': SHORTER_ELECTIONS['election-timeout'] };
const HELD = { 'hold-upgrade': 'yes' };

const formatOf = ({ dir }) => readFileSync(join(dir, 'format'), 'utf8').trim();
const filesOf = ({ dir }) =>
  readdirSync(dir, { recursive: true })
    .filter((name) => statSync(join(dir, name)).isFile() && !/(^|\/)(LOG(\.old)?|LOCK)$/.test(name))
    .map((name) => [name, readFileSync(join(dir, name), 'base64')]);

describe(`an upgrade from ${RELEASE}, node by node and under load`, function () {
  this.bail(true);
  const sandbox = useSandbox({ shared: true });
  let release, load, a, b;

  const groupOf = (node) => (a.includes(node) ? a : b);
  const isUpgraded = async (node) => 'raft_feature_level' in (await node.info('raft'));

  async function startOldGroup(number) {
    const options = { ...OPTIONS, 'slot-config': slotConfigOf(number, 2) };
    const nodes = await Promise.all([1, 2, 3].map(() => sandbox().planNode(options)));
    await Promise.all(nodes.map((node) => release.start(node)));
    return nodes;
  }

  async function waitUntilCaughtUp(node) {
    await waitForGroup(groupOf(node));
    const goal = Number((await (await findLeader(groupOf(node))).info('raft')).raft_commit_index);
    await waitFor(async () => Number((await node.info('raft')).raft_last_applied_index) >= goal);
  }

  async function restart(node, options, start, whileDown = () => {}) {
    assert.equal((await node.stop()).code, 0);
    await load.progress();
    await whileDown();
    node.options = { ...OPTIONS, ...options };
    await start();
    await waitUntilCaughtUp(node);
  }

  async function upgrade(node, options, whileDown) {
    await restart(node, { ...NEW_OPTIONS, ...options }, () => node.start(), whileDown);
    assert.equal(await isUpgraded(node), true);
  }

  async function takeBack(node, whileDown) {
    await restart(node, {}, () => release.start(node), whileDown);
    assert.equal(await isUpgraded(node), false);
  }

  /** Cuts the log of the nodes that are up, so that the one that is down has to be sent a snapshot. */
  const compact = (group) => () =>
    Promise.all(group.filter(({ running }) => running).map((node) => node.call('RAFT.DEBUG', 'COMPACT')));

  async function lead(...nodes) {
    for (const node of nodes) await succeeds('failover', node);
    await load.progress();
    for (const node of nodes) assert.equal(await findLeader(groupOf(node)), node);
  }

  /** Resolves once `node` has applied writes that came after all that has happened so far. */
  async function assertStaysAtFirstLevel(node) {
    await load.progress();
    await waitUntilCaughtUp(node);
    assert.equal((await node.info('raft')).raft_feature_level, '1');
    for (const member of groupOf(node)) assert.equal(formatOf(member), 'shardraft data format 1');
  }

  /** Writes to both groups through the proxy of each node, and reads through that of the next. */
  async function assertProxies(...nodes) {
    const keys = [0, 1].map((group) => keyInGroup(group, 2, 'proxied'));
    for (const node of nodes) await node.call('CONFIG', 'SET', 'cluster-proxy', 'yes');
    for (const [i, node] of nodes.entries()) {
      const value = `${node.pid} ${performance.now()}`;
      assert.equal(await node.call('MSET', ...keys.flatMap((key) => [key, value])), 'OK');
      const next = nodes[(i + 1) % nodes.length];
      assert.deepEqual(await next.call('MGET', ...keys), [value, value]);
      const sha = await node.call('SCRIPT', 'LOAD', `return '${value}'`);
      for (const key of keys) assert.equal(await next.call('EVALSHA', sha, 1, key), value);
    }
    for (const node of nodes) await node.call('CONFIG', 'SET', 'cluster-proxy', 'no');
  }

  const levels = async () => {
    const { groups } = await json('status', a[0]);
    return [a, b].map((group) => groups.find(({ leader }) => group.some(({ addr }) => addr === leader))?.featureLevel);
  };

  before(async function () {
    release = Release.require(this);
    [a, b] = await Promise.all([1, 2].map(startOldGroup));
    await formCluster([a, b]);
    load = new Load(sandbox(), [...a, ...b]);
    await load.progress();
  });

  it('has an upgraded node follow an old leader, from its snapshot', async () => {
    await upgrade(a[0], {}, compact(a));
    await upgrade(b[0]);
    await lead(a[1], b[1]);
    await assertProxies(a[0], b[2]);
    await assertStaysAtFirstLevel(a[0]);
  });

  it('has an upgraded node lead old ones, and proxies across versions', async () => {
    await lead(a[0]);
    await assertProxies(a[0], a[1], b[0], b[1]);
    await assertStaysAtFirstLevel(a[0]);
  });

  it('moves slots from an upgraded leader to an old one, and back', async () => {
    const moves = [];
    for (const [source, target, start, end] of [
      [a[0], b[1], 0, 4095],
      [b[1], a[0], 2048, 4095],
      [b[1], a[0], 12_288, 16_383],
    ]) {
      moves.push(await moveSlots(source, target, start, end));
      await load.progress();
    }
    assert.ok(moves.every((move) => move.keys_sent > 0));
    await moveSlots(b[1], a[0], 0, 2047);
    await moveSlots(a[0], b[1], 12_288, 16_383);
  });

  it('stays at level 1 while one node is old', async () => {
    await upgrade(a[1]);
    await upgrade(b[1]);
    await lead(a[1], b[0]);
    for (const node of [a[1], b[0]]) await assertStaysAtFirstLevel(node);
    assert.deepEqual(await levels(), [1, 1]);
  });

  it('stays at level 1 while one node holds it, beside a group that rises', async () => {
    await upgrade(a[2], HELD);
    await upgrade(b[2]);
    await waitFor(async () => `${await levels()}` === '1,2');
    await assertStaysAtFirstLevel(a[1]);
    assert.match(await succeeds('status', a[0]), /feature level.* 1 \(held\)/is);
  });

  it('takes a node of the held group back, which then leads with all the data', async () => {
    await lead(a[1]);
    await takeBack(a[0], compact(a));
    await lead(a[0]);
    await assertProxies(a[0], b[0]);
    const target = await findLeader(b);
    await moveSlots(a[0], target, 0, 4095);
    await assert.rejects(moveSlots(target, a[0], 0, 4095), /The data needs feature level 2, and .* has 1/);
    await assertStaysAtFirstLevel(a[1]);
  });

  it('rises once the hold is lifted, and then takes slots from the other group', async () => {
    await upgrade(a[0]);
    await assertStaysAtFirstLevel(a[0]);
    await a[2].call('CONFIG', 'SET', 'hold-upgrade', 'no');
    for (const node of [...a, ...b]) await waitFor(() => formatOf(node) === 'shardraft data format 2');
    assert.deepEqual(await levels(), [2, 2]);
    // The source hears of the level by gossip.
    await waitFor(async () => moveSlots(await findLeader(b), await findLeader(a), 0, 4095));
  });

  it('then has the release refuse a directory, and leave it as it is', async () => {
    await upgrade(a[0], {}, async () => {
      const files = filesOf(a[0]);
      a[0].options = OPTIONS;
      await assert.rejects(release.start(a[0]), /format 2/);
      assert.deepEqual(filesOf(a[0]), files);
    });
  });

  it('then keeps an old node from joining', async () => {
    const node = await sandbox().planNode(OPTIONS);
    await release.start(node);
    await assert.rejects(
      node.call('RAFT.CLUSTER', 'JOIN', a[1].addr),
      /feature level 2, which needs a newer shardraft/,
    );
    assert.equal((await (await findLeader(a)).info('raft')).raft_num_nodes, '3');
  });

  it('has lost no acknowledged write, has a linearizable history, and ends with equal replicas', async () => {
    await load.check();
    for (const group of [a, b]) {
      await waitFor(
        async () => new Set(await Promise.all(group.map((node) => node.call('DEBUG', 'DIGEST')))).size === 1,
      );
    }
    await succeeds('check', a[0]);
  });
});
