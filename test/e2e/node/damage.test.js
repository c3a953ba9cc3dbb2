import assert from 'node:assert/strict';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { idOf, readLocally, refuses, useNodes, waitForField } from '../../support/nodes/in-process.js';
import { shardraft, useSandbox, waitFor, waitForGroup } from '../../support/nodes/processes.js';

function flipByte(path, marker) {
  const bytes = readFileSync(path);
  const at = marker ? bytes.indexOf(marker) : bytes.length >> 1;
  assert.ok(at >= 0, `${marker} is in ${path}`);
  bytes[at] ^= 0x10;
  writeFileSync(path, bytes);
}

const logFile = (dir, pattern) =>
  join(
    dir,
    'log',
    readdirSync(join(dir, 'log')).find((name) => pattern.test(name)),
  );

describe('a damaged data directory', () => {
  const sandbox = useSandbox({ shared: true });
  const nodes = useNodes({ shared: true });
  let whole;

  // A snapshot, a LevelDB table and LevelDB's write-ahead file each hold one of the values.
  before(async () => {
    [whole] = await nodes().group(1);
    await whole.call('SET', 'a', 'in-snapshot');
    await whole.call('RAFT.DEBUG', 'COMPACT');
    await whole.call('SET', 'b', 'in-table');
    await whole.stop();
    await whole.start();
    await whole.call('SET', 'c', 'in-write-ahead');
    await whole.call('SET', 'd', 'last-write');
    await whole.stop();
  });

  async function copy() {
    const node = await sandbox().planNode();
    cpSync(whole.dir, node.dir, { recursive: true });
    return node;
  }

  const flip = (name, marker) => (dir) => flipByte(join(dir, name), marker);
  const lose = (name) => (dir) => rmSync(join(dir, name), { recursive: true });
  const tableOf = (dir) =>
    readdirSync(join(dir, 'log'))
      .map((name) => join(dir, 'log', name))
      .find((path) => path.endsWith('.ldb') && readFileSync(path).includes('in-table'));
  const FAULTS = [
    ['a flipped byte in the vote', flip('vote'), 'vote'],
    ['a flipped byte in the identity', flip('identity'), 'identity'],
    ['a flipped byte in the snapshot', flip('snapshot', 'in-snapshot'), 'snapshot'],
    ['a flipped byte in a log table', (dir) => flipByte(tableOf(dir), 'in-table'), 'log'],
    ['a flipped byte in the last write', (dir) => flipByte(logFile(dir, /\.log$/), 'last-write'), 'log'],
    ['a missing vote', lose('vote'), 'vote'],
    ['a missing identity', lose('identity'), 'identity'],
    ['a missing log', lose('log'), 'log'],
    ['a missing log table', (dir) => rmSync(tableOf(dir)), 'log'],
    ['a missing write-ahead file', (dir) => rmSync(logFile(dir, /\.log$/)), 'log'],
    ['a missing journal', lose('log-journal'), 'log-journal'],
    ['a missing snapshot', lose('snapshot'), '(log|snapshot)'],
  ];
  for (const [what, damage, file] of FAULTS) {
    it(`is named at the start for ${what}`, async () => {
      const node = await copy();
      damage(node.dir);
      await assert.rejects(node.start(), RegExp(`${node.dir} is damaged: '${file}(/[^']+)?' .* RAFT.NODE REMOVE`));
      assert.equal((await node.exited).code, 1);
    });
  }

  it('is told from a whole one, from one in use, and from one of a newer format', async () => {
    const [node, rival] = [await copy(), await sandbox().planNode()];
    await node.start();
    assert.deepEqual(await node.call('MGET', 'a', 'b', 'c'), ['in-snapshot', 'in-table', 'in-write-ahead']);
    rival.options = { dir: node.dir };
    await assert.rejects(rival.start(), /in use by another process/);
    assert.equal(await node.call('SET', 'a', 1), 'OK');
    await node.stop();
    writeFileSync(join(node.dir, 'format'), 'shardraft data format 3\n');
    await assert.rejects(node.start(), /has format 3, .* run a newer shardraft/);
  });
});

describe('the way back', () => {
  const sandbox = useSandbox();
  const nodes = useNodes();
  const recover = (dir, ...flags) => shardraft(sandbox(), 'recover', '--dir', dir, ...flags).finished;

  it('for a damaged follower is REMOVE, an empty directory, and JOIN', async () => {
    const group = await nodes().group(3);
    const [leader, , damaged] = group;
    await leader.call('SET', 'a', 1);
    const id = await idOf(damaged);
    await damaged.stop();
    flipByte(join(damaged.dir, 'vote'));
    await assert.rejects(damaged.start(), /is damaged/);
    damaged.wipe();
    await damaged.start();
    await refuses(damaged, `RAFT.CLUSTER JOIN ${leader.addr}`, RegExp(`first with RAFT.NODE REMOVE ${id}$`));
    await leader.call('RAFT.NODE', 'REMOVE', id);
    await damaged.call('RAFT.CLUSTER', 'JOIN', leader.addr);
    await waitForGroup(group);
    await waitFor(async () => (await readLocally(damaged, 'GET', 'a')) === '1');
  });

  it('for a group without a majority is shardraft recover, after which old members are turned away', async () => {
    const [leader, lost, survivor] = await nodes().group(3);
    await leader.call('SET', 'a', 1);
    await waitFor(async () => (await readLocally(survivor, 'GET', 'a')) === '1');
    assert.match((await recover(survivor.dir, '--accept-data-loss')).stderr, /in use by another process/);
    for (const node of [survivor, lost, leader]) await node.halt();

    const votedAt = () => statSync(join(survivor.dir, 'vote')).mtimeMs;
    const before = votedAt();
    const refused = await recover(survivor.dir);
    assert.deepEqual([refused.code, votedAt()], [1, before]);
    const done = await recover(survivor.dir, '--accept-data-loss');
    assert.equal(done.code, 0);
    assert.match(done.stderr, /CAN LOSE ACKNOWLEDGED WRITES/);

    assert.equal(await (await survivor.start()).call('INCR', 'a'), 2);
    await Promise.all([leader, lost].map(async (node) => waitForField(await node.start(), 'raft_state', 'removed')));
    await lost.stop();
    lost.wipe();
    await (await lost.start()).call('RAFT.CLUSTER', 'JOIN', survivor.addr);
    await waitForGroup([survivor, lost]);
    await waitFor(async () => (await readLocally(lost, 'GET', 'a')) === '2');
    const [[, , [, port]]] = await lost.call('CLUSTER', 'SLOTS');
    assert.equal(port, survivor.port);
  });

  it('makes no directory for a mistyped path', async () => {
    const dir = join(sandbox().dir, 'mistyped');
    const { code, stderr } = await recover(dir, '--accept-data-loss');
    assert.deepEqual([code, existsSync(dir)], [1, false]);
    assert.match(stderr, /there is no data directory/);
  });
});
