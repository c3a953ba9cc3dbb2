import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../shardgroups/address.js';
import { formCluster } from '../../src/admin/forming.js';
import { findLeader, waitFor } from '../../src/admin/waiting.js';
import { callOnce } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { lastLineOf, NODE_OPTIONS, startBaseline, startShardraft } from './contenders.js';
import { LatencyMeter } from './latency-meter.js';
import type { Scenario } from './scenario.js';
import { formatNumber } from './statistics.js';
import { loadKeys } from './workload.js';

const MOVED_SLOTS = 4096;
/** Their slots are 3300, which moves, and 15495, which stays. */
const [MOVING_KEY, STAYING_KEY] = ['{b}probe', '{a}probe'];
const MOVE_TIMEOUT_MS = 3_600_000;
const POLL_MS = 10;
/** The meters go on while the source starts to free the keys. */
const AFTER_MOVE_MS = 1000;

interface Run {
  readonly groupKeys: number;
  readonly movedKeys: number;
  readonly elapsedMs: number;
  readonly longestWaitMs: number;
  readonly transferWaitMs: number;
}

const idOf = async (node: Address) => String(await callOnce(node, ['CLUSTER', 'MYID']));
const sizeOf = async (node: Address) => Number(await callOnce(node, ['DBSIZE']));

async function measure(
  source: Address,
  target: Address,
  meteredKeys: string[],
  work: () => Promise<void>,
): Promise<Run> {
  for (const key of meteredKeys) await callOnce(source, ['SET', key, 'value']);
  const groupKeys = await sizeOf(source);
  const meters = meteredKeys.flatMap((key) => [
    new LatencyMeter(source, ['SET', key, 'value']),
    new LatencyMeter(source, ['GET', key]),
  ]);
  const startedAt = performance.now();
  let elapsedMs: number;
  try {
    await work();
    elapsedMs = performance.now() - startedAt;
    await sleep(AFTER_MOVE_MS);
  } finally {
    await Promise.all(meters.map((meter) => meter.stop()));
  }
  const [keptKeys, movedKeys] = [await sizeOf(source), await sizeOf(target)];
  if (movedKeys === 0 || keptKeys + movedKeys !== groupKeys) {
    throw new Error(`of ${groupKeys} keys, the source has ${keptKeys} and the target ${movedKeys}`);
  }
  const longestWaitMs = Math.max(...meters.map((meter) => meter.longestMs));
  const transferWaitMs = Math.max(...meters.map((meter) => meter.longestRedirectedMs));
  return { groupKeys, movedKeys, elapsedMs, longestWaitMs, transferWaitMs };
}

export async function moveAtomically(source: Address, { host, port }: Address): Promise<void> {
  await callOnce(source, ['MIGRATE', host, port, '', 0, MOVE_TIMEOUT_MS, 'SLOTSRANGE', 0, MOVED_SLOTS - 1]);
  while ((await callOnce(source, ['CLUSTER', 'MTASKS'])) !== 0) await sleep(POLL_MS);
  const [status] = (await callOnce(source, ['CLUSTER', 'GETSLOTMIGRATIONS'])) as string[][];
  if (!status?.includes('success')) throw new Error(`the move failed: ${status?.join(' ')}`);
}

/** The first move's target then has nothing but the moved keys, and is the small group of the second. */
async function measureShardraft(sandbox: Sandbox, keys: number): Promise<[Run, Run]> {
  const startEmpty = () => sandbox.startGroup(3, { ...NODE_OPTIONS, 'slot-config': '' });
  const groups = await Promise.all([startShardraft(sandbox), startEmpty(), startEmpty()]);
  await formCluster(groups);
  const [large, small, last] = [await findLeader(groups[0]), await findLeader(groups[1]), await findLeader(groups[2])];
  console.error('  loading shardraft');
  await loadKeys(large, keys);
  console.error('  moving');
  const first = await measure(large, small, [MOVING_KEY, STAYING_KEY], () => moveAtomically(large, small));
  await Promise.all(groups[0].map((node) => node.kill()));
  const second = await measure(small, last, [MOVING_KEY], () => moveAtomically(small, last));
  await Promise.all(groups.flat().map((node) => node.kill()));
  return [first, second];
}

async function measureBaseline(sandbox: Sandbox, keys: number): Promise<Run> {
  const source = await startBaseline(sandbox);
  const target = await startBaseline(sandbox, { contact: source });
  const tool = async (verb: string, ...args: (string | number)[]): Promise<true> => {
    const words = ['--cluster', verb, `${source.host}:${source.port}`, ...args];
    const outcome = await sandbox.spawn('redis-cli', words).finished;
    if (outcome.code !== 0) throw new Error(`redis-cli --cluster ${verb} failed: ${lastLineOf(outcome)}`);
    return true;
  };
  console.error('  loading the baseline');
  await loadKeys(source, keys);
  const [from, to] = [await idOf(source), await idOf(target)];
  await waitFor(async () => String(await callOnce(source, ['CLUSTER', 'NODES'])).match(/ slave /g)?.length === 4, {
    what: 'the Redis nodes to know each other',
  });
  await waitFor(() => tool('check'), { what: 'the Redis nodes to agree' });
  console.error('  resharding');
  return measure(source, target, [MOVING_KEY, STAYING_KEY], async () => {
    await tool('reshard', '--cluster-from', from, '--cluster-to', to, '--cluster-slots', MOVED_SLOTS, '--cluster-yes');
  });
}

export const move: Scenario = async (sandbox, { groupKeys }) => {
  const [large, small] = await measureShardraft(sandbox, groupKeys);
  const baseline = await measureBaseline(sandbox, groupKeys);
  if (baseline.movedKeys !== large.movedKeys) {
    throw new Error(`the baseline moved ${baseline.movedKeys} keys, and shardraft ${large.movedKeys}`);
  }
  const header = ['source', 'its keys', 'keys moved', 's', 'speed-up', 'longest wait ms', 'at hand-over ms'];
  const runs = { 'shardraft, large group': large, 'shardraft, small group': small, baseline };
  const rows = Object.entries(runs).map(([name, run]) => [
    name,
    formatNumber(run.groupKeys),
    formatNumber(run.movedKeys),
    formatNumber(run.elapsedMs / 1000, 2),
    formatNumber(baseline.elapsedMs / run.elapsedMs, 1),
    formatNumber(run.longestWaitMs, 1),
    formatNumber(run.transferWaitMs, 1),
  ]);
  return [`Moving ${formatNumber(MOVED_SLOTS)} slots to an empty group`, [header, ...rows]];
};
