import assert from 'node:assert/strict';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { BackupDirectory, UnusableBackupError } from '#src/admin/backup-files/directory.js';
import { ItemSplitter } from '#src/admin/backup-files/items.js';
import { PieceWriter } from '#src/admin/backup-files/piece-file.js';
import { fileOf, formatManifest, MANIFEST_FILE } from '#src/cluster/backups/manifest.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mangling } from '../../support/generators/mangle.js';
import { DataNode, drain } from '../../support/nodes/data-node.js';

const ID = 'a'.repeat(32);

describe("a backup's directory", () => {
  let dir, chunk, copy;
  const pathOf = (name) => join(dir, name);
  const verify = () => {
    const backup = new BackupDirectory(dir);
    return backup.manifest.groups.flatMap((group) => backup.verify(group, () => {}));
  };

  function write(keys, changes = {}) {
    const fd = openSync(pathOf(fileOf(ID)), 'w');
    const writer = new PieceWriter(fd);
    writer.add({ kind: 'script', bytes: Buffer.alloc(0) });
    writer.addKeys(keys);
    const sha256 = writer.finish();
    closeSync(fd);
    const slots = [{ start: 0, end: 16383 }];
    copy = { id: ID, atMs: 1, index: 2, term: 3, slots, importing: [], keys: 2, bytes: writer.sizeBytes, sha256 };
    writeFileSync(pathOf(MANIFEST_FILE), formatManifest([{ ...copy, ...changes }]));
  }

  beforeEach(() => {
    dir = mkdtempSync(join(tmpdir(), 'shardraft-backup-'));
    const node = new DataNode();
    node.run('SET', 'a', 'v', 'EX', 100);
    node.run('XADD', 'b', '*', 'f', 'x'.repeat(100));
    chunk = Buffer.concat(drain(node.keyspace.openCursor()));
    write(chunk);
  });
  afterEach(() => rmSync(dir, { recursive: true }));

  it('has the same items wherever its chunks are cut', () => {
    const itemsOf = (...chunks) => {
      const splitter = new ItemSplitter();
      return chunks.flatMap((each) => [...splitter.split(each)]);
    };
    assert.ok(itemsOf(chunk).length > 2);
    for (let at = 0; at < chunk.length; at++)
      assert.deepEqual(itemsOf(chunk.subarray(0, at), chunk.subarray(at)), itemsOf(chunk));
  });

  it('is refused, by the name of the file, after any damage', () => {
    assert.equal(verify().length, 1);
    const isRefused = (name, mangle) => {
      const sound = readFileSync(pathOf(name));
      const damaged = mangle(sound);
      fc.pre(name !== MANIFEST_FILE || `${damaged}`.replace(/\s/g, '') !== `${sound}`.replace(/\s/g, ''));
      writeFileSync(pathOf(name), damaged);
      assert.throws(verify, (error) => error instanceof UnusableBackupError && error.message.includes(name));
      writeFileSync(pathOf(name), sound);
    };
    fc.assert(fc.property(fc.constantFrom(MANIFEST_FILE, fileOf(ID)), mangling, isRefused), fuzzOptions(400));
  });

  it('is refused if its files are sound but do not belong together', () => {
    for (const [keys, changes, cause] of [
      [chunk, { sha256: '0' }, /SHA-256 is not the manifest's/],
      [chunk, { keys: 3 }, /has 2 keys, and not 3/],
      [chunk, { slots: [{ start: 0, end: 4000 }] }, /has a key of slot 15495/],
      [chunk.subarray(0, -1), {}, /middle of a value/],
      [chunk, { id: 'b'.repeat(32) }, /group-b+\.data: it is missing/],
    ]) {
      write(keys, changes);
      assert.throws(verify, cause);
    }
  });

  it('is refused if it is unfinished, or of a newer format', () => {
    writeFileSync(pathOf(MANIFEST_FILE), formatManifest([copy]).replace('"version": 1', '"version": 3'));
    assert.throws(verify, /has format 3, and this release reads formats 1 to 2/);
    rmSync(pathOf(MANIFEST_FILE));
    assert.throws(verify, /no finished backup/);
  });
});
