import assert from 'node:assert/strict';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { MalformedError, pack, unpack } from '#raft/codec/codec.js';
import { DamageError } from '#raft/storage/errors.js';
import { decodeRecord, encodeRecord } from '#raft/storage/log-record.js';
import { readSmallFile, replaceFile, withChecksum } from '#raft/storage/small-file.js';
import { SnapshotWriter } from '#raft/storage/snapshot-file.js';
import { fuzzOptions } from '../../../support/generators/fuzz.js';
import { anyBytes, mangling } from '../../../support/generators/mangle.js';
import { counter, fields, snapshotMeta } from '../../../support/generators/raft-records.js';
import { readChunks, snapshotAt } from '../../../support/raft/stored-log.js';
import { Platter } from '../../../support/simulator/memory-disk.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

describe('MessagePack from the wire or the disk', () => {
  it('may hold every plain type, in every width', () => {
    const sizes = [0, 15, 16, 31, 32, 255, 256, 65_535, 65_536];
    const values = [
      ...[null, undefined, true, false, 0.5, 2 ** 48 - 1, -1, -33, -129, -40_000, ...sizes],
      ...sizes.flatMap((size) => ['x'.repeat(size), Buffer.alloc(size), Array(size).fill(1)]),
      { nested: [{ text: 'é' }] },
    ];
    for (const value of values) assert.deepEqual(unpack(pack(value)), value);
  });

  // Each is refused by the scan, before the library has seen it.
  for (const [what, bytes] of Object.entries({
    'a list that claims 2^31 values': hex('dd 7fffffff 01'),
    'a map that claims 2^32 - 1 pairs': hex('df ffffffff 01 01'),
    'text that claims 2^31 bytes': hex('db 7fffffff 61'),
    'lists that each claim the rest of the input': Buffer.alloc(30_000, hex('dc 2000')),
    'deep nesting': Buffer.concat([Buffer.alloc(1000, 0x91), hex('01')]),
    'a record definition, which compiles code': hex('d4 72 40 91 a161 01'),
    'a big integer': hex('c7 09 42 010203040506070809'),
    'a regular expression': hex('d4 78 00 92 a161 a0'),
    'a date': hex('d6 ff 00000001'),
    'bytes after the value': hex('01 01'),
    nothing: hex(''),
  })) {
    it(`may not hold ${what}`, () => {
      assert.throws(() => unpack(bytes), new MalformedError('not plain MessagePack'));
    });
  }
});

describe('log records', () => {
  const counters = ['index', 'term', 'prevTerm', 'commitIndex', 'syncedIndex', 'era'].map((name) => [name, counter]);
  const record = fields({
    ...Object.fromEntries(counters),
    kindCode: fc.nat(255),
    sublog: fc.nat(63),
    sublogSet: fc.bigInt(0n, 2n ** 64n - 1n),
    content: anyBytes(40),
  });
  const encode = (value) => encodeRecord(value, value.content);

  it('keep their documented layout', () => {
    const head = { kindCode: 2, index: 1, term: 2, prevTerm: 3, commitIndex: 4, syncedIndex: 5, era: 6 };
    const body = hex(
      '02 000000000001 000000000002 000000000003 000000000004 000000000005 000000000006 07 8000000000000080 abcd',
    );
    const bytes = encodeRecord({ ...head, sublog: 7, sublogSet: 2n ** 63n + 2n ** 7n }, hex('abcd'));
    assert.deepEqual([bytes.readUInt32BE(), bytes.subarray(4)], [crc32(body), body]);
  });

  it('read back as written', () => {
    const property = fc.property(record, (value) => assert.deepEqual(decodeRecord(encode(value)), value));
    fc.assert(property, fuzzOptions(300));
  });

  it('are refused once mangled', () => {
    const property = fc.property(record, mangling, (value, mangle) => {
      assert.throws(() => decodeRecord(mangle(encode(value))), MalformedError);
    });
    fc.assert(property, fuzzOptions(1000));
  });

  it('are read or refused as malformed when nonsense has a right checksum', () => {
    const property = fc.property(record, mangling, (value, mangle) => {
      try {
        decodeRecord(withChecksum(mangle(encode(value).subarray(4))));
      } catch (error) {
        assert.ok(error instanceof MalformedError, error);
      }
    });
    fc.assert(property, fuzzOptions(1000));
  });
});

describe('snapshot files', () => {
  const snapshot = fields({ meta: snapshotMeta, chunks: fc.array(anyBytes(60), { maxLength: 5 }) });

  async function bytesOf({ meta, chunks }) {
    const disk = new Platter().mount();
    const writer = await SnapshotWriter.create(disk, 'snapshot', meta);
    for (const chunk of chunks) await writer.add(chunk);
    await writer.finish();
    return readSmallFile(disk, 'snapshot');
  }

  async function read(bytes) {
    const disk = new Platter().mount();
    await replaceFile(disk, 'snapshot', bytes);
    return readChunks(disk, 'snapshot');
  }

  it('read back as written, less their empty chunks', () => {
    const property = fc.asyncProperty(snapshot, async (value) => {
      const chunks = value.chunks.filter((chunk) => chunk.length > 0);
      assert.deepEqual(await read(await bytesOf(value)), { meta: value.meta, chunks });
    });
    return fc.assert(property, fuzzOptions(200));
  });

  it('are named as damaged once mangled', () => {
    const property = fc.asyncProperty(snapshot, mangling, async (value, mangle) => {
      await assert.rejects(read(mangle(await bytesOf(value))), DamageError);
    });
    return fc.assert(property, fuzzOptions(500));
  });

  it('are named as damaged when they hold arbitrary bytes', () => {
    const property = fc.asyncProperty(anyBytes(40), (bytes) => assert.rejects(read(bytes), DamageError));
    return fc.assert(property, fuzzOptions(200));
  });

  it('are named as damaged when whole frames are dropped, swapped or added', async () => {
    const bytes = await bytesOf({ meta: snapshotAt(1, 1).meta, chunks: [hex('aa'), hex('bb')] });
    const [meta, a, b, end] = [[0, -26], [-26, -17], [-17, -8], [-8]].map((range) => bytes.subarray(...range));
    assert.equal((await read(Buffer.concat([meta, a, b, end]))).chunks.length, 2);
    for (const frames of [
      [meta, a, b],
      [meta, a, end],
      [meta, b, a, end],
      [meta, a, b, end, end],
    ]) {
      await assert.rejects(read(Buffer.concat(frames)), DamageError);
    }
  });
});
