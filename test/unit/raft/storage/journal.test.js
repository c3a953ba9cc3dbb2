import assert from 'node:assert/strict';
import fc from 'fast-check';
import { DiskPace } from '#raft/storage/disk-pace.js';
import { encodeFrame, frameBlocks, framesIn } from '#raft/storage/journal-frame.js';
import { fuzzOptions } from '../../../support/generators/fuzz.js';

const BLOCK_BYTES = 64;

describe("the journal's frames", () => {
  const frames = fc
    .array(fc.uint8Array({ maxLength: 200, size: 'max' }), { minLength: 1, maxLength: 4 })
    .map((contents) => ({
      entries: contents.map((data, i) => ({ index: 7 + i, term: 3, kind: 'data', data: Buffer.from(data) })),
      prevTerm: 2,
      commitIndex: 5,
    }));

  function encoded(frame) {
    const roomy = Buffer.alloc(32 * BLOCK_BYTES, 1);
    encodeFrame(roomy, frame, 9, BLOCK_BYTES);
    return roomy.subarray(0, frameBlocks(frame, BLOCK_BYTES) * BLOCK_BYTES);
  }

  it('are read back from the blocks that they say they fill, and in their own generation only', () => {
    const property = fc.property(frames, (frame) => {
      assert.deepEqual(framesIn(encoded(frame), 9, BLOCK_BYTES), [frame]);
      assert.deepEqual(framesIn(encoded(frame), 10, BLOCK_BYTES), []);
      assert.deepEqual(framesIn(encoded(frame).subarray(0, -BLOCK_BYTES), 9, BLOCK_BYTES), []);
    });
    fc.assert(property, fuzzOptions(200));
  });

  it('are whole or absent after any changed byte', () => {
    const property = fc.property(frames, fc.nat(), fc.integer({ min: 1, max: 255 }), (frame, offset, mask) => {
      const bytes = encoded(frame);
      bytes[offset % bytes.length] ^= mask;
      for (const found of framesIn(bytes, 9, BLOCK_BYTES)) assert.deepEqual(found, frame);
    });
    fc.assert(property, fuzzOptions(200));
  });
});

describe('inline writes', () => {
  let pace;
  let nowMs;
  beforeEach(() => {
    pace = new DiskPace();
    nowMs = 0;
  });

  /** Returns whether the next write may be inline. */
  function afterWrites(count, durationMs) {
    for (let i = 0; i < count; i++, nowMs += durationMs) pace.noteWrite(nowMs, nowMs + durationMs);
    return pace.allowsInline(nowMs);
  }

  it('start only after many quick writes, and never on a slow disk', () => {
    assert.deepEqual([afterWrites(5, 0.1), afterWrites(15, 0.1), afterWrites(100, 2)], [false, true, false]);
  });

  it('need a recent write', () => {
    afterWrites(20, 0.1);
    nowMs += 1000;
    assert.deepEqual([pace.allowsInline(nowMs), afterWrites(1, 0.1)], [false, true]);
  });

  it('rest for a hundred times as long as a hiccup, and for a minute at most', () => {
    afterWrites(1, 30);
    assert.deepEqual([afterWrites(5900, 0.5), afterWrites(200, 0.5)], [false, true]);
    afterWrites(1, 5000);
    assert.deepEqual([afterWrites(119_000, 0.5), afterWrites(2000, 0.5)], [false, true]);
  });
});
