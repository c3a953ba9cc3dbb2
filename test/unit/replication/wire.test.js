import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { MalformedError, pack } from '#raft/codec/codec.js';
import { FrameReader } from '#src/replication/peers/frame-reader.js';
import { encodeFrame, inWireVersion, MAX_TERM } from '#src/replication/peers/wire.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { anyBytes, mangling } from '../../support/generators/mangle.js';
import { APPEND, framed, headOf, prefix } from '../../support/generators/peer-frames.js';
import { counter, entryContent, fields, snapshotMeta } from '../../support/generators/raft-records.js';

const flag = fc.boolean();
const peerTerm = counter.map((term) => Math.min(term, MAX_TERM));
const message = (type, model = {}) => fields({ type: fc.constant(type), term: peerTerm, ...model });

const append = fc
  .tuple(fc.nat(), fc.nat(), counter, fc.array(fc.tuple(fc.nat(2), entryContent), { maxLength: 4 }))
  .map(([prevIndex, prevTerm, commitIndex, steps]) => {
    let term = prevTerm;
    const entries = steps.map(([rise, content], i) => {
      term += rise;
      return { index: prevIndex + 1 + i, term, ...content };
    });
    return { type: 'append', term, prevIndex, prevTerm, entries, commitIndex };
  });

const optional = (shape) => fc.option(fields(shape), { nil: undefined, freq: 2 });
const lease = optional({ askedAtMs: counter, durationMs: fc.nat(10_000) });
const schedule = optional({ nextInMs: counter, graceMs: fc.integer({ min: 1 }) });

const frame = fc.oneof(
  { arbitrary: append, weight: 5 },
  fc.constant({ type: 'keepalive' }),
  fields({
    type: fc.constant('sighting'),
    id: fc.integer({ min: 1, max: 0xffff_ffff }),
    address: fc.constantFrom('127.0.0.1:5001', '[::1]:65535', 'localhost:1'),
  }),
  message('append-ack', { index: counter }),
  message('append-reject', { prevIndex: counter, hintIndex: counter, hintTerm: counter }),
  message('heartbeat', { commitIndex: counter, readRound: counter, lease, schedule }),
  message('heartbeat-reply', { readRound: counter, index: counter, isLoading: flag, lease }),
  message('lease-release', { throughMs: counter }),
  message('pre-vote', { lastIndex: counter, lastTerm: counter }),
  message('vote', { lastIndex: counter, lastTerm: counter, forced: flag }),
  ...['pre-vote-reply', 'vote-reply'].map((type) => message(type, { granted: flag })),
  ...['timeout-now', 'ping', 'stale-term'].map((type) => message(type)),
  message('snapshot-start', { transfer: counter, meta: snapshotMeta }).map((start) => ({
    ...start,
    meta: { ...start.meta, term: Math.min(start.term, start.meta.term) },
  })),
  message('snapshot-part', { transfer: counter, part: counter, chunk: anyBytes(40) }),
  message('read-index', { round: counter }),
  message('read-index-reply', { round: counter, index: counter }),
  message('sync', { index: counter, isUrgent: flag }),
  message('sync-report', { index: counter }),
  message('stall', { durationMs: fc.nat(60_000) }),
  message('snapshot-ack', { transfer: counter, part: counter, accepted: flag }),
);

const encode = (...frames) => Buffer.concat(frames.flatMap(encodeFrame));

function read(...chunks) {
  const reader = new FrameReader();
  const frames = [];
  for (const chunk of chunks) {
    // As a socket does, whose next read overwrites a chunk that was only lent.
    const lent = reader.copies(chunk.length) && Buffer.from(chunk);
    reader.push(lent || chunk, (found) => frames.push(found));
    if (lent) lent.fill(0xff);
  }
  return frames;
}

const appendHead = ({ term, prevIndex, prevTerm, commitIndex, entries }) =>
  headOf(APPEND, [term, prevIndex, prevTerm, commitIndex, ...entries]);

