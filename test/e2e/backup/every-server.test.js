import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { withScratchFile } from '#src/admin/data/scratch-file.js';
import { CLI_PATH } from '#src/local/launch.js';
import { fails, json, succeeds } from '../../support/clients/cluster-cli.js';
import { importHere } from '../../support/clients/import-here.js';
import { callOnce, formGroup, readFields, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { startStandalone } from '../../support/redis/reference-redis.js';
import { sampleWrites } from '../../support/redis/sample-writes.js';
import { REDIS, REDIS_7_0, REDIS_7_4, VALKEY } from '../../support/redis/servers.js';
import { readWholeData } from '../../support/redis/whole-data.js';
import { requireServers } from '../../support/runner/requirements.js';
import { Release } from '../../support/upgrade/release.js';

const FLAGS = ['--appendonly', 'yes', '--appendfsync', 'always', '--aof-timestamp-enabled', 'yes'].concat([
  '--enable-debug-command',
  'yes',
  '--repl-diskless-sync-delay',
  '0',
]);
const WAYS = new Map([
  [REDIS_7_0, ['its directory', 'a manifest with a base of commands']],
  [REDIS_7_4, ['SYNC', 'its directory']],
  [REDIS, ['SYNC', 'SCAN', 'gzipped standard input', 'its directory', 'a manifest with a base of commands']],
  [VALKEY, ['SYNC', 'SCAN', 'a gzipped file', 'its directory', 'a manifest with a base of commands']],
]);

describe('shardraft cluster import, from each server', () => {
  const sandbox = useSandbox({ shared: true });
  const sources = new Map();
  const addrOf = ({ host, port }) => `${host}:${port}`;
  const pathOf = (source, ...names) => join(sandbox().dir, `server-${source.port}`, ...names);
  const abilitiesOf = (server) => ({ hasFieldDeadlines: server !== REDIS_7_0, hasProducers: server === REDIS });
  let node;

  async function write(source, requests) {
    const replies = await sandbox().connect(source).pipeline(requests);
    assert.deepEqual(
      replies.filter((reply) => reply instanceof Error),
      [],
    );
  }

  /** A server notices only some time later that the child of a `SYNC` or a rewrite has ended. */
  const withoutChild = (source) =>
    waitFor(async () => {
      const info = await readFields(source, ['INFO', 'persistence']);
      return info.aof_rewrite_in_progress === '0' && info.rdb_bgsave_in_progress === '0';
    });

  async function rewrite(source) {
    await withoutChild(source);
    await callOnce(source, ['BGREWRITEAOF']);
    await withoutChild(source);
  }

  async function gzipped(source) {
    await withoutChild(source);
    await callOnce(source, ['SAVE']);
    return gzipSync(readFileSync(pathOf(source, 'dump.rdb')));
  }

  /** Each leaves the source with what it would load itself. */
  const imports = {
    SYNC: (source) => importHere(node, { from: source }),
    SCAN: (source) => importHere(node, { from: source, scan: true }),
    async 'a gzipped file'(source) {
      writeFileSync(pathOf(source, 'packed'), await gzipped(source));
      await importHere(node, { rdb: [pathOf(source, 'packed')] });
    },
    async 'gzipped standard input'(source) {
      const words = [CLI_PATH, 'cluster', 'import', node.addr, '--rdb', '-'];
      const { status, stderr } = spawnSync(process.execPath, words, { input: await gzipped(source) });
      assert.equal(status, 0, `${stderr}`);
    },
    async 'its directory'(source) {
      await callOnce(source, ['DEBUG', 'LOADAOF']);
      await importHere(node, { rdb: [pathOf(source, 'appendonlydir')] });
    },
    async 'a manifest with a base of commands'(source) {
      await callOnce(source, ['CONFIG', 'SET', 'aof-use-rdb-preamble', 'no']);
      await rewrite(source);
      await callOnce(source, ['DEBUG', 'LOADAOF']);
      await importHere(node, { rdb: [pathOf(source, 'appendonlydir', 'appendonly.aof.manifest')] });
    },
  };

  before(async function () {
    requireServers(this, ...WAYS.keys());
    const start = async (server) => {
      const source = await startStandalone(sandbox(), FLAGS, server);
      await write(source, sampleWrites(server, 'old'));
      await rewrite(source);
      await write(source, [...sampleWrites(server, 'new'), ['LPOP', 'oldlong', 1500], ['HDEL', 'oldtable', 'f1']]);
      sources.set(server, source);
    };
    [[node]] = await Promise.all([sandbox().startGroup(1), ...[...WAYS.keys()].map(start)]);
    await waitFor(async () => (await node.info('raft')).raft_feature_level === '2');
  });

  beforeEach(() => Promise.all([node.call('FLUSHALL'), node.call('FUNCTION', 'FLUSH')]));

  for (const [server, ways] of WAYS) {
    for (const way of ways) {
      it(`gives every value and deadline of ${server.product} ${server.version}, by ${way}`, async () => {
        await imports[way](sources.get(server));
        const [expected, actual] = await Promise.all(
          [sources.get(server), node].map((address) => readWholeData(address, abilitiesOf(server))),
        );
        assert.ok(Object.keys(expected.data).length > 60);
        assert.deepEqual(actual, expected);
      });
    }
  }

  it("restores each server's FUNCTION DUMP", async () => {
    for (const source of sources.values()) {
      const payload = await callOnce(source, ['FUNCTION', 'DUMP'], { buffers: true });
      await node.call('FUNCTION', 'FLUSH');
      await node.call('FUNCTION', 'RESTORE', payload);
      assert.deepEqual([await node.call('FCALL', 'old', 0), await node.call('FCALL', 'new', 0)], [1, 1]);
    }
  });

  it('names the arrays of Redis 8.8, and with --database puts that one into database 0', async () => {
    const source = sources.get(REDIS);
    await write(source, [
      ['SELECT', 15],
      ['ARSET', 'array', 2 ** 40, 'short', 7, 2.5, 'longer than what fits in a pointer'],
      ['ARINSERT', 'cursor', 'x'],
    ]);
    const { notCarried } = await json('import', node, '--from', addrOf(source), '--database', 15, '--skip-unsupported');
    const { examples } = notCarried.find(({ what }) => what === 'keys that hold an array');
    assert.deepEqual(
      [examples.sort(), (await node.call('KEYS', '*')).sort()],
      [
        ['array', 'cursor'],
        ['newcopy', 'oldcopy'],
      ],
    );
  });

  it('gives a node of the first release what it can hold, and only when told to leave out the rest', async function () {
    const old = await sandbox().planNode();
    await Release.require(this).start(old);
    await formGroup([old]);
    const source = sources.get(REDIS);
    await write(source, [['SELECT', 15], ['FLUSHDB']]);
    await callOnce(source, ['CONFIG', 'SET', 'aof-use-rdb-preamble', 'yes']);
    await rewrite(source);
    await callOnce(source, ['XREADGROUP', 'GROUP', 'g', 'late', 'COUNT', 1, 'STREAMS', 'newstream', '>']);
    const expected = Object.entries((await readWholeData(source, {})).data).filter(([name]) =>
      /^0 (?!...once)/.test(name),
    );

    const index = (await old.info('raft')).raft_current_index;
    const printed = await fails(
      /needs feature level 2, and shardgroup \w+ has 1/,
      'import',
      old,
      '--from',
      addrOf(source),
    );
    for (const loss of ['keys of database 3', 'TTLs of fields', 'idempotent producers', 'entries that XNACK'])
      assert.ok(printed.includes(`Cannot carry ${loss}`), loss);
    assert.equal((await old.info('raft')).raft_current_index, index);

    for (const way of [{ from: source }, { rdb: [pathOf(source, 'appendonlydir')] }]) {
      await old.call('FLUSHALL');
      await importHere(old, { ...way, skipUnsupported: true });
      const { data } = await readWholeData(old, {});
      for (const [name, value] of expected) assert.deepEqual(data[name], value, name);
      assert.equal(await old.call('XLEN', 'newonce'), 3);
    }
  });

  it('has a restore name a database beyond the option, before anything changes', async () => {
    await write(node, [
      ['SET', 'first', 1],
      ['SELECT', 4],
      ['SET', 'second', 1],
    ]);
    const backup = join(sandbox().dir, 'backup');
    const [[small]] = await Promise.all([
      sandbox().startGroup(1, { databases: '4' }),
      succeeds('backup', node, backup),
    ]);
    await waitFor(async () => (await small.info('raft')).raft_feature_level === '2');
    await fails(/keys in database 4, and the option databases is 4 in shardgroup/, 'restore', small, backup);
    assert.equal(await small.call('DBSIZE'), 0);
  });

  it('stops a scratch file before the disk is full', async () => {
    const grow = (bavail) =>
      withScratchFile(
        sandbox().dir,
        async ({ checkRoom }) => checkRoom(2 ** 30),
        () => ({ bsize: 2 ** 20, blocks: 10_000, bavail }),
      );
    await grow(256);
    await assert.rejects(grow(255), /has only 255.0 MB left; name another with --work-dir/);
  });
});
