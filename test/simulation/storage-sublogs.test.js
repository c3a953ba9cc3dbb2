import assert from 'node:assert/strict';
import fc from 'fast-check';
import { DamageError } from '#raft/storage/errors.js';
import { readSmallFile, replaceFile } from '#raft/storage/small-file.js';
import { sublogNames } from '#raft/storage/sublogs.js';
import { fuzzOptions } from '../support/generators/fuzz.js';
import { Random } from '../support/generators/random.js';
import {
  contentOf,
  entries,
  FIRST_ENTRY,
  interrupt,
  StoredMember,
  snapshotAt,
  spreadEntry,
} from '../support/raft/stored-log.js';
import { Platter } from '../support/simulator/memory-disk.js';

const storeNames = (platter) => [...platter.stores.keys()].sort();
const recordsOf = (platter, name) => platter.stores.get(name).records;

/** Takes records away as a power cut would, had their sync not come yet. */
function lose(platter, name, isLost) {
  const store = platter.stores.get(name);
  for (const records of [store.records, store.synced])
    for (const key of records.keys()) if (isLost(key)) records.delete(key);
}

describe('a log of four sublogs', () => {
  const sublogCount = 4;
  const names = sublogNames(sublogCount);
  const acknowledged = [spreadEntry(2, 1, [0, 1, 2, 3]), spreadEntry(3, 1, [2]), spreadEntry(4, 1, [3, 1, 3])];
  const inFlight = [
    spreadEntry(5, 1, [0, 1]),
    spreadEntry(6, 1, [2, 3]),
    spreadEntry(7, 1, [1]),
    spreadEntry(8, 1, [3, 0, 2]),
  ];
  const found = async (platter) => (await contentOf(platter.mount(), sublogCount)).entries.slice(1);

  /** The log holds `acknowledged` and then `later`, with the mark as it was in between. */
  async function withLaggingMark(...later) {
    const platter = new Platter();
    const disk = platter.mount();
    const member = await StoredMember.open(disk, { sublogCount });
    await member.save({ entries: acknowledged, prevTerm: 1 });
    const mark = await readSmallFile(disk, 'log-mark');
    for (const batch of later) await member.save({ entries: batch, prevTerm: 1 });
    await replaceFile(disk, 'log-mark', mark);
    platter.kill();
    return platter;
  }

  it('writes an entry only to the sublogs that have a part of it', async () => {
    const platter = new Platter();
    const steps = [];
    const member = await StoredMember.open(
      platter.mount(async (kind) => void steps.push(kind)),
      { sublogCount },
    );
    steps.length = 0;
    await member.save({ entries: [spreadEntry(2, 1, [3, 1, 3])], prevTerm: 1 });
    assert.deepEqual(steps, ['write', 'write', 'sync', 'sync']);
    assert.deepEqual(
      names.map((name) => recordsOf(platter, name).has(2)),
      [false, true, false, true],
    );
  });

  it('reports an entry as durable only once its slowest part is', async () => {
    let held;
    const wait = async (kind) => {
      if (kind === 'sync' && held && --held.syncsLeft === 0) await new Promise((resolve) => held.resolve(resolve));
    };
    const member = await StoredMember.open(new Platter().mount(wait), { sublogCount });
    let isDurable = false;
    const holding = new Promise((resolve) => {
      held = { syncsLeft: 4, resolve };
    });
    const saved = member.save({ entries: acknowledged, prevTerm: 1 }).then(() => {
      isDurable = true;
    });
    const release = await holding;
    await new Promise(setImmediate);
    assert.equal(isDurable, false);
    release();
    await saved;
  });

  it('recovers a whole prefix with every acknowledged write from a crash that leaves the sublogs at different lengths', async () => {
    for (let lengths = 0; lengths < 4 ** 4; lengths++) {
      const lastKept = (sublog) => [4, 5, 6, 8][(lengths >> (2 * sublog)) & 3];
      const platter = await withLaggingMark(inFlight);
      const firstBroken = inFlight.findIndex(({ index }) =>
        names.some((name, sublog) => recordsOf(platter, name).has(index) && index > lastKept(sublog)),
      );
      for (const [sublog, name] of names.entries()) lose(platter, name, (key) => key > lastKept(sublog));
      const prefix = [...acknowledged, ...inFlight.slice(0, firstBroken < 0 ? undefined : firstBroken)];
      assert.deepEqual(await found(platter), prefix);
      const leftovers = names.flatMap((name) => [...platter.stores.get(name).synced.keys()]);
      assert.equal(Math.max(...leftovers), prefix.at(-1).index);
    }
  });

  it('names the sublog that lacks a part which the mark covers', async () => {
    const platter = await withLaggingMark();
    lose(platter, names[1], (key) => key === 4);
    await assert.rejects(found(platter), new DamageError(names[1], 'lacks entry 4, and no snapshot covers it'));
  });

  it('names a hole past a lagging mark, if a later write shows that it was once synced', async () => {
    const platter = await withLaggingMark(inFlight.slice(0, 2), inFlight.slice(2));
    lose(platter, names[2], (key) => key === 6);
    await assert.rejects(found(platter), new DamageError(names[2], 'lacks entry 6, and no snapshot covers it'));
  });

  it('never joins a part of a replaced entry that comes back to the parts of its replacement', async () => {
    const platter = await withLaggingMark([spreadEntry(5, 1, [0, 1])]);
    const old = recordsOf(platter, names[1]).get(5);
    const member = await StoredMember.open(platter.mount(), { sublogCount });
    await member.save({ vote: { term: 2, votedFor: 0 }, entries: [spreadEntry(5, 2, [0, 1])], prevTerm: 1 });
    await member.close();
    recordsOf(platter, names[1]).set(5, old);
    await assert.rejects(found(platter), new DamageError(names[1], 'lacks entry 5, and no snapshot covers it'));
  });

  it('names an old tail that stands in place of its replacement', async () => {
    const platter = await withLaggingMark([spreadEntry(5, 1, [1])]);
    const old = recordsOf(platter, names[1]).get(5);
    const member = await StoredMember.open(platter.mount(), { sublogCount });
    await member.save({ vote: { term: 2, votedFor: 0 }, entries: [spreadEntry(5, 2, [1])], prevTerm: 1 });
    await member.close();
    recordsOf(platter, names[1]).set(5, old);
    await assert.rejects(found(platter), new DamageError(names[1], 'has lost its end: entry 5 is of term 1, not 2'));
  });

  it('names sublogs that have changed places', async () => {
    const platter = await withLaggingMark();
    const [a, b] = names.map((name) => platter.stores.get(name));
    platter.stores.set(names[0], b).set(names[1], a);
    await assert.rejects(found(platter), /sublog-[01]-of-4' has a bad entry \d: it says that it is of sublog/);
  });

  it('names the loss of a snapshot, though its own writes are not synced', async () => {
    const platter = new Platter();
    const member = await StoredMember.open(platter.mount(), { sublogCount, logFsync: false });
    await member.install(snapshotAt(3, 1));
    await member.save({ entries: entries(4, 9, 1), prevTerm: 1 });
    const older = platter.files.get('snapshot');
    await member.takeSnapshot(snapshotAt(8, 1));
    await member.storage.dropBelow(8);
    await member.close();
    platter.files.set('snapshot', older);
    await assert.rejects(found(platter), /lacks entry 4/);
  });
});

describe('a start with another number of sublogs', () => {
  async function filled(sublogCount) {
    const platter = new Platter();
    const member = await StoredMember.open(platter.mount(), { sublogCount });
    await member.save({ vote: { term: 2, votedFor: 1 }, entries: entries(2, 9, 2), prevTerm: 1 });
    await member.takeSnapshot(snapshotAt(3, 2));
    await member.save({ vote: { term: 3, votedFor: 1 }, entries: entries(7, 12, 3), prevTerm: 2, commitIndex: 8 });
    await member.close();
    return platter;
  }

  for (const [from, to] of [
    [1, 3],
    [3, 1],
    [3, 2],
  ]) {
    it(`keeps all from ${from} to ${to}, whatever step a crash stops it at and whatever count comes next`, async () => {
      const intact = await contentOf((await filled(from)).mount(), from);
      let step = 0;
      for (let wasInterrupted = true; wasInterrupted; step++) {
        for (const [i, next] of [from, to, 4].entries()) {
          const platter = await filled(from);
          wasInterrupted = await interrupt(platter, step, (disk) => contentOf(disk, to));
          if ((step + i) % 3 > 0) platter.cutPower(new Random(step).next);
          assert.deepEqual(await contentOf(platter.mount(), next), intact, `step ${step}, then ${next} sublogs`);
          assert.deepEqual(storeNames(platter), [...new Set(['log', ...sublogNames(next)])].sort());
          assert.equal(recordsOf(platter, 'log').size > 0, next === 1);
        }
      }
      assert.ok(step > 40, `it took only ${step} steps`);
    });
  }

  it('keeps the commit index, and says what it found', async () => {
    const platter = await filled(2);
    for (const foundSublogCount of [2, 64]) {
      const member = await StoredMember.open(platter.mount(), { sublogCount: 64 });
      await member.close();
      assert.deepEqual([member.recovered.foundSublogCount, member.recovered.log.commitIndex], [foundSublogCount, 8]);
    }
  });

  it('leaves a damaged log as it is', async () => {
    const platter = await filled(2);
    lose(platter, 'sublog-1-of-2', () => true);
    await assert.rejects(contentOf(platter.mount(), 1), DamageError);
    assert.deepEqual(storeNames(platter), ['log', 'sublog-0-of-2', 'sublog-1-of-2']);
  });
});

describe('a log under random writes, cuts, syncs, crashes and changes of count', () => {
  /** One run of a process. `log` is what it has asked for; `known.safe` is what must be found, and `known.logs` what may. */
  async function live(disk, sublogCount, random, known) {
    const logFsync = random.chance(0.5);
    const member = await StoredMember.open(disk, { sublogCount, logFsync });
    let log = known.safe;
    for (let writes = 0; writes < 6; writes++) {
      const kept = log.slice(0, random.chance(0.3) ? random.integer(1, log.length) : undefined);
      const term = kept.length < log.length || random.chance(0.2) ? ++known.term : known.term;
      const added = Array.from({ length: random.integer(1, 4) }, (_, i) =>
        spreadEntry(
          kept.length + 1 + i,
          term,
          Array.from({ length: random.integer(1, 3) }, () => random.integer(0, 9)),
        ),
      );
      log = [...kept, ...added];
      known.safe = known.safe.slice(0, kept.length);
      known.logs.push(log);
      await member.save({ vote: { term, votedFor: 0 }, entries: added, prevTerm: kept.at(-1).term });
      if (!logFsync && random.chance(0.7)) continue;
      await member.storage.sync();
      Object.assign(known, { safe: log, logs: [log] });
    }
    await member.close();
  }

  it('always holds all that was synced and not replaced, and is the start of one log that was asked for since', async () => {
    const property = fc.asyncProperty(fc.nat(), async (seed) => {
      const random = new Random(seed);
      const platter = new Platter();
      await (await StoredMember.open(platter.mount())).close();
      const known = { safe: [FIRST_ENTRY], logs: [[FIRST_ENTRY]], term: 1 };
      for (let run = 0; run < 4; run++) {
        const count = random.pick([1, 2, 3, 8]);
        await interrupt(platter, random.integer(20, 60 + 25 * count), (disk) => live(disk, count, random, known));
        if (random.chance(0.7)) platter.cutPower(random.next);
        const { entries: log } = await contentOf(platter.mount(), count);
        assert.deepEqual(log.slice(0, known.safe.length), known.safe);
        const source = known.logs.find((asked) => asked[log.length - 1]?.term === log.at(-1).term);
        assert.deepEqual(log, source?.slice(0, log.length));
        // A node writes nothing new in the term of an entry that it lost.
        Object.assign(known, { safe: log, logs: [log], term: known.term + 1 });
      }
    });
    await fc.assert(property, fuzzOptions(150));
  });
});