/** Whatever gets through must be a message that a node could have sent. */
function assertRefusedOrSound(bytes) {
  let frames;
  try {
    frames = read(bytes);
  } catch (error) {
    return assert.ok(error instanceof MalformedError, error);
  }
  assert.deepEqual(read(encode(...frames)), frames);
}

describe('peer messages', () => {
  it('read back as written', () => {
    const property = fc.property(fc.array(frame), (frames) => assert.deepEqual(read(encode(...frames)), frames));
    fc.assert(property, fuzzOptions(200));
  });

  it('read the same when the stream is split at any byte, or at all of them', () => {
    const property = fc.property(frame, frame, (...frames) => {
      const bytes = encode(...frames);
      for (let at = 0; at <= bytes.length; at++)
        assert.deepEqual(read(bytes.subarray(0, at), bytes.subarray(at)), frames);
      assert.deepEqual(read(...Array.from(bytes, (byte) => Buffer.of(byte))), frames);
    });
    fc.assert(property, fuzzOptions(30));
  });

  it('carry large content without a copy', () => {
    const data = Buffer.alloc(100_000, 'x');
    const entries = [{ index: 1, term: 1, kind: 'data', data }];
    const large = { type: 'append', term: 1, prevIndex: 0, prevTerm: 0, entries, commitIndex: 0 };
    assert.ok(encodeFrame(large).includes(data));
    assert.deepEqual(read(...encodeFrame(large)), [large]);
  });

  it('are gathered without one long copy, however large they are', () => {
    const data = randomBytes(8 * 2 ** 20);
    const entries = [{ index: 1, term: 1, kind: 'data', data }];
    const large = { type: 'append', term: 1, prevIndex: 0, prevTerm: 0, entries, commitIndex: 0 };
    const bytes = encode(large);
    const chunkBytes = 10_000;
    const chunks = Array.from({ length: Math.ceil(bytes.length / chunkBytes) }, (_, i) =>
      bytes.subarray(i * chunkBytes, (i + 1) * chunkBytes),
    );
    const { copy } = Buffer.prototype;
    let longestBytes = 0;
    Buffer.prototype.copy = function (...args) {
      const copiedBytes = copy.apply(this, args);
      longestBytes = Math.max(longestBytes, copiedBytes);
      return copiedBytes;
    };
    try {
      assert.deepEqual(read(...chunks), [large]);
    } finally {
      Buffer.prototype.copy = copy;
    }
    assert.ok(longestBytes > 0 && longestBytes <= 2 * chunkBytes, `${longestBytes} bytes were copied at once`);
  });

  it('are refused if a sighting names no node or no address', () => {
    const sighting = (id, address) => encode({ type: 'sighting', id, address });
    assert.throws(() => read(sighting(0, '127.0.0.1:5001')), /a node id/);
    for (const address of ['', '127.0.0.1', '127.0.0.1:0', '127.0.0.1:5001\r\n', `${'x'.repeat(300)}:1`])
      assert.throws(() => read(sighting(1, address)), /no valid address/);
  });

  it('are refused or sound when mangled', () => {
    const property = fc.property(frame, mangling, (value, mangle) => assertRefusedOrSound(mangle(encode(value))));
    fc.assert(property, fuzzOptions(2000));
  });

  it('are refused or sound when they hold arbitrary bytes', () => {
    const property = fc.property(anyBytes(30), anyBytes(10), (head, tail) => {
      assertRefusedOrSound(head);
      assertRefusedOrSound(framed(head, tail));
    });
    fc.assert(property, fuzzOptions(1000));
  });

  it('are refused or sound whatever their type and numbers', () => {
    const numbers = fc.array(fc.oneof(fc.nat(3), counter), { maxLength: 7 });
    const property = fc.property(fc.nat(22), numbers, anyBytes(2), (code, fields, tail) => {
      assertRefusedOrSound(framed(headOf(code, fields)));
      assertRefusedOrSound(framed(headOf(code, fields), tail));
    });
    fc.assert(property, fuzzOptions(1000));
  });

  it('keep the layout that other versions read', () => {
    const reply = { type: 'heartbeat-reply', term: 7, readRound: 2 ** 40, index: 9, isLoading: true };
    assert.deepEqual(encode(reply), framed(headOf(5, [7, 2 ** 40, 9, 1])));
  });

  it('lose their leases and schedules for the first release, which would refuse them', () => {
    const terms = { askedAtMs: 5, durationMs: 300 };
    const heartbeat = {
      type: 'heartbeat',
      term: 7,
      commitIndex: 9,
      readRound: 2,
      lease: terms,
      schedule: { nextInMs: 200, graceMs: 250 },
    };
    const reply = { type: 'heartbeat-reply', term: 7, readRound: 2, index: 9, isLoading: false, lease: terms };
    assert.deepEqual(encode(inWireVersion(heartbeat, 2)), framed(headOf(4, [7, 9, 2, 200, 250, 5, 300])));
    assert.deepEqual(encode(inWireVersion(heartbeat, 1)), framed(headOf(4, [7, 9, 2])));
    assert.deepEqual(encode(inWireVersion(reply, 1)), framed(headOf(5, [7, 2, 9, 0])));
    assert.equal(inWireVersion({ type: 'lease-release', term: 7, throughMs: 5 }, 1), undefined);
  });

  it('are refused from the prefix alone when it claims too much', () => {
    assert.throws(() => read(prefix(2 ** 21 + 1, 0)), MalformedError);
    assert.throws(() => read(prefix(1, 2 ** 31)), MalformedError);
  });

  it('take no memory for bytes that are only claimed', () => {
    const beforeBytes = process.memoryUsage().arrayBuffers;
    const reader = new FrameReader();
    for (const chunk of [prefix(1, 2 ** 31 - 1), Buffer.alloc(100)]) reader.push(chunk, assert.fail);
    assert.ok(process.memoryUsage().arrayBuffers - beforeBytes < 2 ** 20);
  });

  it('are refused when a snapshot has an extension, a huge list or deep nesting in a spare field', () => {
    const membership = { members: [{ id: 1, address: '127.0.0.1:1', voting: true, joinToken: '' }], retiredIds: [] };
    const meta = pack({ index: 1, term: 1, membership, spare: 0 }).subarray(0, -1);
    const withSpare = (hex) => framed(headOf(18, [1, 1]), Buffer.concat([meta, Buffer.from(hex, 'hex')]));
    assert.equal(read(withSpare('00'))[0].meta.index, 1);
    for (const hex of ['d4724091a16101', 'd6ff00000001', 'dd7fffffff', `${'91'.repeat(100)}00`]) {
      assert.throws(() => read(withSpare(hex)), MalformedError);
    }
  });

  for (const [what, change, tail] of [
    ['an entry of a later term than its sender', { entries: [6, 1, 0] }],
    ['terms that fall', { entries: [5, 1, 0, 4, 1, 0] }],
    ['an entry that is longer than the tail', { entries: [5, 2, 3] }, 'ab'],
    ['bytes after the last entry', { entries: [5, 2, 1] }, 'ab'],
    ['an unknown kind of entry', { entries: [5, 9, 0] }],
    ['half an entry', { entries: [5, 1] }],
    ['a term that leaves no room for elections', { term: MAX_TERM + 1 }],
    ['an index past the largest', { prevIndex: 2 ** 48 - 1, entries: [5, 1, 0] }],
  ]) {
    it(`are refused when an append has ${what}`, () => {
      const head = { term: 5, prevIndex: 1, prevTerm: 3, commitIndex: 0, entries: [5, 1, 0] };
      assert.equal(read(framed(appendHead(head))).length, 1);
      assert.throws(() => read(framed(appendHead({ ...head, ...change }), Buffer.from(tail ?? ''))), MalformedError);
    });
  }
});
