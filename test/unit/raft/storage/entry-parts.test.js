import assert from 'node:assert/strict';
import fc from 'fast-check';
import { MalformedError } from '#raft/codec/codec.js';
import { joinEntry, missingSublog, splitEntry } from '#raft/storage/entry-parts.js';
import { decodeRecord } from '#raft/storage/log-record.js';
import { keySlot } from '#shardgroups/slots.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { splitBySlot } from '#src/state/slot-splitter.js';
import { fuzzOptions } from '../../../support/generators/fuzz.js';
import { anyBytes, mangling } from '../../../support/generators/mangle.js';
import { entryContent } from '../../../support/generators/raft-records.js';
import { splitter, spreadEntry } from '../../../support/raft/stored-log.js';

const CONTEXT = { prevTerm: 1, commitIndex: 0, syncedIndex: 0, era: 0 };
const sublogCount = fc.integer({ min: 1, max: 64 });
const recordsOf = (entry, count, split = splitter) =>
  splitEntry(entry, CONTEXT, count, split).map(({ value }) => decodeRecord(value));

describe('the parts of an entry', () => {
  const spread = fc.uniqueArray(fc.nat(63), { minLength: 2, maxLength: 6 }).map((keys) => spreadEntry(2, 1, keys));

  it('keep their documented layout', () => {
    const entry = { index: 2, term: 1, kind: 'data', data: Buffer.from('abcdef') };
    const records = recordsOf(entry, 4, (_, startPiece) => {
      for (const [offset, key] of [
        [1, 6],
        [2, 2],
        [3, 1],
        [5, 2],
      ])
        startPiece(offset, key);
    });
    assert.deepEqual(
      records.map(({ sublog, sublogSet, content }) => [sublog, sublogSet, content.toString('hex')]),
      [
        [1, 0b110n, '00000006 02 00000002 02 6465'.replaceAll(' ', '')],
        [2, 0b110n, '00000006 02 00000003 01 616263 00000001 00 66'.replaceAll(' ', '')],
      ],
    );
  });

  it('join to the same entry, of any kind and over any count', () => {
    const property = fc.property(entryContent, sublogCount, (content, count) => {
      const entry = { index: 2, term: 1, ...content };
      const records = recordsOf(entry, count);
      assert.equal(missingSublog(records), undefined);
      assert.deepEqual(joinEntry(records), entry);
    });
    fc.assert(property, fuzzOptions(500));
  });

  it('join to the same bytes whatever the length of a run', () => {
    for (let length = 1; length < 600; length++) {
      const entry = {
        index: 2,
        term: 1,
        kind: 'data',
        data: Buffer.from(Array.from({ length: 3 * length }, (_, i) => i % 251)),
      };
      const records = recordsOf(entry, 2, (_, startPiece) => {
        for (const key of [0, 1, 2]) startPiece(key * length, key);
      });
      assert.deepEqual(joinEntry(records), entry);
    }
  });

  it('name the one that is missing', () => {
    const property = fc.property(spread, fc.nat(), (entry, pick) => {
      const records = recordsOf(entry, 64);
      const [lost] = records.splice(pick % records.length, 1);
      assert.equal(missingSublog(records), lost.sublog);
    });
    fc.assert(property, fuzzOptions(200));
  });

  it('are joined or refused as malformed when one holds nonsense', () => {
    const property = fc.property(spread, fc.nat(), mangling, (entry, pick, mangle) => {
      const records = recordsOf(entry, 64);
      const victim = records[pick % records.length];
      victim.content = mangle(victim.content);
      try {
        assert.equal(joinEntry(records).data.length, entry.data.length);
      } catch (error) {
        assert.ok(error instanceof MalformedError, error);
      }
    });
    fc.assert(property, fuzzOptions(1000));
  });
});

describe('the split of effects by slot', () => {
  const header = Buffer.from([1, 0, 0, 0, 0, 0, 0, 0, 0]);
  const entryOf = (...pieces) => ({ index: 2, term: 1, kind: 'data', data: Buffer.concat([header, ...pieces]) });
  const effect = (text) => encodeRequest(text.split(' '));
  const sublogOf = (key) => keySlot(Buffer.from(key), 0, key.length) % 64;

  it('puts each effect in the sublog of its slot, and one without a slot of its own with the one before', () => {
    const effects = ['metadata first x', 'SET a one', 'SET b two', 'FLUSHALL', 'MSET a three c x', 'RPUSH {a}z four'];
    const entry = entryOf(...effects.map(effect));
    const records = recordsOf(entry, 64, splitBySlot);
    const words = ({ content }) => content.toString('latin1').match(/first|one|two|FLUSHALL|three|four/g);
    assert.deepEqual(Object.fromEntries(records.map((record) => [record.sublog, words(record)])), {
      [sublogOf('a')]: ['first', 'one', 'four'],
      [sublogOf('b')]: ['two', 'FLUSHALL', 'three'],
    });
    assert.deepEqual(joinEntry(records), entry);
  });

  it('keeps bytes that are no effects', () => {
    const piece = fc.oneof(anyBytes(8), fc.constantFrom('SET a 1', 'DEL b', 'NOSUCH c', 'SET').map(effect));
    const property = fc.property(fc.array(piece, { maxLength: 6 }), sublogCount, (pieces, count) => {
      const entry = entryOf(...pieces);
      assert.deepEqual(joinEntry(recordsOf(entry, count, splitBySlot)), entry);
    });
    fc.assert(property, fuzzOptions(300));
  });
});
