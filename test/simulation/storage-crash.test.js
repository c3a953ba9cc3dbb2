import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { Directory } from '#raft/storage/directory.js';
import { Random } from '../support/generators/random.js';
import {
  contentOf,
  entries,
  FIRST_ENTRY,
  IDENTITY,
  interrupt,
  logOptions,
  StoredMember,
  snapshotAt,
} from '../support/raft/stored-log.js';
import { Platter } from '../support/simulator/memory-disk.js';

const save = (parts) => (member) => member.save(parts);
const vote = (term, votedFor) => [save({ vote: { term, votedFor } }), { vote: { term, votedFor } }];

/** A member's life: each step, and what it changes of the content that a start finds. */
const LIFE = [
  vote(2, 3),
  [save({ entries: entries(2, 9, 2), prevTerm: 1 }), { entries: [FIRST_ENTRY, ...entries(2, 9, 2)] }],
  vote(3, 0),
  [
    save({ entries: entries(6, 7, 3), prevTerm: 2 }),
    { entries: [FIRST_ENTRY, ...entries(2, 5, 2), ...entries(6, 7, 3)] },
  ],
  [(member) => member.takeSnapshot(snapshotAt(5, 2)), { snapshot: snapshotAt(5, 2), entries: entries(6, 7, 3) }],
  [(member) => member.storage.dropBelow(5), {}],
  [save({ entries: entries(8, 12, 3), prevTerm: 3 }), { entries: entries(6, 12, 3) }],
  vote(5, 2),
  // One snapshot conflicts with the middle of the log, and one lies beyond its end.
  [(member) => member.install(snapshotAt(9, 4)), { snapshot: snapshotAt(9, 4), entries: [] }],
  [save({ entries: entries(10, 11, 5), prevTerm: 4 }), { entries: entries(10, 11, 5) }],
  [(member) => member.install(snapshotAt(40, 5)), { snapshot: snapshotAt(40, 5), entries: [] }],
  [save({ entries: entries(41, 42, 5), prevTerm: 5 }), { entries: entries(41, 42, 5) }],
  [(member) => member.takeSnapshot(snapshotAt(42, 5)), { snapshot: snapshotAt(42, 5), entries: [] }],
  [(member) => member.storage.dropBelow(42), {}],
];
/** Small batches go round the journal, past one that is too large for it. A cut then voids frames that are still there. */
const LONG = [...entries(2, 9, 2, 500), ...entries(10, 10, 2, 2000), ...entries(11, 12, 2, 200)];
const REPLACED = [FIRST_ENTRY, ...LONG.slice(0, -2), ...entries(11, 11, 3)];
const JOURNALED_LIFE = [
  vote(2, 3),
  ...LONG.map((entry, i) => [
    save({ entries: [entry], prevTerm: i === 0 ? 1 : 2 }),
    { entries: [FIRST_ENTRY, ...LONG.slice(0, i + 1)] },
  ]),
  vote(3, 0),
  [save({ entries: entries(11, 11, 3), prevTerm: 2 }), { entries: REPLACED }],
  [save({ entries: entries(12, 13, 3), prevTerm: 3 }), { entries: [...REPLACED, ...entries(12, 13, 3)] }],
  [(member) => member.takeSnapshot(snapshotAt(12, 3)), { snapshot: snapshotAt(12, 3), entries: entries(13, 13, 3) }],
  [(member) => member.storage.dropBelow(12), {}],
  [save({ entries: entries(14, 16, 3), prevTerm: 3 }), { entries: entries(13, 16, 3) }],
  vote(5, 2),
  [(member) => member.install(snapshotAt(14, 4)), { snapshot: snapshotAt(14, 4), entries: [] }],
  [save({ entries: entries(15, 15, 5), prevTerm: 4 }), { entries: entries(15, 15, 5) }],
];
const FOUNDED = { identity: IDENTITY, vote: { term: 1, votedFor: 0 }, snapshot: undefined, entries: [FIRST_ENTRY] };

/** A write to several sublogs may stop after any of its entries, or after its cut. What it keeps is never lost. */
function partialWrites(before, after) {
  if (!before || !isDeepStrictEqual(before.snapshot, after.snapshot)) return [];
  const firstNew = after.entries.findIndex((entry, i) => !isDeepStrictEqual(entry, before.entries[i]));
  if (firstNew < 0) return [];
  return after.entries.slice(firstNew).map((_, i) => ({ ...after, entries: after.entries.slice(0, firstNew + i) }));
}

/** Yields a disk that was interrupted at each step of the life, with the contents that it may rightly have. */
async function* interruptedLives(sublogCount, journal) {
  for (let step = 0; ; step++) {
    const platter = new Platter();
    let allowed = [undefined, FOUNDED];
    const wasInterrupted = await interrupt(platter, step, async (disk) => {
      const member = await StoredMember.open(disk, { sublogCount, journal });
      for (const [act, change] of journal === 'no journal' ? LIFE : JOURNALED_LIFE) {
        const [before, after] = [allowed[1], { ...allowed[1], ...change }];
        allowed = [before, after, ...(sublogCount > 1 ? partialWrites(before, after) : [])];
        await act(member);
      }
      await member.close();
    });
    if (!wasInterrupted) return assert.ok(step > 100, `the life had only ${step} steps`);
    yield { platter, allowed, step };
  }
}

