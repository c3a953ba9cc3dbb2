import assert from 'node:assert/strict';
import { appendFileSync, cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { startRedis } from '#utils/bench/contenders.js';
import { importHere } from '../../support/clients/import-here.js';
import { bytes, fileOf, string } from '../../support/generators/rdb-payloads.js';
import { callOnce, formGroup, readFields, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { requireReferenceRedis } from '../../support/runner/requirements.js';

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

  function copyOf(path, name = basename(path)) {
    const copy = join(mkdtempSync(join(sandbox().dir, 'copy-')), name);
    cpSync(path, copy, { recursive: true });
    return copy;
  }

  function withPart(suffix, change) {
    const dir = copyOf(pathOf('appendonlydir'));
    change(join(dir, basename(part(suffix))));
    return dir;
  }

  const withIncrement = (change) => withPart('.incr.aof', change);

  function withCutPart() {
    const dir = withIncrement((path) => appendFileSync(path, '*2\r\n'));
    const manifest = join(dir, basename(part('.manifest')));
    writeFileSync(join(dir, 'next'), '');
    appendFileSync(manifest, 'file next seq 9 type i\n');
    return manifest;
  }

  function cutGzip() {
    const path = copyOf(pathOf('dump.rdb'));
    writeFileSync(path, gzipSync(readFileSync(path)).subarray(0, -2));
    return path;
  }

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
    const preamble = fileOf(
      [250, string('aof-preamble'), 0xc0, 1, 0, string('before'), string('the rewrite')],
      'REDIS0009',
    );
    writeFileSync(pathOf('appendonly.aof'), bytes(preamble, readFileSync(part('.incr.aof')), '*2\r\n'));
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
    for (const name of ['dump.rdb', 'appendonlydir', 'appendonly.aof'])
      assert.ok(lineOn(name).includes(`run: shardraft cluster import ${node.addr} --rdb ${pathOf(name)}`));
  });

  for (const [what, path, cause] of [
    ['a base', () => part('.base.rdb'), /lacks every write since .* with --rdb \S+\/appendonlydir$/],
    ['a base under another name', () => copyOf(part('.base.rdb'), 'base'), /lacks every write since the last rewrite/],
    ['a snapshot that serves as a base', reusedBase, /lacks every write since .* with --rdb \S+\/reused$/],
    ['an increment', () => copyOf(part('.incr.aof')), /is only one part of an append-only file/],
    ['a directory that lacks a part', () => withIncrement(rmSync), /the manifest names \S+incr.aof, which is missing/],
    ['an emptied base', () => withPart('.base.rdb', (path) => writeFileSync(path, '')), /base\.rdb: it is empty/],
    [
      'a command that we lack',
      () => withIncrement((path) => writeFileSync(path, encodeRequest(['JSON.SET', 'k', '$', '1']))),
      /incr\.aof: the command "JSON.SET" at byte 0 cannot be replayed/,
    ],
    [
      'a part that is cut short, and is not the last',
      withCutPart,
      /unfinished command, .* although another part follows/,
    ],
    ['a gzipped file that is cut short', cutGzip, /it is gzipped, and damaged/],
  ]) {
    it(`are refused by import, with nothing written: ${what}`, async () => {
      const index = (await node.info('raft')).raft_current_index;
      await assert.rejects(importHere(node, { rdb: [pathOf('dump.rdb'), path()], skipUnsupported: true }), cause);
      assert.equal((await node.info('raft')).raft_current_index, index);
    });
  }

  for (const name of ['dump.rdb', 'appendonlydir', 'appendonly.aof']) {
    it(`are imported whole as that log says: ${name}`, async () => {
      await node.call('FLUSHALL');
      const printed = await importHere(node, { rdb: [pathOf(name)] });
      assert.deepEqual(await node.call('MGET', 'before', 'after'), ['the rewrite', 'the rewrite']);
      assert.equal(/ends in an unfinished command, .* \(4 bytes\)/.test(printed), name === 'appendonly.aof');
    });
  }
});
