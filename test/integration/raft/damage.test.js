import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DamageError } from '#raft/storage/errors.js';
import { FileDisk } from '#raft/storage/file-disk.js';
import { sublogNames } from '#raft/storage/sublogs.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import {
  contentOf as contentWith,
  entries,
  StoredMember,
  snapshotAt,
  temporaryDirectory,
} from '../../support/raft/stored-log.js';

const OTHER_FILES = { vote: /^vote$/, identity: /^identity$/, format: /^format$/, snapshot: /^snapshot$/ };

function filesOf(log) {
  return {
    "LevelDB's write-ahead file": new RegExp(`^${log}/\\d+\\.log$`),
    tables: new RegExp(`^${log}/\\d+\\.ldb$`),
    MANIFEST: new RegExp(`^${log}/MANIFEST`),
    CURRENT: new RegExp(`^${log}/CURRENT$`),
    mark: /^log-mark$/,
    ...(log === 'log' && OTHER_FILES),
  };
}

/** How many offsets of each file are tried. `FUZZ_RUNS=100000` tries them all. */
const OFFSETS = fuzzOptions(16).numRuns;

function spread(sizeBytes, count) {
  const tried = Math.min(count, sizeBytes);
  return Array.from({ length: tried }, (_, i) => Math.round((i * (sizeBytes - 1)) / Math.max(1, tried - 1)));
}

for (const sublogCount of [1, 2]) {
  describe(`a damaged data directory with ${sublogCount} sublogs`, function () {
    damageSuite.call(this, sublogCount);
  });
}

