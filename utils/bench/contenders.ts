import { mkdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Address } from '../../shardgroups/address.js';
import { SLOT_COUNT } from '../../shardgroups/slots.js';
import { formGroup } from '../../src/admin/forming.js';
import { waitFor, waitForCluster } from '../../src/admin/waiting.js';
import { LOOPBACK } from '../../src/local/layout.js';
import type { LocalNode, NodeOptions } from '../../src/local/local-node.js';
import { freePort } from '../../src/local/ports.js';
import { callOnce, readFields } from '../../src/net/client.js';
import type { Program, Sandbox } from '../sandbox/sandbox.js';
import { timeMs } from './statistics.js';

/** With sharding on, a node hashes and routes every key, as the baseline does. All else is the default. */
export const NODE_OPTIONS = { sharding: 'yes' };

/** No snapshot is taken unless it is asked for. */
export const KEEP_LOG = { 'log-max-file-size': '1000gb' };

export const startShardraft = (sandbox: Sandbox) => sandbox.startGroup(3, NODE_OPTIONS);

/** A group of three, in which each node also has a standalone port. */
export async function startWithStandalonePorts(sandbox: Sandbox, options: NodeOptions): Promise<LocalNode[]> {
  const start = async () => sandbox.startNode({ ...options, 'standalone-port': await freePort() });
  const nodes = await Promise.all([start(), start(), start()]);
  await formGroup(nodes);
  return nodes;
}

export const standaloneOf = ({ host, options }: LocalNode): Address => ({
  host,
  port: Number(options['standalone-port']),
});

export const BASELINE_PROGRAM = 'redis-server';

const LOAD_TIMEOUT_MS = 120_000;
/** For one step over a large data set. */
export const STEP_TIMEOUT_MS = 900_000;

export const lastLineOf = ({ stdout, stderr }: Program['output']) => (stdout + stderr).trim().split('\n').at(-1);

type RedisNode = Address & { readonly busPort: number; kill(): Promise<unknown> };

/** Resolves once it has loaded its data. With `former`, it takes the place of that killed node. */
export async function startRedis(
  sandbox: Sandbox,
  more = {},
  former?: RedisNode,
  program = BASELINE_PROGRAM,
): Promise<RedisNode> {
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
    program,
    Object.entries(options).flatMap(([name, value]) => [`--${name}`, value]),
  );
  await waitFor(() => callOnce(node, ['PING']), { what: `${program} to start`, timeoutMs: LOAD_TIMEOUT_MS }).catch(
    (error) => Promise.reject(new Error(`${error.message}; its last words: ${lastLineOf(output)}`)),
  );
  const kill = () => {
    child.kill('SIGKILL');
    return finished;
  };
  return { ...node, kill };
}

/** A Redis that serves every slot, and has no replica. */
export async function startLoneRedis(sandbox: Sandbox, more = {}, program?: string): Promise<RedisNode> {
  const redis = await startRedis(sandbox, more, undefined, program);
  await callOnce(redis, ['CLUSTER', 'ADDSLOTSRANGE', 0, SLOT_COUNT - 1]);
  await waitForCluster([redis]);
  return redis;
}

/**
 * Redis in cluster mode, with a sync before each reply, and two replicas. Its primary has every slot, or none if it
 * joins the cluster of `contact`.
 */
export async function startBaseline(
  sandbox: Sandbox,
  { contact, program }: { contact?: RedisNode; program?: string } = {},
): Promise<RedisNode & { replicas: RedisNode[] }> {
  const start = () => startRedis(sandbox, {}, undefined, program);
  const [primary, ...replicas] = await Promise.all([start(), start(), start()]);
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

/** Has each node take a snapshot and cut its log. */
export function compact(nodes: readonly Address[]): Promise<unknown> {
  return Promise.all(nodes.map((node) => callOnce(node, ['RAFT.DEBUG', 'COMPACT'], { timeoutMs: STEP_TIMEOUT_MS })));
}

/** Frees the nodes' memory and disk for what is measured next. */
export async function discard(nodes: readonly LocalNode[]): Promise<void> {
  await Promise.all(nodes.map((node) => node.kill().then(() => rm(node.dir, { recursive: true }))));
}

/** Starts a node that is a group by itself, and gives the time until it serves all its `keys`. */
export function timeStart(node: LocalNode, keys: number, wrapper?: readonly string[]): Promise<number> {
  return timeMs(async () => {
    await node.start(wrapper);
    await waitFor(async () => (await node.call('DBSIZE')) === keys, { what: 'the data', timeoutMs: STEP_TIMEOUT_MS });
  });
}

/** Has every node snapshot and cut its log, then adds to `group` a node that must therefore catch up by snapshot. */
export async function snapshotAndAddNode(sandbox: Sandbox, group: LocalNode[]) {
  console.error('  taking snapshots');
  const snapshotMs = await timeMs(() => compact(group));
  console.error('  adding a node');
  group.push(await sandbox.startNode(NODE_OPTIONS));
  return { snapshotMs, catchUpMs: await timeMs(() => formGroup(group, { timeoutMs: STEP_TIMEOUT_MS })) };
}
