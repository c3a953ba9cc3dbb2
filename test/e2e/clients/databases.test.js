import assert from 'node:assert/strict';
import { join } from 'node:path';
import Redis from 'ioredis';
import { createClient } from 'redis';
import { slotConfigOf } from '#src/local/layout.js';
import { json, succeeds } from '../../support/clients/cluster-cli.js';
import { formCluster, slotOf, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { programOf, VALKEY } from '../../support/redis/servers.js';
import { requireServers } from '../../support/runner/requirements.js';

const KEY = Array.from({ length: 100_000 }, (_, i) => `k${i}`).find((key) => slotOf(key) === 0);
const DATABASES = [0, 1, 15];

// The tests are the life of one cluster, in order.
describe('numbered databases with stock clients and tools', function () {
  this.bail(true);
  const sandbox = useSandbox({ shared: true });
  let first, second;

  async function callIn(database, node, ...command) {
    return (
      await sandbox()
        .connect(node)
        .pipeline([['SELECT', database], command])
    )[1];
  }

  async function assertValues(node) {
    for (const database of DATABASES) assert.equal(await callIn(database, node, 'GET', KEY), `in ${database}`);
  }

  before(async function () {
    requireServers(this, VALKEY);
    const options = (number) => ({ sharding: 'yes', 'cluster-proxy': 'yes', 'slot-config': slotConfigOf(number, 2) });
    [first, second] = await Promise.all([1, 2].map((number) => sandbox().startNode(options(number))));
    await formCluster([[first], [second]]);
  });

  it('serves URLs that end in a number', async () => {
    for (const database of DATABASES) {
      const url = `redis://${second.addr}/${database}`;
      const [writer, reader] = [new Redis(url), createClient({ url })];
      try {
        await reader.connect();
        assert.equal(await writer.set(KEY, `in ${database}`, 'NX'), 'OK');
        assert.equal(await reader.get(KEY), `in ${database}`);
      } finally {
        writer.disconnect();
        reader.destroy();
      }
    }
  });

  it('lets valkey-cli reshard them all', async () => {
    const [from, to] = await Promise.all([first, second].map((node) => node.call('CLUSTER', 'MYID')));
    const flags = ['--cluster-from', from, '--cluster-to', to, '--cluster-slots', 2, '--cluster-yes'];
    const { finished } = sandbox().spawn(programOf(VALKEY, 'cli'), ['--cluster', 'reshard', first.addr, ...flags]);
    const { code, stdout, stderr } = await finished;
    assert.equal(code, 0, stdout + stderr);
    assert.deepEqual(Object.keys(await second.info('keyspace')), ['db0', 'db1', 'db15']);
    assert.deepEqual(await first.info('keyspace'), {});
    await assertValues(first);
  });

  it('counts them all in the plan of a move', async () => {
    assert.match(await succeeds('move', first, '--slots', 0, '--to', first, '--dry-run'), /1 slot \(0\) with 3 keys/);
  });

  it('counts them all in the status', async () => {
    const { groups } = await json('status', first);
    assert.deepEqual(groups.map(({ keys }) => keys).sort(), [0, DATABASES.length]);
  });

  it('has them after a snapshot and a restart', async () => {
    await second.call('RAFT.DEBUG', 'COMPACT');
    await second.stop();
    await second.start();
    await waitFor(() => assertValues(second).then(() => true));
  });

  it('backs them up, and restores them into another shape', async () => {
    const large = Array.from({ length: 30_000 }, (_, i) => `member ${i}`);
    await callIn(1, first, 'RPUSH', 'large', ...large);
    const dir = join(sandbox().dir, 'backup');
    await succeeds('backup', first, dir);
    const [target] = await sandbox().startGroup(1);
    await succeeds('restore', target, dir);
    await assertValues(target);
    assert.deepEqual(await Promise.all([0, 1].map((database) => callIn(database, target, 'LLEN', 'large'))), [
      0,
      large.length,
    ]);
  });

  it("restores streams that still know their producers' messages", async () => {
    const adding = (key, message) => ['XADD', key, 'IDMP', 'producer', message, '*', 'field', 'v'.repeat(1000)];
    const sent = [adding('short', 'one'), ...Array.from({ length: 1500 }, (_, i) => adding('long', i))];
    const sendAll = async (node, requests) =>
      (
        await sandbox()
          .connect(node)
          .pipeline([['SELECT', 15], ...requests])
      ).slice(1);
    const ids = await sendAll(first, sent);
    const dir = join(sandbox().dir, 'producers');
    await succeeds('backup', first, dir);
    const [target] = await sandbox().startGroup(1);
    await succeeds('restore', target, dir);

    // A producer's last 100 messages are known.
    const known = (list) => [list[0], ...list.slice(-100)];
    assert.deepEqual(await sendAll(target, known(sent)), known(ids));
    assert.deepEqual(await Promise.all(['short', 'long'].map((key) => callIn(15, target, 'XLEN', key))), [1, 1500]);
  });
});