function assertAmong(found, allowed, step) {
  if (allowed.some((content) => isDeepStrictEqual(found, content))) return;
  assert.deepEqual(found, allowed[1], `interrupted at step ${step}`);
}

/** Each cut is one fixed answer to every question of how much survives. */
const CUTS = [0, 0.45, 0.55, 0.99];

for (const [sublogCount, journal] of [
  [1, 'no journal'],
  [3, 'no journal'],
  [1, 'an inline journal'],
  [3, 'a journal'],
]) {
  describe(`a log of ${sublogCount} sublogs with ${journal} that is interrupted at every step of create, append, cut, snapshot, compaction and install`, () => {
    for (const share of [undefined, ...CUTS, 'a random share']) {
      const fault = share === undefined ? 'a kill' : `a power cut that spares ${share} of the unsynced`;
      it(`reopens with all that was durable after ${fault}, and goes on`, async () => {
        for await (const { platter, allowed, step } of interruptedLives(sublogCount, journal)) {
          if (share !== undefined) platter.cutPower(share === 'a random share' ? new Random(step).next : () => share);
          assertAmong(await contentOf(platter.mount(), sublogCount), allowed, step);

          const member = await StoredMember.open(platter.mount(), { sublogCount, journal });
          const { lastIndex, lastTerm } = member.recovered.log;
          const added = entries(lastIndex + 1, lastIndex + 1, 9);
          await member.save({ vote: { term: 9, votedFor: 0 }, entries: added, prevTerm: lastTerm });
          platter.cutPower(() => 0);
          assert.deepEqual((await contentOf(platter.mount(), sublogCount)).entries.slice(-1), added);
        }
      });
    }

    it('keeps through a power cut whatever a restart found after a kill', async () => {
      for await (const { platter, step } of interruptedLives(sublogCount, journal)) {
        const found = await contentOf(platter.mount(), sublogCount);
        platter.cutPower(() => 0);
        assert.deepEqual(await contentOf(platter.mount(), sublogCount), found, `killed at step ${step}`);
      }
    });

    it('survives power cuts at every step of its recovery too', async () => {
      for await (const { platter, allowed, step } of interruptedLives(sublogCount, journal)) {
        for (let again = 0; await interrupt(platter, again, (disk) => contentOf(disk, sublogCount)); again++)
          platter.cutPower(() => CUTS[again % 4]);
        assertAmong(await contentOf(platter.mount(), sublogCount), allowed, step);
      }
    });
  });

  describe(`a directory of ${sublogCount} sublogs with ${journal} that is interrupted at every step of being erased`, () => {
    it('holds the whole member or none, and gives the next member nothing of the old', async () => {
      for (let step = 0, wasInterrupted = true; wasInterrupted; step++) {
        const platter = new Platter();
        const member = await StoredMember.open(platter.mount(), { sublogCount, journal });
        for (const [act] of LIFE.slice(0, 5)) await act(member);
        await member.close();
        const before = await contentOf(platter.mount(), sublogCount);
        wasInterrupted = await interrupt(platter, step, async (disk) => {
          const directory = await Directory.open(disk, logOptions(sublogCount));
          await directory.erase();
          await directory.close();
        });
        platter.cutPower(() => CUTS[step % CUTS.length]);
        const found = await contentOf(platter.mount(), sublogCount);
        assertAmong(found, [undefined, wasInterrupted ? before : undefined], step);
        await (await StoredMember.open(platter.mount(), { sublogCount })).close();
        assert.deepEqual(await contentOf(platter.mount(), sublogCount), found ?? FOUNDED);
      }
    });
  });

  describe(`a log of ${sublogCount} sublogs with ${journal} whose disk fails`, () => {
    it('reports neither the failed write nor any later one as durable, and recovers', async () => {
      const platter = new Platter();
      let failures = 0;
      const fail = (kind) => {
        if (kind === 'sync' && failures-- > 0) throw new Error('no space left');
      };
      const member = await StoredMember.open(platter.mount(fail, fail), { sublogCount, journal });
      await member.save({ entries: entries(2, 2, 1), prevTerm: 1 });
      await member.storage.settle();
      failures = 1;
      await assert.rejects(member.save({ entries: entries(3, 3, 1), prevTerm: 1 }), /no space/);
      await assert.rejects(member.save({ entries: entries(4, 4, 1), prevTerm: 1 }), /no space/);
      platter.cutPower(() => 0);
      assert.deepEqual((await contentOf(platter.mount(), sublogCount)).entries, [FIRST_ENTRY, ...entries(2, 2, 1)]);
    });
  });
}
