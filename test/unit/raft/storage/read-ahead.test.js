import assert from 'node:assert/strict';
import { RaftLog } from '#raft/core/log.js';
import { ReadAhead } from '#raft/runtime/read-ahead.js';
import { readAll } from '#raft/storage/log-scan.js';
import { MAX_READ_AHEAD_BYTES } from '#raft/storage/read-window.js';
import { Random } from '../../../support/generators/random.js';
import { logOptions, MEMBERSHIP } from '../../../support/raft/stored-log.js';

const MEGABYTE = 2 ** 20;
const range = (from, through) => Array.from({ length: through - from + 1 }, (_, i) => from + i);

/** A log on a disk whose reads end out of order. It notes the most that was ever under way. */
function slowLog(sizes) {
  const random = new Random(1);
  const log = new RaftLog({ index: 0, term: 0, membership: MEMBERSHIP });
  for (const [i, length] of sizes.entries()) log.append({ index: i + 1, term: 1, kind: 'data', data: { length } });
  log.durableIndex = sizes.length;
  log.evict(sizes.length, 0);
  const now = { reads: 0, bytes: 0 };
  const disk = {
    log,
    most: { ...now },
    lastIndex: sizes.length,
    readIndexes: [],
    bytesWithin: async (from, through) => log.bytesBetween(from - 1, through),
    async read(from, through) {
      const bytes = log.bytesBetween(from - 1, through);
      now.bytes += bytes;
      disk.most = { reads: Math.max(disk.most.reads, ++now.reads), bytes: Math.max(disk.most.bytes, now.bytes) };
      disk.readIndexes.push(...range(from, through));
      for (let turns = random.integer(1, 4); turns > 0; turns--) await new Promise(setImmediate);
      now.reads--;
      now.bytes -= bytes;
      if (from <= disk.badIndex && disk.badIndex <= through) throw new Error('bad entry');
      return range(from, through).map((index) => ({ index }));
    },
  };
  return disk;
}

const READERS = {
  async *'on recovery'(disk, settings) {
    for await (const stretch of readAll(disk, 1, settings)) yield* stretch;
  },
  async *'on replay and for a follower'(disk, settings) {
    const ahead = new ReadAhead(disk.log, disk, settings, () => disk.lastIndex);
    for (let next = 1; next <= disk.lastIndex; ) {
      const entries = await ahead.read(next, next + 6);
      assert.ok(entries.length <= 7);
      next += entries.length;
      yield* entries;
    }
  },
};

for (const [when, reader] of Object.entries(READERS)) {
  describe(`reading ahead ${when}`, () => {
    async function readThrough(disk, taskCount, seen = []) {
      for await (const { index } of reader(disk, logOptions(1, taskCount).settings)) seen.push(index);
      return seen;
    }

    for (const taskCount of [1, 5, 256]) {
      it(`has ${taskCount} reads under way, reads each entry once, and gives them in order`, async () => {
        const disk = slowLog(Array(1000).fill(100_000));
        assert.deepEqual(await readThrough(disk, taskCount), range(1, 1000));
        assert.deepEqual(disk.readIndexes, range(1, 1000));
        assert.equal(disk.most.reads, taskCount);
      });
    }

    it('stays within its memory when small entries give way to large ones', async () => {
      const disk = slowLog([...Array(5000).fill(10), ...Array(100).fill(5 * MEGABYTE)]);
      assert.deepEqual(await readThrough(disk, 256), range(1, 5100));
      assert.ok(disk.most.bytes <= MAX_READ_AHEAD_BYTES, `${disk.most.bytes} bytes`);
    });

    it('reads an entry that is larger than that alone', async () => {
      const disk = slowLog([10, 40 * MEGABYTE, 40 * MEGABYTE, 10]);
      assert.deepEqual(await readThrough(disk, 256), range(1, 4));
      assert.equal(disk.most.reads, 1);
    });

    it('fails at a bad entry, after it has given all before', async () => {
      const disk = Object.assign(slowLog(Array(20).fill(MEGABYTE)), { badIndex: 9 });
      const seen = [];
      await assert.rejects(readThrough(disk, 16, seen), /bad entry/);
      assert.deepEqual(seen, range(1, 8));
    });
  });
}

describe('reading ahead on a running node', () => {
  it('leaves alone the entries that may still be cut, and follows a reader that steps back', async () => {
    const disk = slowLog(Array(20).fill(MEGABYTE));
    const ahead = new ReadAhead(disk.log, disk, logOptions(1, 16).settings, () => 6);
    assert.deepEqual([await ahead.read(3, 9), await ahead.read(2, 9)], [[{ index: 3 }], [{ index: 2 }]]);
    assert.equal(Math.max(...disk.readIndexes), 6);
  });
});
