import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Conversion } from '#src/admin/backup-files/conversion.js';
import { RdbError } from '#src/rdb/errors.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { anyBytes, mangling } from '../../support/generators/mangle.js';
import {
  BAD_VALUES,
  bytes,
  fileOf,
  listpack,
  littleEndian,
  SOUND_VALUES,
  sealed,
  string,
} from '../../support/generators/rdb-payloads.js';
import { DataNode, restored } from '../../support/nodes/data-node.js';

const NOW_MS = new DataNode().nowMs;
const FIRST_RELEASE = { featureLevel: 1, databases: 1 };
const TODAY = { featureLevel: 2, databases: 16 };
const LATER_MS = NOW_MS + 5000;
const time = (ms) => littleEndian(ms, 8);

/** A record from the body of a payload. */
const keyed = (name, body) => bytes(body[0], string(name), body.subarray(1));
const text = (name, value = 'v') => bytes(0, string(name), string(value));

const withoutChecksum = (file) => bytes(file.subarray(0, -8), time(0));

function convert(files, { slots, onRead = () => {}, onWrite = () => {}, ...destination } = {}) {
  const chunks = [];
  const conversion = new Conversion(
    (chunk) => onWrite(chunks.push(chunk)),
    { ...FIRST_RELEASE, ...destination },
    NOW_MS,
  );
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
const ARRAY = [
  28,
  string('array'),
  4,
  1,
  9,
  [0, 3, string('a')],
  [1, 1, time(5)],
  [2, 2, time(0)],
  [9, 0, string('b')],
];
/** Of the class `meta`. */
const KEY_METADATA = [243, 1, littleEndian(0x99eb5a00, 4), MODULE_ITEMS];
const HINTS = [
  [250, string('redis-ver'), string('7.4.1')],
  [254, 0],
  [251, 9, 1],
  [244, 0x7f, 0xff, 1, 0],
  [248, 0x41, 0],
  [249, 200],
];
const EVERY_RECORD = fileOf(
  [
    HINTS,
    [245, string('#!lua name=lib')],
    [247, MODULE_ID, 2, 2, MODULE_ITEMS],
    [252, time(LATER_MS)],
    SOUND_VALUES.map(([name, body]) => keyed(name, body)),
    keyed('stream', streamOf(3, 2)),
    EXPIRING_HASHES,
    [7, string('module'), MODULE_ID, MODULE_ITEMS],
    ARRAY,
    [252, time(LATER_MS), KEY_METADATA, text('tagged'), text('untagged')],
    [254, 1, text('other')],
  ],
  'REDIS0014',
);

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
      ['TTLs of fields, in hashes that are copied without them', 2, 'table', 'packed'],
      ['keys that hold the module type hellotype', 1, 'module'],
      ['keys that hold an array', 1, 'array'],
      ["a module's metadata of the class meta, on keys that are copied without it", 1, 'tagged'],
      ['keys of database 1', 1, 'other'],
    ]);
    assert.deepEqual(conversion.needs, { featureLevel: 2, databases: 2 });
    assert.deepEqual([node.run('GET', 'tagged'), node.run('PEXPIRETIME', 'tagged')], ['v', LATER_MS]);
    for (const key of ['table', 'packed']) assert.deepEqual(node.run('HMGET', key, 'a', 'b', 'c'), ['1', null, '3']);
    assert.deepEqual(convert(EVERY_RECORD, { onlyDatabase: 1 }).node.run('KEYS', '*'), ['other']);
    assert.deepEqual(
      lossesOf(convert(fileOf([text('a'), text('b')]), { slots: [{ start: 0, end: 4000 }] }).conversion),
      [['keys on a node that does not serve their slot', 1, 'a']],
    );
  });

  it('keeps the deadlines of fields from feature level 2 on, and drops the fields that are overdue', () => {
    const { node } = convert(fileOf(EXPIRING_HASHES), TODAY);
    const deadlinesOf = (key) => node.run('HPEXPIRETIME', key, 'FIELDS', 3, 'a', 'b', 'c');
    assert.deepEqual([node.run('HLEN', 'table'), node.run('HLEN', 'packed')], [2, 2]);
    assert.deepEqual(
      [deadlinesOf('table'), deadlinesOf('packed')],
      [
        [-1, -2, NOW_MS + 7],
        [-1, -2, LATER_MS],
      ],
    );
  });

  it('puts each key into its own database, as far as the destination has that', () => {
    const file = fileOf(
      [0, 3, 16, 2000].map((database) => [254, 0x40 + (database >> 8), database & 0xff, text('k', `${database}`)]),
    );
    const { node, conversion } = convert(file, TODAY);
    assert.deepEqual(
      [0, 1, 3].map((database) => Object.assign(node, { database }).run('GET', 'k')),
      ['0', null, '3'],
    );
    assert.deepEqual(lossesOf(conversion), [
      ['keys of database 16', 1, 'k'],
      ['keys of database 2000', 1, 'k'],
    ]);
    const alone = convert(file, { onlyDatabase: 2000 });
    assert.deepEqual([alone.node.run('GET', 'k'), alone.conversion.needs], ['2000', FIRST_RELEASE]);
  });

  it('leaves out the keys of slots that were only on their way to the node', () => {
    const keys = [text('a'), text('b')];
    for (const file of [
      fileOf([243, string('job'), 2, [0, 9], [0x4c, 0xe4, 0x4c, 0xe5], keys], 'VALKEY080'),
      fileOf(
        [250, string('cluster-asm-task'), string('id:from:to:import:accumulate-buffer:0-9 3300-3301'), keys],
        'REDIS0014',
      ),
    ]) {
      const { node, conversion } = convert([file, fileOf(text('{b}'))]);
      assert.deepEqual(lossesOf(conversion), [['keys on a node that does not serve their slot', 1, 'b']]);
      assert.deepEqual(node.run('KEYS', '*').sort(), ['a', '{b}']);
    }
  });

  it('keeps the producers and released entries of a stream, or names them where they need too high a level', () => {
    const source = new DataNode();
    const [id] = [1, 2].map((n) => source.run('XADD', 'k', 'IDMP', 'producer', n, '*', 'f', n));
    source.run('XGROUP', 'CREATE', 'k', 'g', 0);
    source.run('XREADGROUP', 'GROUP', 'g', 'c', 'STREAMS', 'k', '>');
    source.run('XNACK', 'k', 'g', 'FAIL', 'IDS', 1, id);
    const file = fileOf(keyed('k', dumpOf(source)), 'REDIS0014');
    assert.equal(convert(file, TODAY).node.keyspace.digest(), source.keyspace.digest());
    const { node, conversion } = convert(file);
    assert.deepEqual(lossesOf(conversion), [
      ['entries that XNACK gave back, in streams where they are no longer pending', 1, 'k'],
      ['idempotent producers, in streams that are copied without them', 1, 'k'],
    ]);
    assert.deepEqual([node.run('XLEN', 'k'), node.run('XPENDING', 'k', 'g')[0], dumpOf(node)[0]], [2, 1, 19]);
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
      [fileOf([], 'REDIS0015'), /RDB version 15/],
      [fileOf([], 'REDIS0080'), /RDB version 80/],
      [fileOf([], 'VALKEY081'), /Valkey's RDB version 81/],
      [fileOf(ARRAY, 'VALKEY080'), /type 28 is unknown/],
      [fileOf([28, string('k'), 1, 0, 0, 4]), /unknown kind in an array/],
      [fileOf([243, 8]), /too many classes/],
      [fileOf([243, string('job'), 1, 2, 1], 'VALKEY080'), /false range of slots/],
      [sound.subarray(0, -1), /cut short/],
      [bytes(sound.subarray(0, -1), sound.at(-1) ^ 1), /wrong checksum/],
      [bytes(sound, '*1\r\n'), /append-only file/],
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
      const invented = fc.tuple(fc.nat(29), anyBytes(40)).map(([type, rest]) => fileOf([type, string('k'), rest]));
      fc.assert(
        fc.property(fc.oneof(damaged, damaged, invented), (file) => void isAccepted(file)),
        fuzzOptions(1000),
      );
    });
  });
});
