import assert from 'node:assert/strict';
import { Directory } from '#raft/storage/directory.js';
import { DamageError, LockedError } from '#raft/storage/errors.js';
import { FileDisk } from '#raft/storage/file-disk.js';
import { readSmallFile, replaceFile } from '#raft/storage/small-file.js';
import { sublogNames } from '#raft/storage/sublogs.js';
import { journalContract } from '../../support/raft/journal-contract.js';
import {
  contentOf as contentWith,
  entries,
  FIRST_ENTRY,
  IDENTITY,
  JOURNAL_USES,
  logOptions,
  StoredMember,
  snapshotAt,
  temporaryDirectory,
} from '../../support/raft/stored-log.js';
import { Platter } from '../../support/simulator/memory-disk.js';

const put = (key, text) => ({ key, value: Buffer.from(text) });
const damageTo = (file, finding) => (error) =>
  error instanceof DamageError && error.file === file && finding.test(error.finding);

describe('storage contract: LevelDB and files', () => {
  const directory = temporaryDirectory();
  contract(() => FileDisk.open(directory.path), [1, 4]);
});

describe('storage contract: the in-memory twin', () => {
  let platter;
  beforeEach(() => {
    platter = new Platter();
  });
  contract(async () => platter.mount(), [1, 2, 7, 64]);
});

/** `mount` gives a new handle on the same disk, as a restart does. */
function contract(mount, sublogCounts) {
  let disk;
  beforeEach(async () => {
    disk = await mount();
  });
  const textOf = async (name) => (await readSmallFile(disk, name)).toString();

  describe('files', () => {
    it('lists, replaces and removes files', async () => {
      await replaceFile(disk, 'a', Buffer.from('a long first content'));
      await replaceFile(disk, 'a', Buffer.from('second'));
      assert.deepEqual(await disk.list(), ['a']);
      assert.equal(await textOf('a'), 'second');
      await disk.remove('a');
      await disk.remove('a');
      await assert.rejects(disk.open('a'), damageTo('a', /missing/));
    });

    it('keeps an open file readable when its name is replaced, and reads short only at the end', async () => {
      await replaceFile(disk, 'a', Buffer.from('012345'));
      const file = await disk.open('a');
      await replaceFile(disk, 'a', Buffer.from('other'));
      const reads = [await file.read(1, 2), await file.read(4, 10), await file.read(9, 1)];
      await file.close();
      assert.deepEqual(reads.map(String), ['12', '45', '']);
    });

    it('overwrites the start of the file that has the name now', async () => {
      await replaceFile(disk, 'a', Buffer.from('first'));
      disk.overwrite('a', Buffer.from('F'));
      await replaceFile(disk, 'a', Buffer.from('second'));
      disk.overwrite('a', Buffer.from('S'));
      disk.close();
      assert.equal(await textOf('a'), 'Second');
    });

    it('overwrites blocks in place, on the thread pool or inline', async () => {
      const { blockBytes } = disk.journalShape;
      await replaceFile(disk, 'a', Buffer.alloc(5 * blockBytes, '.'));
      const blocks = await disk.openBlocks('a', 2 * blockBytes);
      blocks.buffer.fill('a').fill('b', blockBytes);
      await blocks.write(3 * blockBytes, 2 * blockBytes);
      blocks.writeInline(blockBytes, blockBytes);
      await blocks.close();
      const file = await disk.open('a');
      const text = String(await file.read(0, 6 * blockBytes));
      await file.close();
      assert.equal(text, [...'.a.ab'].map((letter) => letter.repeat(blockBytes)).join(''));
    });
  });

  describe('the ordered store', () => {
    let store;
    beforeEach(async () => {
      store = await disk.openStore('store', true);
    });
    afterEach(() => store.close());

    it('orders keys as numbers, and lets the later change of a key win', async () => {
      assert.equal(await store.last(), undefined);
      const changes = [put(2 ** 40, 'far'), put(256, 'old'), put(9, 'nine'), put(256, 'new'), put(10, 'gone')];
      await store.write([...changes, { key: 10, value: undefined }], true);
      assert.deepEqual(await store.read(0, 2 ** 40 - 1), [put(9, 'nine'), put(256, 'new')]);
      assert.deepEqual(await store.read(10, 255), []);
      assert.deepEqual(await store.last(), put(2 ** 40, 'far'));
    });

    it('drops the keys below a bound, and keeps the bound', async () => {
      await store.write([put(1, 'a'), put(2, 'b'), put(3, 'c'), put(4, 'd')], false);
      await store.dropBelow(3);
      assert.deepEqual(await store.read(0, 9), [put(3, 'c'), put(4, 'd')]);
    });

    it('is empty once cleared, and drops low keys again afterwards', async () => {
      await store.write([put(8, 'a'), put(9, 'b')], false);
      await store.dropBelow(9);
      await store.clear();
      assert.equal(await store.last(), undefined);
      await store.write([put(1, 'c'), put(2, 'd')], false);
      await store.dropBelow(2);
      assert.deepEqual(await store.read(0, 9), [put(2, 'd')]);
    });

    it('knows about how large a range was at its opening', async () => {
      await store.write(
        [1, 2, 3, 4].map((key) => put(key, 'x'.repeat(100_000))),
        true,
      );
      await store.close();
      store = await disk.openStore('store', false);
      assert.equal(Math.round((await store.bytesWithin(2, 3)) / 100_000), 2);
      assert.equal(await store.bytesWithin(5, 9), 0);
    });

    it('refuses a second opener, and a store that is missing', async () => {
      await assert.rejects((await mount()).openStore('store', true), LockedError);
      await assert.rejects(disk.openStore('absent', false), DamageError);
    });
  });

  for (const [i, sublogCount] of sublogCounts.entries()) {
    for (const journal of ['no journal', JOURNAL_USES[1 + (i % 2)]])
      describe(`a member with ${sublogCount} sublogs and ${journal}`, () => member(mount, sublogCount, journal));
    describe(`the journal of a member with ${sublogCount} sublogs`, () => journalContract(mount, sublogCount));
  }
}

