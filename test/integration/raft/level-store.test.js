import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { LevelStore } from '#raft/storage/level-store.js';
import { temporaryDirectory } from '../../support/raft/stored-log.js';

const MEGABYTE = Buffer.alloc(1024 * 1024, 'x');

describe('the LevelDB store', () => {
  const directory = temporaryDirectory();
  const path = () => join(directory.path, 'log');
  const realOpen = fs.promises.open;
  /** The names that the store's directory held at each of its syncs. */
  let syncs;
  let store;

  beforeEach(async () => {
    syncs = [];
    fs.promises.open = async (name, flags) => {
      const handle = await realOpen(name, flags);
      if (name !== path()) return handle;
      const sync = handle.sync.bind(handle);
      handle.sync = () => {
        syncs.push(fs.readdirSync(name));
        return sync();
      };
      return handle;
    };
    syncBuiltinESMExports();
    store = await LevelStore.open(directory.path, 'log', true);
  });

  afterEach(() => {
    fs.promises.open = realOpen;
    syncBuiltinESMExports();
    return store.close();
  });

  async function writeAndCheckFileName(key, value) {
    await store.write([{ key, value }], true);
    const newest = fs
      .readdirSync(path())
      .filter((name) => name.endsWith('.log'))
      .sort()
      .at(-1);
    assert.ok(syncs.at(-1).includes(newest), `the name ${newest} is not durable after write ${key}`);
  }

  it('syncs the name of each new write-ahead file before a write in it is done, and not for other writes', async () => {
    for (let key = 1; key <= 12; key++) await writeAndCheckFileName(key, MEGABYTE);
    assert.equal(syncs.length, 2);
  });

  it('reopens with tables of many blocks, and names damage in a late one', async () => {
    const changes = Array.from({ length: 300 }, (_, key) => ({ key, value: MEGABYTE.subarray(0, 10_000) }));
    await store.write(changes, true);
    for (let start = 0; start < 2; start++) {
      await store.close();
      store = await LevelStore.open(directory.path, 'log', false);
    }
    assert.deepEqual(await store.last(), changes.at(-1));
    await store.close();
    const table = join(
      path(),
      fs.readdirSync(path()).find((name) => name.endsWith('.ldb')),
    );
    fs.writeFileSync(table, fs.readFileSync(table).fill('?', 2_900_000, 2_900_001));
    await assert.rejects(LevelStore.open(directory.path, 'log', false), /\.ldb' has a wrong checksum/);
  });

  it('checks several tables at once, and names damage deep in a block that is larger than its page', async () => {
    const share = { setSize: 1, taskCount: 8 };
    for (let key = 1; key <= 3; key++) {
      await store.write([{ key, value: Buffer.alloc(3 * MEGABYTE.length + key, `value ${key}`) }], true);
      await store.close();
      store = await LevelStore.open(directory.path, 'log', false, share);
    }
    await store.close();
    const name = fs.readdirSync(path()).filter((each) => each.endsWith('.ldb'))[1];
    fs.writeFileSync(join(path(), name), fs.readFileSync(join(path(), name)).fill('?', 2_500_000, 2_500_001));
    await assert.rejects(LevelStore.open(directory.path, 'log', false, share), { file: `log/${name}` });
  });

  it('notices the write-ahead file that a compaction starts, and frees the dropped entries', async () => {
    // LevelDB's first compaction misses a table that is still being written, and the second makes up for that.
    for (const last of [10, 20]) {
      for (let key = last - 8; key <= last; key++) await writeAndCheckFileName(key, MEGABYTE);
      await store.dropBelow(last);
      await writeAndCheckFileName(last + 1, Buffer.from('small'));
    }
    await store.close();
    const sizeBytes = fs.readdirSync(path()).reduce((sum, name) => sum + fs.statSync(join(path(), name)).size, 0);
    assert.ok(sizeBytes < 4 * MEGABYTE.length, `${sizeBytes} bytes are left`);
  });

  it('is locked against another process, which leaves a half-written table alone', () => {
    const table = join(path(), '000099.ldb');
    fs.writeFileSync(table, MEGABYTE);
    const { ctimeNs } = fs.statSync(table, { bigint: true });
    const script = `
      const { LevelStore } = await import(process.argv[1]);
      await LevelStore.open(process.argv[2], 'log', false).catch((error) => console.log(error.message));`;
    const module = import.meta.resolve('#raft/storage/level-store.js');
    const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', script, module, directory.path]);
    assert.match(stdout.toString(), /is in use by another process/);
    assert.equal(fs.statSync(table, { bigint: true }).ctimeNs, ctimeNs);
  });
});