function damageSuite(sublogCount) {
  /** The store that is harmed. */
  const log = sublogNames(sublogCount).at(-1);
  const FILES = filesOf(log);
  const contentOf = (disk) => contentWith(disk, sublogCount);
  this.timeout(Math.max(this.timeout(), OFFSETS * 100));
  const directory = temporaryDirectory();
  const original = (name = '') => join(directory.path, 'original', name);
  const copy = (name = '') => join(directory.path, 'copy', name);
  const namesLike = (pattern) => readdirSync(original(), { recursive: true }).filter((name) => pattern.test(name));

  /** One run of the node. The next start moves LevelDB's write-ahead file into a table. */
  async function run(steps) {
    const member = await StoredMember.open(await FileDisk.open(original()), { sublogCount });
    await steps(member);
    await member.close();
  }

  async function openCopy(harm) {
    rmSync(copy(), { recursive: true, force: true });
    cpSync(original(), copy(), { recursive: true });
    harm();
    return contentOf(await FileDisk.open(copy()));
  }

  /** The outcome is the intact content, or damage that is still named at the next start. Returns which. */
  async function isNamed(what, intact, harm) {
    const found = await openCopy(harm).catch((error) => error);
    if (found instanceof DamageError) await assert.rejects(contentOf(await FileDisk.open(copy())), DamageError, what);
    else assert.deepEqual(found, intact, `${what}: ${found}`);
    return found instanceof DamageError;
  }

  function flip(name, offset, mask) {
    const bytes = readFileSync(copy(name));
    bytes[offset] ^= mask;
    writeFileSync(copy(name), bytes);
  }

  beforeEach(async () => {
    await run(async (member) => {
      await member.save({ vote: { term: 2, votedFor: 1 }, entries: entries(2, 9, 2), prevTerm: 1 });
      await member.takeSnapshot(snapshotAt(4, 2));
      await member.storage.dropBelow(4);
    });
    await run((member) => member.save({ vote: { term: 3, votedFor: 2 }, entries: entries(7, 8, 3), prevTerm: 2 }));
    await run(async (member) => {
      await member.save({ entries: entries(9, 10, 3), prevTerm: 3 });
      await member.save({ entries: entries(11, 12, 3), prevTerm: 3 });
    });
  });

  async function assaultFiles(pattern) {
    const intact = await openCopy(() => {});
    const offsets = OFFSETS / sublogCount ** 2;
    assert.equal(intact.entries.length, 8);
    assert.notDeepEqual(namesLike(pattern), []);
    for (const name of namesLike(pattern)) {
      const { size } = statSync(original(name));
      for (const offset of spread(size, offsets)) {
        for (const mask of [0x01, 0xff]) {
          await isNamed(`${name} byte ${offset} ^ ${mask}`, intact, () => flip(name, offset, mask));
        }
      }
      for (const length of spread(size, offsets / 4)) {
        await isNamed(`${name} cut to ${length}`, intact, () => truncateSync(copy(name), length));
      }
      assert.ok(await isNamed(`${name} deleted`, intact, () => rmSync(copy(name))));
    }
  }

  for (const [kind, pattern] of Object.entries(FILES)) {
    it(`is named or intact after flips, cuts and the loss of its ${kind}`, () => assaultFiles(pattern));
  }

  it('is named or intact after flips in the frames of its journal, and its cut and loss', async () => {
    const member = await StoredMember.open(await FileDisk.open(original()), { sublogCount, journal: 'a journal' });
    await member.save({ entries: entries(13, 14, 3), prevTerm: 3 });
    await member.abandon();
    const intact = await openCopy(() => {});
    assert.deepEqual(intact.entries.slice(-2), entries(13, 14, 3));
    const frameBytes = readFileSync(original('log-journal')).findLastIndex((byte) => byte !== 0) + 1;
    for (const offset of spread(frameBytes, OFFSETS / sublogCount ** 2))
      assert.ok(await isNamed(`journal byte ${offset}`, intact, () => flip('log-journal', offset, 0x01)));
    assert.ok(await isNamed('journal cut', intact, () => truncateSync(copy('log-journal'), 4096)));
    assert.ok(await isNamed('journal deleted', intact, () => rmSync(copy('log-journal'))));
  });

  it('is named or intact when the last write is in a table', async () => {
    await run(() => {});
    await assaultFiles(new RegExp(namesLike(FILES.tables).sort().at(-1)));
  });

  it('names a table whose first key has lost its length, on which LevelDB would abort', async () => {
    const [table] = namesLike(FILES.tables);
    const keyLength = readFileSync(original(table))[1];
    await assert.rejects(
      openCopy(() => flip(table, 1, keyLength)),
      new DamageError(table, 'has a wrong checksum'),
    );
  });

  it('is not held up by a torn table that LevelDB had not taken into use', async () => {
    const intact = await openCopy(() => {});
    const found = await openCopy(() => {
      cpSync(original(namesLike(FILES.tables)[0]), copy(`${log}/000999.ldb`));
      flip(`${log}/000999.ldb`, 1, 0xff);
    });
    assert.deepEqual(found, intact);
    assert.doesNotMatch(readdirSync(copy(log)).join(), /000999/);
  });

  it('names the loss of the whole log', async () => {
    await assert.rejects(
      openCopy(() => rmSync(copy(log), { recursive: true })),
      new DamageError(log, 'is missing'),
    );
  });

  it('names a store that was emptied, or replaced by a new one', async () => {
    const empty = () => {
      for (const name of readdirSync(copy(log))) rmSync(copy(`${log}/${name}`));
    };
    await assert.rejects(openCopy(empty), { file: log });
    const disk = await FileDisk.open(copy());
    await (await disk.openStore(log, true)).close();
    await assert.rejects(contentOf(disk), { file: log, finding: /entry 5/ });
  });

  it('drops a torn last write, which the mark does not cover yet', async () => {
    const before = await openCopy(() => {});
    const mark = readFileSync(original('log-mark'));
    await run((member) => member.save({ entries: entries(13, 14, 3, 40_000), prevTerm: 3 }));
    const [journal] = namesLike(FILES["LevelDB's write-ahead file"]);
    for (const length of spread(statSync(original(journal)).size, 8)) {
      const found = await openCopy(() => {
        truncateSync(copy(journal), length);
        writeFileSync(copy('log-mark'), mark);
      });
      assert.deepEqual(found, before);
    }
  });
}
