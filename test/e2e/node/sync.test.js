import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { findLeader, formGroup, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const WRITES = 50;
const tracePath = (node) => `${node.logPath}.strace`;

/** A call of one thread is printed in two lines if another thread's comes in between. This joins them. */
function finishedCalls(trace) {
  const unfinished = new Map();
  return trace.split('\n').flatMap((line) => {
    const [, thread, text] = /^(\d+) +(.*)$/.exec(line) ?? [];
    if (text?.endsWith('<unfinished ...>')) unfinished.set(thread, text);
    else if (text) return text.startsWith('<...') ? unfinished.get(thread) + text : text;
    return [];
  });
}

/**
 * Syncs, and writes to a file that was opened with O_DSYNC. strace prints a call's result before it lets the thread go
 * on, so the count cannot lag behind an acknowledgement.
 */
function completedSyncs(node) {
  const isSynced = new Map();
  return finishedCalls(readFileSync(tracePath(node), 'utf8')).filter((call) => {
    const [, name, descriptor, result] = /^(\w+)\((\d*).* = (\d+)$/.exec(call) ?? [];
    if (name === 'openat') isSynced.set(result, call.includes('O_DSYNC'));
    return name === 'pwrite64' ? isSynced.get(descriptor) : name === 'fsync' || name === 'fdatasync';
  }).length;
}

describe('writes sent one at a time, as strace sees them', () => {
  const sandbox = useSandbox();

  before(function () {
    requireTools(this, 'strace');
  });

  /** For each write, how many nodes finished a sync between its request and its reply. */
  async function syncingNodesPerWrite(options, isSettled = () => true) {
    const group = await Promise.all([1, 2, 3].map(() => sandbox().planNode(options)));
    const strace = (node) => [
      'strace',
      '-D',
      '-f',
      '--seccomp-bpf',
      '-e',
      'trace=fsync,fdatasync,openat,pwrite64',
      '-o',
      tracePath(node),
    ];
    await Promise.all(group.map((node) => node.start(strace(node))));
    await formGroup(group);
    const client = sandbox().connect(await findLeader(group));
    // The level's rise, and the journal's creation, sync files of their own.
    await waitFor(async () => (await client.call('SET', 'key', 0)) && group.every(isSettled));
    const counts = [];
    for (let i = 0; i < WRITES; i++) {
      const before = group.map(completedSyncs);
      assert.equal(await client.call('SET', 'key', i), 'OK');
      counts.push(group.filter((node, n) => completedSyncs(node) > before[n]).length);
    }
    return counts;
  }

  for (const [where, options, isSettled] of [
    ['the journal', {}, ({ dir }) => existsSync(join(dir, 'log-journal'))],
    ['LevelDB, at the first feature level,', { 'hold-upgrade': 'yes' }],
  ]) {
    it(`are each synced in ${where} on a majority before the reply`, async () => {
      const counts = await syncingNodesPerWrite(options, isSettled);
      assert.ok(
        counts.every((count) => count >= 2),
        `nodes that synced, by write: ${counts}`,
      );
    });
  }

  it('are not synced with log-fsync no', async () => {
    const counts = await syncingNodesPerWrite({ 'log-fsync': 'no' });
    assert.ok(counts.filter((count) => count > 0).length < WRITES / 5, `nodes that synced, by write: ${counts}`);
  });
});
