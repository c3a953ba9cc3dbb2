import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Conversion } from '#src/admin/backup-files/conversion.js';
import { crc64 } from '#src/rdb/crc64.js';
import { RdbError } from '#src/rdb/errors.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { anyBytes, mangling } from '../../support/generators/mangle.js';
import {
  BAD_VALUES,
  bytes,
  listpack,
  littleEndian,
  SOUND_VALUES,
  sealed,
  string,
} from '../../support/generators/rdb-payloads.js';
import { DataNode, restored } from '../../support/nodes/data-node.js';

const NOW_MS = new DataNode().nowMs;
const LATER_MS = NOW_MS + 5000;
const time = (ms) => littleEndian(ms, 8);

/** A record from the body of a payload. */
const keyed = (name, body) => bytes(body[0], string(name), body.subarray(1));
const text = (name, value = 'v') => bytes(0, string(name), string(value));

function fileOf(records, version = 12) {
  const content = bytes(`REDIS${`${version}`.padStart(4, '0')}`, records, 0xff);
  return bytes(content, littleEndian(crc64(content), 8));
}

const withoutChecksum = (file) => bytes(file.subarray(0, -8), time(0));

function convert(files, { database = 0, slots, onRead = () => {}, onWrite = () => {} } = {}) {
  const chunks = [];
  const conversion = new Conversion((chunk) => onWrite(chunks.push(chunk)), database, NOW_MS);
  const checked = [files].flat().map((file) => {
    const read = (at, length) => {
      onRead(at, length);
      return file.subarray(at, at + length);
    };
    return conversion.add({ sizeBytes: file.length, read }, slots);
  });
  return { conversion, checked, node: restored(chunks) };
}

const lossesOf = ({ losses }) => losses.map(({ what, count, examples }) => [what, count, ...examples]);

/** The id of the type `hellotype`, and one item of each kind. */
const MODULE_ID = [0x81, 0x85, 0xe9, 0x65, 0xa2, 0xdc, 0xa9, 0x78, 0x00];
const MODULE_ITEMS = [1, 0x81, time(-1), 2, 7, 3, [0, 0, 0, 0], 4, time(0), 5, string('blob'), 0];
const packedTime = (ms) => [0xf4, time(ms)];
const EXPIRING_HASHES = [
  bytes(
    24,
    string('table'),
    time(NOW_MS - 1),
    3,
    [0, string('a'), string('1')],
    [1, string('b'), string('2')],
    [9, string('c'), string('3')],
  ),
  bytes(
    25,
    string('packed'),
    time(NOW_MS - 1),
    listpack('\x81b', 2, packedTime(NOW_MS - 1), '\x81c', 3, packedTime(LATER_MS), '\x81a', 1, 0),
  ),
];
const HINTS = [
  [250, string('redis-ver'), string('7.4.1')],
  [254, 0],
  [251, 9, 1],
  [244, 0x7f, 0xff, 1, 0],
  [248, 0x41, 0],
  [249, 200],
];
const EVERY_RECORD = fileOf([
  HINTS,
  [245, string('#!lua name=lib')],
  [247, MODULE_ID, 2, 2, MODULE_ITEMS],
  [252, time(LATER_MS)],
  SOUND_VALUES.map(([name, body]) => keyed(name, body)),
  keyed('stream', streamOf(3, 2)),
  EXPIRING_HASHES,
  [7, string('module'), MODULE_ID, MODULE_ITEMS],
  [254, 1, text('other')],
]);

/** A dump of a stream with a group that has entries pending. */
function streamOf(length, valueBytes) {
  const node = new DataNode();
  for (let i = 1; i <= length; i++) node.run('XADD', 'k', `${i}-0`, 'f', `${i}`.padEnd(valueBytes));
  node.run('XGROUP', 'CREATE', 'k', 'g', 0);
  node.run('XREADGROUP', 'GROUP', 'g', 'c', 'COUNT', 2, 'STREAMS', 'k', '>');
  return dumpOf(node);
}

function dumpOf(node) {
  const reply = node.send(['DUMP', 'k']);
  return Buffer.from(reply.slice(reply.indexOf('\n') + 1, -12), 'latin1');
}

function assertHolds(node, name, body) {
  const reference = new DataNode();
  assert.equal(reference.run('RESTORE', name, 0, sealed(body)), 'OK');
  assert.deepEqual(node.run('DEBUG', 'DIGEST-VALUE', name), reference.run('DEBUG', 'DIGEST-VALUE', name), name);
}

