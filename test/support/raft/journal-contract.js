// What a log with a journal does on any disk. The storage contract runs it on the real one and on its twin.
import assert from 'node:assert/strict';
import { DamageError } from '#raft/storage/errors.js';
import { encodeFrame } from '#raft/storage/journal-frame.js';
import { readSmallFile, replaceFile } from '#raft/storage/small-file.js';
import { contentOf, entries, FIRST_ENTRY, StoredMember, snapshotAt } from './stored-log.js';

/** `mount` gives a new handle on the same disk, as a restart does. */
export function journalContract(mount, sublogCount) {
  let disk;
  beforeEach(async () => {
    disk = await mount();
  });
  const open = async (settings) =>
    StoredMember.open(await mount(), { sublogCount, journal: 'an inline journal', ...settings });
  const found = async (count = sublogCount) => (await contentOf(await mount(), count)).entries;
  const storedIndex = ({ directory }) => directory.logStore.sublogs.lastIndex;

  async function saveEach(member, batch) {
    for (const entry of batch) await member.save({ entries: [entry], prevTerm: 1 });
  }

  /** A member is killed with entries 2 to 4 in the journal alone, each in a block of its own. */
  async function leaveInJournal() {
    const member = await open();
    await saveEach(member, entries(2, 4, 1));
    assert.equal(storedIndex(member), 1);
    await member.abandon();
  }

  async function editJournal(edit) {
    const file = await disk.open('log-journal');
    const bytes = await file.read(0, file.sizeBytes);
    await file.close();
    await replaceFile(disk, 'log-journal', edit(bytes, disk.journalShape.blockBytes) ?? bytes);
  }

  const flipIn = (block) => (bytes, blockBytes) => {
    bytes[block * blockBytes + 50] ^= 1;
  };

  it('is not there below format 2, where the mark keeps the length that the first release reads', async () => {
    const member = await open({ journal: 'no journal' });
    await saveEach(member, entries(2, 3, 1));
    await member.close();
    assert.ok(!(await disk.list()).includes('log-journal'));
    assert.equal((await readSmallFile(disk, 'log-mark')).length, 23);
  });

  it('gives a start the entries that the stores never got, also one with another number of sublogs', async () => {
    await leaveInJournal();
    assert.deepEqual(await found(3), [FIRST_ENTRY, ...entries(2, 4, 1)]);
  });

  it('is read together with the stores, and goes round without growing', async () => {
    const { blockBytes, blockCount } = disk.journalShape;
    const batch = entries(2, 40, 1, (blockBytes * blockCount) / 13);
    const member = await open();
    for (const entry of batch) {
      await saveEach(member, [entry]);
      const from = Math.max(2, entry.index - 4);
      assert.deepEqual(await member.storage.read(from, entry.index), batch.slice(from - 2, entry.index - 1));
    }
    assert.ok(storedIndex(member) > 25, `the stores end at ${storedIndex(member)}`);
    await assert.rejects(member.storage.read(39, 41), /lacks entry 41/);
    await member.abandon();
    assert.deepEqual(await found(), [FIRST_ENTRY, ...batch]);
  });

  it('does not bring back a tail that was cut, even where that fits the log again', async () => {
    const member = await open();
    await member.save({ vote: { term: 4, votedFor: 0 } });
    await saveEach(member, entries(2, 4, 1));
    await member.save({ entries: entries(3, 3, 2), prevTerm: 1 });
    await member.save({ entries: entries(3, 3, 1), prevTerm: 1 });
    await member.abandon();
    assert.deepEqual(await found(), [FIRST_ENTRY, ...entries(2, 3, 1)]);
  });

  it('leaves nothing in the stores below a cut at a snapshot', async () => {
    const member = await open();
    await saveEach(member, entries(2, 4, 1));
    await member.takeSnapshot(snapshotAt(4, 1));
    await member.storage.dropBelow(4);
    await member.storage.settle();
    assert.deepEqual(await member.directory.logStore.sublogs.read(0, 3), []);
    await member.close();
  });

  it('keeps the order of entries when syncing is turned off and on', async () => {
    const member = await open();
    for (const entry of entries(2, 9, 1)) {
      member.storage.settings.logFsync = entry.index % 4 < 2;
      await saveEach(member, [entry]);
    }
    await member.abandon();
    assert.deepEqual(await found(), [FIRST_ENTRY, ...entries(2, 9, 1)]);
  });

  it("does not take a user's bytes for a frame, wherever in a block they lie", async () => {
    const { blockBytes } = disk.journalShape;
    const forged = Buffer.alloc(blockBytes);
    encodeFrame(forged, { entries: entries(3, 3, 1, 1), prevTerm: 1, commitIndex: 0 }, 1, blockBytes);
    const data = Buffer.concat([
      Buffer.alloc(blockBytes - 44),
      forged.subarray(0, 45),
      Buffer.alloc(blockBytes - 47),
      forged,
    ]);
    const entry = { index: 2, term: 1, kind: 'data', data };
    const member = await open();
    await saveEach(member, [entry]);
    await member.abandon();
    assert.deepEqual(await found(), [FIRST_ENTRY, entry]);
  });

  for (const [what, harm, finding] of [
    ['a flipped byte in a frame', () => editJournal(flipIn(1)), /lacks entry 3/],
    ['a flipped byte in the last frame', () => editJournal(flipIn(2)), /lost its end/],
    ['its emptying', () => editJournal((bytes) => bytes.fill(0)), /lost its end/],
    ['a cut', () => editJournal((bytes) => bytes.subarray(1)), /wrong size/],
    ['its loss', () => disk.remove('log-journal'), /missing/],
  ]) {
    it(`is named at every start after ${what}`, async () => {
      await leaveInJournal();
      await harm();
      const isNamed = (error) =>
        error instanceof DamageError && error.file === 'log-journal' && finding.test(error.finding);
      await assert.rejects(found(), isNamed);
      await assert.rejects(found(), isNamed);
    });
  }

  describe('behind a mark that a power cut has set back', () => {
    beforeEach(async () => {
      const member = await open();
      await saveEach(member, entries(2, 2, 1));
      const mark = await readSmallFile(disk, 'log-mark');
      await saveEach(member, entries(3, 4, 1));
      await member.abandon();
      await replaceFile(disk, 'log-mark', mark);
    });

    it('drops a torn last frame', async () => {
      await editJournal(flipIn(2));
      assert.deepEqual(await found(), [FIRST_ENTRY, ...entries(2, 3, 1)]);
    });

    it('names a bad frame that another follows', async () => {
      await editJournal(flipIn(1));
      await assert.rejects(found(), { finding: /lacks entry 3/ });
    });
  });

  for (const [age, settings] of [
    ['an earlier start', {}],
    ['before there was a journal', { journal: 'no journal' }],
  ]) {
    it(`names a mark from ${age}, which would hide the newest entries`, async () => {
      const first = await open(settings);
      await saveEach(first, entries(2, 2, 1));
      await first.close();
      const mark = await readSmallFile(disk, 'log-mark');
      const second = await open();
      await saveEach(second, entries(3, 4, 1));
      await second.abandon();
      await replaceFile(disk, 'log-mark', mark);
      await assert.rejects(found(), { file: 'log-mark', finding: 'is older than the journal' });
    });
  }

  it('holds nothing that is needed after a clean stop', async () => {
    const member = await open();
    await saveEach(member, entries(2, 4, 1));
    await member.close();
    await editJournal((bytes) => bytes.fill(0));
    assert.deepEqual(await found(), [FIRST_ENTRY, ...entries(2, 4, 1)]);
  });
}
