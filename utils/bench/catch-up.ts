import { formGroup } from '../../src/admin/forming.js';
import type { LocalNode } from '../../src/local/local-node.js';
import { callOnce } from '../../src/net/client.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { NODE_OPTIONS } from './contenders.js';
import { timeMs } from './statistics.js';

const STEP_TIMEOUT_MS = 600_000;

/** Has every node snapshot and cut its log, then adds to `group` a node that must therefore catch up by snapshot. */
export async function snapshotAndAddNode(
  sandbox: Sandbox,
  group: LocalNode[],
): Promise<{ snapshotMs: number; catchUpMs: number }> {
  console.error('  taking snapshots');
  const snapshotMs = await timeMs(() =>
    Promise.all(group.map((node) => callOnce(node, ['RAFT.DEBUG', 'COMPACT'], { timeoutMs: STEP_TIMEOUT_MS }))),
  );
  console.error('  adding a node');
  group.push(await sandbox.startNode(NODE_OPTIONS));
  return { snapshotMs, catchUpMs: await timeMs(() => formGroup(group, { timeoutMs: STEP_TIMEOUT_MS })) };
}