describe('an RDB file', () => {
  it('gives each encoding the value that RESTORE gives it', () => {
    const { node, checked } = convert(EVERY_RECORD);
    for (const [name, body] of [...SOUND_VALUES, ['stream', streamOf(3, 2)]]) assertHolds(node, name, body);
    assert.deepEqual(checked, [true]);
  });

  it('gives a deadline to the next key alone, and drops keys that Redis would not load', () => {
    const seconds = Math.ceil(LATER_MS / 1000);
    const { node, conversion } = convert(
      fileOf([
        [252, time(LATER_MS), 249, 5, text('ms'), text('none')],
        [253, littleEndian(seconds, 4), text('seconds')],
        [252, time(NOW_MS - 1), text('overdue')],
        [252, time(LATER_MS), 2, string('empty'), 0, text('after')],
      ]),
    );
    assert.deepEqual(
      ['ms', 'none', 'seconds', 'overdue', 'empty', 'after'].map((key) => node.run('PEXPIRETIME', key)),
      [LATER_MS, -1, 1000 * seconds, -2, -2, -1],
    );
    assert.deepEqual([conversion.keys, conversion.voidKeys], [4, 2]);
  });

  it('has all named that cannot be carried', () => {
    const { node, conversion } = convert(EVERY_RECORD);
    assert.deepEqual(lossesOf(conversion), [
      ['auxiliary data of the module type hellotype', 1],
      ['keys that hold the module type hellotype', 1, 'module'],
      ['keys of database 1', 1, 'other'],
    ]);
    for (const [key, deadlineMs] of Object.entries({ table: NOW_MS + 7, packed: LATER_MS })) {
      assert.deepEqual(node.run('HMGET', key, 'a', 'b', 'c'), ['1', null, '3']);
      assert.deepEqual(node.run('HPEXPIRETIME', key, 'FIELDS', 3, 'a', 'b', 'c'), [-1, -2, deadlineMs]);
    }
    assert.deepEqual(convert(EVERY_RECORD, { database: 1 }).node.run('KEYS', '*'), ['other']);
    assert.deepEqual(
      lossesOf(convert(fileOf([text('a'), text('b')]), { slots: [{ start: 0, end: 4000 }] }).conversion),
      [['keys on a node that does not serve their slot', 1, 'a']],
    );
  });

  it("gives its libraries, and Redis 6's scripts, once for all the nodes of a cluster", () => {
    const file = fileOf([245, string('code'), 250, string('lua'), string('return 1')]);
    const found = convert([file, file]).conversion.catalog.map(({ kind, bytes }) => `${kind} ${bytes}`);
    assert.deepEqual(found, ['library code', 'script return 1']);
  });

  it('may lack a checksum, or end in the mark of a diskless transfer', () => {
    assert.deepEqual(convert(withoutChecksum(fileOf(text('k')))).checked, [false]);
    assert.equal(convert(bytes(fileOf(text('k')), 'a1'.repeat(20))).conversion.keys, 1);
  });

  it('is refused with the cause', () => {
    const sound = fileOf(text('k'));
    for (const [file, cause] of [
      [bytes(), /not an RDB file/],
      [bytes('*2\r\n$6\r\nSELECT\r\n'), /not an RDB file/],
      [fileOf([], 13), /RDB version 13/],
      [bytes('VALKEY080', 0xff), /Valkey 9/],
      [sound.subarray(0, -1), /cut short/],
      [bytes(sound.subarray(0, -1), sound.at(-1) ^ 1), /wrong checksum/],
      [bytes(sound, '*1\r\n'), /append-only file/],
      [fileOf([[250, string('aof-preamble'), 0xc0, 1], text('k')], 9), /append-only file \(it has aof-preamble\)/],
      [fileOf([246]), /release candidate/],
      [fileOf([7, string('k'), MODULE_ID, 6]), /unknown kind in a module's data/],
      ...BAD_VALUES.filter(([, { source }]) => /twice|false|unknown|number/.test(source)).map(([body, cause]) => [
        fileOf(keyed('k', body)),
        cause,
      ]),
    ]) {
      assert.throws(
        () => convert(file),
        (error) => error instanceof RdbError && cause.test(error.message),
        `${cause}`,
      );
    }
  });

  describe('with a value of several megabytes', () => {
    const members = Array.from({ length: 3500 }, (_, i) => `${i}`.padEnd(1000, '.'));
    const written = (...command) => {
      const node = new DataNode();
      node.run(command[0], 'k', ...command.slice(1));
      return dumpOf(node);
    };
    for (const [type, bodyOf] of Object.entries({
      list: () => written('RPUSH', ...members),
      set: () => written('SADD', ...members),
      hash: () => written('HSET', ...members),
      'sorted set': () => written('ZADD', ...members.flatMap((member, i) => [i % 7, member])),
      stream: () => streamOf(members.length, 1000),
    })) {
      it(`never holds the whole ${type}`, () => {
        const body = bodyOf();
        let [readBytes, readBytesAtWrite, mostBytesHeld] = [0, 0, 0];
        const { node } = convert(fileOf([252, time(LATER_MS), keyed('k', body), text('next')]), {
          onRead(at, length) {
            readBytes = at + length;
            mostBytesHeld = Math.max(mostBytesHeld, readBytes - readBytesAtWrite);
          },
          onWrite() {
            readBytesAtWrite = readBytes;
          },
        });
        assertHolds(node, 'k', body);
        assert.deepEqual([node.run('PEXPIRETIME', 'k'), node.run('GET', 'next')], [LATER_MS, 'v']);
        assert.ok(body.length > 3e6 && mostBytesHeld < 1.5e6, `${mostBytesHeld} of ${body.length} bytes`);
      });
    }
  });

  describe('under fuzzing', () => {
    /** What is accepted must also load, which `convert` does. Two keys may have got one name. */
    function isAccepted(file) {
      try {
        return Boolean(convert(file));
      } catch (error) {
        if (error instanceof RdbError || /a key of slot \d+ appears twice/.test(error.message)) return false;
        throw error;
      }
    }

    it('is refused after any damage', () => {
      fc.assert(
        fc.property(mangling, (mangle) => !isAccepted(mangle(EVERY_RECORD))),
        fuzzOptions(300),
      );
    });

    it('gives sound values or a named fault, when no checksum guards it', () => {
      const unguarded = withoutChecksum(EVERY_RECORD);
      const damaged = fc
        .array(mangling, { minLength: 1, maxLength: 3 })
        .map((all) => all.reduce((file, mangle) => (file.length > 0 ? mangle(file) : file), unguarded));
      const invented = fc.tuple(fc.nat(26), anyBytes(40)).map(([type, rest]) => fileOf([type, string('k'), rest]));
      fc.assert(
        fc.property(fc.oneof(damaged, damaged, invented), (file) => void isAccepted(file)),
        fuzzOptions(1000),
      );
    });
  });
});