function member(mount, sublogCount, journal) {
  let disk;
  beforeEach(async () => {
    disk = await mount();
  });
  const contentOf = (mounted) => contentWith(mounted, sublogCount);
  const open = (mounted, settings) => StoredMember.open(mounted, { ...settings, sublogCount, journal });
  /** Damage to one of the stores of the log. */
  const damageToLog = (finding) => (error) =>
    /^(log|sublog-.*)$/.test(error.file) && damageTo(error.file, finding)(error);

  /** Runs `steps` on the member, stops it, and returns what the next start finds. */
  async function after(steps) {
    const member = await open(await mount());
    await steps(member);
    await member.close();
    return contentOf(await mount());
  }

  const fill = (member) => member.save({ vote: { term: 2, votedFor: 3 }, entries: entries(2, 30, 2), prevTerm: 1 });

  async function tamper(changes) {
    for (const name of sublogNames(sublogCount)) {
      const store = await disk.openStore(name, false);
      await store.write(await changes(store, name), true);
      await store.close();
    }
  }

  it('is absent from a new directory, however often that is opened', async () => {
    assert.equal(await contentOf(disk), undefined);
    assert.equal(await contentOf(disk), undefined);
  });

  it('keeps its identity, vote and entries of every kind', async () => {
    const added = [{ index: 2, term: 2, kind: 'empty' }, ...entries(3, 3, 2, 0), ...entries(4, 1500, 2)];
    const vote = { term: 2, votedFor: 3 };
    assert.deepEqual(await after((member) => member.save({ vote, entries: added, prevTerm: 1 })), {
      identity: IDENTITY,
      vote,
      snapshot: undefined,
      entries: [FIRST_ENTRY, ...added],
    });
  });

  it('recovers the commit index, as far as the log goes', async () => {
    await after((member) => member.save({ entries: entries(2, 5, 1), prevTerm: 1, commitIndex: 4 }));
    await after((member) => assert.equal(member.recovered.log.commitIndex, 4));
  });

  it('cuts a longer tail with the write that replaces it, also within one batch', async () => {
    const found = await after((member) =>
      Promise.all([
        fill(member),
        member.save({ vote: { term: 3, votedFor: 0 }, entries: entries(5, 6, 3), prevTerm: 2 }),
      ]),
    );
    assert.deepEqual(found.entries, [FIRST_ENTRY, ...entries(2, 4, 2), ...entries(5, 6, 3)]);
    assert.deepEqual(found.vote, { term: 3, votedFor: 0 });
  });

  it('keeps its vote and later entries through a snapshot and compaction', async () => {
    const found = await after(async (member) => {
      await fill(member);
      await member.takeSnapshot(snapshotAt(20, 2));
      await member.storage.dropBelow(20);
      await assert.rejects(member.storage.read(19, 21), damageToLog(/lacks entry 19/));
    });
    assert.deepEqual(found.vote, { term: 2, votedFor: 3 });
    assert.deepEqual([found.snapshot, found.entries], [snapshotAt(20, 2), entries(21, 30, 2)]);
  });

  it('keeps its vote and drops its whole log when it installs a snapshot', async () => {
    const found = await after(async (member) => {
      await fill(member);
      await member.save({ vote: { term: 4, votedFor: 2 } });
      await member.install(snapshotAt(10, 3));
    });
    assert.deepEqual([found.vote, found.snapshot, found.entries], [{ term: 4, votedFor: 2 }, snapshotAt(10, 3), []]);
  });

  it('discards its own snapshot if a newer one was installed meanwhile', async () => {
    const found = await after(async (member) => {
      await fill(member);
      await member.install(snapshotAt(50, 2));
      await member.takeSnapshot(snapshotAt(20, 2));
    });
    assert.deepEqual(found.snapshot, snapshotAt(50, 2));
  });

  it('removes its own unfinished files at a start, and no others', async () => {
    await replaceFile(disk, 'snapshot.3.unfinished', Buffer.from('x'));
    await replaceFile(disk, 'notes.unfinished', Buffer.from('x'));
    await contentOf(disk);
    assert.deepEqual((await disk.list()).sort(), ['format', 'log', 'notes.unfinished']);
  });

  for (const [what, keys, finding] of [
    ['an entry in the middle', [12], /lacks entry 12/],
    ['the first entry', [1], /lacks entry 1,/],
    ['the last entry of the last write', [30], /lost its end/],
    ['the whole last write', entries(2, 30, 2).map(({ index }) => index), /lost its end/],
  ]) {
    it(`names the loss of ${what}`, async () => {
      await after(fill);
      await tamper(() => keys.map((key) => ({ key, value: undefined })));
      await assert.rejects(contentOf(disk), damageToLog(finding));
    });
  }

  it('names the loss of a write that was unsynced until a restart made it count', async () => {
    const member = await open(disk, { logFsync: false });
    await member.save({ entries: entries(2, 2, 1), prevTerm: 1 });
    await member.close();
    assert.equal((await contentOf(disk)).entries.length, 2);
    await tamper(() => [{ key: 2, value: undefined }]);
    await assert.rejects(contentOf(disk), damageToLog(/lost its end/));
  });

  it('does not take a leftover of a replaced tail for its replacement', async () => {
    await after(fill);
    const leftovers = {};
    await tamper(async (store, name) => {
      leftovers[name] = await store.read(5, 5);
      return [];
    });
    await after((member) => member.save({ vote: { term: 3, votedFor: 0 }, entries: entries(5, 6, 3), prevTerm: 2 }));
    await tamper((_, name) => [{ key: 5, value: undefined }, ...leftovers[name]]);
    await assert.rejects(contentOf(disk), damageToLog(/lacks entry 6/));
  });

  it('names a record that stands under another key', async () => {
    await after(fill);
    await tamper(async (store) => (await store.read(5, 5)).map(({ value }) => ({ key: 6, value })));
    await assert.rejects(contentOf(disk), damageToLog(/bad entry 6/));
  });

  it('names a vote file that was rolled back behind the log', async () => {
    await after(() => {});
    const old = await readSmallFile(disk, 'vote');
    await after(fill);
    await replaceFile(disk, 'vote', old);
    await assert.rejects(contentOf(disk), damageTo('vote', /behind the log/));
  });

  it('does not pass for a new node when only its log is left', async () => {
    await after(fill);
    for (const name of ['identity', 'vote', 'log-mark']) await disk.remove(name);
    await assert.rejects(contentOf(disk), damageTo('identity', /missing/));
  });

  it('refuses a newer format and changes nothing', async () => {
    await replaceFile(disk, 'format', Buffer.from('shardraft data format 3\n'));
    await assert.rejects(Directory.open(disk, logOptions(sublogCount)), /has format 3.*run a newer shardraft/);
    assert.deepEqual(await disk.list(), ['format']);
  });

  it('refuses a directory that is in use, and leaves its unfinished files alone', async () => {
    await after(async () => {
      await replaceFile(disk, 'snapshot.1.unfinished', Buffer.from('x'));
      await assert.rejects(Directory.open(disk, logOptions(sublogCount)), LockedError);
      assert.equal(String(await readSmallFile(disk, 'snapshot.1.unfinished')), 'x');
    });
  });
}
