import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { startRedis } from '#utils/bench/contenders.js';
import { fails, succeeds } from '../../support/clients/cluster-cli.js';
import { callOnce, formGroup, readFields, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { requireReferenceRedis } from '../../support/runner/requirements.js';

const WAY_OUT = 'Start Redis on its append-only files, and import with --from, or run SAVE and import the dump.rdb';

describe("Redis's own files", () => {
  const sandbox = useSandbox({ shared: true });
  const pathOf = (...names) => join(node.dir, ...names);
  const part = (suffix) =>
    pathOf(
      'appendonlydir',
      readdirSync(pathOf('appendonlydir')).find((name) => name.endsWith(suffix)),
    );
  const reusedBase = () => join(sandbox().dir, 'reused', basename(part('.base.rdb')));
  let node;

  before(async function () {
    requireReferenceRedis(this);
    const redis = await startRedis(sandbox(), { 'cluster-enabled': 'no', appendonly: 'yes', appendfsync: 'always' });
    await callOnce(redis, ['SET', 'before', 'the rewrite']);
    await callOnce(redis, ['BGREWRITEAOF']);
    await waitFor(async () => {
      const info = await readFields(redis, ['INFO', 'persistence']);
      return info.aof_rewrites === '1' && info.aof_rewrite_in_progress === '0';
    });
    await callOnce(redis, ['SET', 'after', 'the rewrite']);
    await callOnce(redis, ['SAVE']);

    node = await sandbox().planNode();
    cpSync(join(sandbox().dir, `redis-${redis.port}`), node.dir, { recursive: true });
    // Before 7.0, the base and the commands since were one file.
    writeFileSync(
      pathOf('appendonly.aof'),
      Buffer.concat(['.base.rdb', '.incr.aof'].map((s) => readFileSync(part(s)))),
    );
    cpSync(pathOf('appendonlydir'), join(sandbox().dir, 'reused'), { recursive: true });
    cpSync(pathOf('dump.rdb'), reusedBase());
    await node.start();
    await formGroup([node]);
  });

  it('are named in the log of a node that finds them in its directory, with the way to import each', async () => {
    await waitFor(() => node.readLog().match(/is not loaded/g)?.length === 3);
    const lineOn = (name) =>
      node
        .readLog()
        .split('\n')
        .find((line) => line.includes(`${pathOf(name)} is`));
    assert.ok(lineOn('dump.rdb').includes(`run: shardraft cluster import ${node.addr} --rdb ${pathOf('dump.rdb')}`));
    for (const name of ['appendonlydir', 'appendonly.aof'])
      assert.match(lineOn(name), /start Redis on it and run: shardraft cluster import \S+ --from/);
  });

  for (const [what, path, cause] of [
    ['the base of an append-only file', () => part('.base.rdb'), /it has aof-base\), and lacks every write since/],
    ['an append-only file with a preamble', () => pathOf('appendonly.aof'), /is the base of an append-only file/],
    ['a snapshot that serves as a base', reusedBase, /is the base of the append-only files beside it/],
    ['an increment', () => part('.incr.aof'), /is an append-only file or its manifest/],
    ['the manifest', () => part('.manifest'), /is an append-only file or its manifest/],
    ['the whole directory', () => pathOf('appendonlydir'), /is a directory of append-only files/],
  ]) {
    it(`are refused by import, with nothing written: ${what}`, async () => {
      const index = (await node.info('raft')).raft_current_index;
      const files = ['--rdb', pathOf('dump.rdb'), '--rdb', path()];
      await fails(new RegExp(`${cause.source}.*${WAY_OUT}`), 'import', node, files, '--skip-unsupported');
      assert.equal((await node.info('raft')).raft_current_index, index);
    });
  }

  it('are imported whole from the snapshot that SAVE wrote', async () => {
    await succeeds('import', node, '--rdb', pathOf('dump.rdb'));
    assert.deepEqual(await node.call('MGET', 'before', 'after'), ['the rewrite', 'the rewrite']);
  });
});
