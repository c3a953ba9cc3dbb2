import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Address } from '../../shardgroups/address.js';
import { SLOT_COUNT } from '../../shardgroups/slots.js';
import { waitFor } from '../../src/admin/waiting.js';
import { LOOPBACK } from '../../src/local/layout.js';
import { freePort } from '../../src/local/ports.js';
import { callOnce, readFields } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';

/** With sharding on, a node hashes and routes every key, as the baseline does. All else is the default. */
export const NODE_OPTIONS = { sharding: 'yes' };

export const startShardraft = (sandbox: Sandbox) => sandbox.startGroup(3, NODE_OPTIONS);

const LOAD_TIMEOUT_MS = 120_000;

type RedisNode = Address & { readonly busPort: number; kill(): Promise<unknown> };

/** Resolves once it has loaded its data. With `former`, it takes the place of that killed node. */
export async function startRedis(sandbox: Sandbox, more = {}, former?: RedisNode): Promise<RedisNode> {
  const node = former ?? { host: LOOPBACK, port: await freePort(), busPort: await freePort() };
  const dir = join(sandbox.dir, `redis-${node.port}`);
  mkdirSync(dir, { recursive: true });
  const options = {
    bind: node.host,
    port: node.port,
    dir,
    'cluster-enabled': 'yes',
    'cluster-port': node.busPort,
    appendonly: 'yes',
    appendfsync: 'always',
    save: '',
    'repl-diskless-sync-delay': 0,
    ...more,
  };
  const { child, output, finished } = sandbox.spawn(
    'redis-server',
    Object.entries(options).flatMap(([name, value]) => [`--${name}`, value]),
  );
  await waitFor(() => callOnce(node, ['PING']), { what: 'redis-server to start', timeoutMs: LOAD_TIMEOUT_MS }).catch(
    (error) => {
      throw new Error(`${error.message}; its last words: ${(output.stdout + output.stderr).trim().split('\n').at(-1)}`);
    },
  );
  const kill = () => {
    child.kill('SIGKILL');
    return finished;
  };
  return { ...node, kill };
}

/** A Redis that serves every slot, and has no replica. */
export async function startLoneRedis(sandbox: Sandbox, more = {}): Promise<RedisNode> {
  const redis = await startRedis(sandbox, more);
  await callOnce(redis, ['CLUSTER', 'ADDSLOTSRANGE', 0, SLOT_COUNT - 1]);
  await waitFor(async () => (await readFields(redis, ['CLUSTER', 'INFO'])).cluster_state === 'ok', { what: 'Redis' });
  return redis;
}

/**
 * Redis in cluster mode, with a sync before each reply, and two replicas. Its primary has every slot, or none if it
 * joins the cluster of `contact`.
 */
export async function startBaseline(
  sandbox: Sandbox,
  contact?: RedisNode,
): Promise<RedisNode & { replicas: RedisNode[] }> {
  const [primary, ...replicas] = await Promise.all([startRedis(sandbox), startRedis(sandbox), startRedis(sandbox)]);
  if (contact) await callOnce(primary, ['CLUSTER', 'MEET', contact.host, contact.port, contact.busPort]);
  else await callOnce(primary, ['CLUSTER', 'ADDSLOTSRANGE', 0, SLOT_COUNT - 1]);
  const id = String(await callOnce(primary, ['CLUSTER', 'MYID']));
  for (const replica of replicas) {
    await callOnce(replica, ['CLUSTER', 'MEET', primary.host, primary.port, primary.busPort]);
    await waitFor(() => callOnce(replica, ['CLUSTER', 'REPLICATE', id]), {
      what: 'a Redis replica to meet its primary',
    });
  }
  await waitFor(
    async () => {
      const { slave0, slave1 } = await readFields(primary, ['INFO', 'replication']);
      const { cluster_state } = await readFields(primary, ['CLUSTER', 'INFO']);
      return cluster_state === 'ok' && [slave0, slave1].every((replica) => replica?.includes('state=online'));
    },
    { what: 'the Redis replicas to come online' },
  );
  return { ...primary, replicas };
}
