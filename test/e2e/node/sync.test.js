import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { findLeader, formGroup, useSandbox } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const WRITES = 50;
const tracePath = (node) => `${node.logPath}.strace`;

// strace prints a call's result before it lets the thread go on, so the count cannot lag behind an acknowledgement.
const completedSyncs = (node) => readFileSync(tracePath(node), 'utf8').match(/\bf(data)?sync\b.*= 0$/gm)?.length ?? 0;

describe('writes sent one at a time, as strace sees them', () => {
  const sandbox = useSandbox();

  before(function () {
    requireTools(this, 'strace');
  });

  /** For each write, how many nodes finished a sync between its request and its reply. */
  async function syncingNodesPerWrite(options) {
    const group = await Promise.all([1, 2, 3].map(() => sandbox().planNode(options)));
    const strace = (node) => [
      'strace',
      '-D',
      '-f',
      '--seccomp-bpf',
      '-e',
      'trace=fsync,fdatasync',
      '-o',
      tracePath(node),
    ];
    await Promise.all(group.map((node) => node.start(strace(node))));
    await formGroup(group);
    const client = sandbox().connect(await findLeader(group));
    const counts = [];
    for (let i = 0; i < WRITES; i++) {
      const before = group.map(completedSyncs);
      assert.equal(await client.call('SET', 'key', i), 'OK');
      counts.push(group.filter((node, n) => completedSyncs(node) > before[n]).length);
    }
    return counts;
  }

  it('are each synced on a majority before the reply', async () => {
    const counts = await syncingNodesPerWrite({});
    assert.ok(
      counts.every((count) => count >= 2),
      `nodes that synced, by write: ${counts}`,
    );
  });

  it('are not synced with log-fsync no', async () => {
    const counts = await syncingNodesPerWrite({ 'log-fsync': 'no' });
    assert.ok(counts.filter((count) => count > 0).length < WRITES / 5, `nodes that synced, by write: ${counts}`);
  });
});
