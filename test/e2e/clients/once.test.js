// Stock clients with `ONCE`, in the calls that docs/reference/once.md gives.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { Cluster, Command } from 'ioredis';
import { createCluster } from 'redis';
import { json } from '../../support/clients/cluster-cli.js';
import { PYTHON } from '../../support/clients/cluster-clients.js';
import { findLeader, useSandbox, waitFor, waitForGroup } from '../../support/nodes/processes.js';
import { moveSlots } from '../../support/nodes/slot-moves.js';
import { skipOutsideCi } from '../../support/runner/requirements.js';

const WORKERS = 24;
const TRANSFERS_PER_PHASE = 5;
const PAUSE_AFTER_ERROR_MS = 20;
const SCRIPT = "redis.call('decr', KEYS[1]) return redis.call('incr', KEYS[2])";

const PYTHON_CALLS = `
import sys
from redis.cluster import RedisCluster
cluster = RedisCluster(host=sys.argv[1], port=int(sys.argv[2]))
print(cluster.execute_command("ONCE", "t", "INCRBY", "py", 5, target_nodes=cluster.get_node_from_key("py")))
print(cluster.execute_command("ONCE", "t", "INCRBY", "py", 5))
`;

/** Each adds one to `to`, and resolves to the sum. */
const WAYS = [
  (cluster, token, _, to) => cluster.call('once', token, 'incr', to),
  (cluster, token, from, to) => {
    const command = new Command('once', [token, 'eval', SCRIPT, 2, from, to], { replyEncoding: 'utf8' });
    command.slot = new Command('get', [to]).getSlot();
    return cluster.sendCommand(command);
  },
  async (cluster, token, from, to) => (await cluster.multi().call('once', token).decr(from).incr(to).exec())[2][1],
];

describe('ONCE from stock clients', () => {
  const sandbox = useSandbox({ shared: true });
  const leaders = () => Promise.all(groups.map((group) => findLeader(group)));
  let groups;

  before(async () => {
    groups = await sandbox().startCluster(2, 3);
  });

  it('has default ioredis apply just what is acknowledged, through deaths of leaders and slot moves', async () => {
    const cluster = new Cluster(groups[0].map(({ host, port }) => ({ host, port }))).on('error', () => {});
    const acknowledged = Array(WORKERS).fill(0);
    const wrongReplies = [];
    let isRunning = true;
    const work = async (_, worker) => {
      for (let token = randomUUID(); isRunning || token; ) {
        try {
          const sum = await WAYS[worker % WAYS.length](cluster, token, `{${worker}}from`, `{${worker}}to`);
          if (sum !== ++acknowledged[worker])
            wrongReplies.push(`${sum} for transfer ${acknowledged[worker]} of ${worker}`);
          token = isRunning ? randomUUID() : undefined;
        } catch {
          // ioredis has used up its own tries.
          if (cluster.status === 'end') return;
          await delay(PAUSE_AFTER_ERROR_MS);
        }
      }
    };
    const progress = () => {
      const goals = acknowledged.map((count) => count + TRANSFERS_PER_PHASE);
      return waitFor(() => acknowledged.every((count, i) => count >= goals[i]), { what: 'every worker to go on' });
    };
    const workers = acknowledged.map(work);
    try {
      for (const side of [0, 1, 0, 1]) {
        await progress();
        const [source, target] = side === 0 ? await leaders() : (await leaders()).reverse();
        await moveSlots(source, target, 0, 4095);
        await progress();
        await target.kill();
        await progress();
        await target.start();
        await waitForGroup(groups[1 - side]);
      }
      isRunning = false;
      await Promise.all(workers);
      const applied = await Promise.all(acknowledged.map((_, worker) => cluster.get(`{${worker}}to`)));
      assert.deepEqual([applied.map(Number), wrongReplies], [acknowledged, []]);
    } finally {
      isRunning = false;
      cluster.disconnect();
    }
  });

  it('gives node-redis and redis-py the first reply', async function () {
    const cluster = await createCluster({ rootNodes: [{ url: `redis://${groups[0][0].addr}` }] }).connect();
    const send = () => cluster.sendCommand('js', false, ['ONCE', 't', 'INCRBY', 'js', '5']);
    assert.deepEqual(await Promise.all([send(), send()]).finally(() => cluster.destroy()), [5, 5]);
    if (spawnSync(PYTHON, ['-c', 'import redis.cluster']).status !== 0) skipOutsideCi(this, "Debian's python3-redis");
    const { host, port } = groups[0][0];
    const { stdout, stderr } = await sandbox().spawn(PYTHON, ['-c', PYTHON_CALLS, host, `${port}`]).finished;
    assert.equal(stdout, '5\n5\n', stderr);
  });

  it('gives it again from a restored backup, in which tokens count as no keys', async () => {
    const [source] = await leaders();
    const long = 'x'.repeat(300_000);
    const requests = [
      ['ONCE', 'short', 'INCR', '{b}n'],
      ['ONCE', 'long', 'GETDEL', '{b}long'],
    ];
    await source.call('SET', '{b}long', long);
    for (const request of requests) await source.call(...request);
    const dir = join(sandbox().dir, 'backup');
    const [{ keys }, [fresh]] = await Promise.all([json('backup', source, dir), sandbox().startGroup(1)]);
    const restored = await json('restore', fresh, dir);
    assert.deepEqual([restored.keys, restored.overdueKeys, await fresh.call('DBSIZE')], [keys, 0, keys]);
    for (const [i, reply] of [1, long].entries()) assert.ok((await fresh.call(...requests[i])) === reply);
  });
});
