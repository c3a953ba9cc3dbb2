import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Replay } from '#src/admin/append-only/replay.js';
import { Conversion } from '#src/admin/backup-files/conversion.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { readManifest } from '#src/rdb/append-only-manifest.js';
import { RdbError } from '#src/rdb/errors.js';
import { kindOf } from '#src/rdb/file-header.js';
import { writeLibraries } from '#src/rdb/libraries.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { mangling } from '../../support/generators/mangle.js';
import { bytes, fileOf, littleEndian, string } from '../../support/generators/rdb-payloads.js';
import { DataNode, restored } from '../../support/nodes/data-node.js';

const NOW_MS = new DataNode().nowMs;
const [EARLIER_MS, LATER_MS] = [NOW_MS - 5000, NOW_MS + 5000];
const MB = 2 ** 20;

const opened = (file) => ({ sizeBytes: file.length, read: (at, length) => file.subarray(at, at + length) });
/** A command is a line of words, or an array. */
const log = (...commands) =>
  Buffer.concat(commands.map((command) => encodeRequest(typeof command === 'string' ? command.split(' ') : command)));
const text = (name, value = 'v') => bytes(0, string(name), string(value));
const until = (deadlineMs) => [252, littleEndian(deadlineMs, 8)];

function replayed(files, { totalBytes = 2 ** 32, spareBytes = Infinity, ...destination } = {}) {
  const chunks = [];
  const write = (chunk) => chunks.push(chunk);
  const conversion = new Conversion(write, { featureLevel: 2, databases: 16, ...destination }, NOW_MS);
  const size = { totalBytes, heapBytes: 2 ** 30 };
  const replay = new Replay(conversion.begin(), { size, gauge: () => ({ bytes: spareBytes, heapBytes: MB }) }, NOW_MS);
  const ends = [files].flat().map((file) => replay.add(opened(file)).unfinished);
  replay.finish();
  return { conversion, ends, node: restored(chunks) };
}

const keysOf = (node, database = 0) => Object.assign(node, { database }).run('KEYS', '*').sort();
const lossesOf = ({ losses }) => losses.map(({ what, examples }) => [what, ...examples.sort()]);

describe('an append-only file', () => {
  it('expires nothing until its end', () => {
    const base = fileOf([until(EARLIER_MS), text('kept', '1'), until(EARLIER_MS), text('gone', '1')]);
    const increment = log(
      ...['INCR kept', `PEXPIREAT kept ${LATER_MS}`, 'INCR gone'],
      ...[`SET new 1 PXAT ${EARLIER_MS}`, 'APPEND new 2', 'PERSIST new'],
      ...['PFADD counter a', `PEXPIREAT counter ${EARLIER_MS}`, 'PFADD counter b', 'PERSIST counter'],
    );
    const { node, conversion } = replayed([base, increment]);
    assert.deepEqual(node.run('MGET', 'kept', 'gone', 'new'), ['2', null, '12']);
    assert.deepEqual([node.run('PEXPIRETIME', 'kept'), node.run('PFCOUNT', 'counter')], [LATER_MS, 2]);
    assert.deepEqual([conversion.keys, conversion.voidKeys], [3, 1]);
  });

  it('expires no field until its end either', () => {
    const fields = ['kept', 'gone'].map((name) => [1, string(name), string('1')]);
    const base = fileOf(['h', 'emptied'].map((name) => [24, string(name), littleEndian(EARLIER_MS, 8), 2, fields]));
    const increment = log(
      ...['HINCRBY h kept 1', `HPEXPIREAT h ${LATER_MS} FIELDS 1 kept`],
      ...[`HSETEX h PXAT ${EARLIER_MS} FIELDS 1 new 3`, 'HPERSIST h FIELDS 1 new'],
    );
    for (const [featureLevel, keptUntil] of [
      [2, LATER_MS],
      [1, -1],
    ]) {
      const { node, conversion } = replayed([base, increment], { featureLevel });
      assert.deepEqual([node.run('HLEN', 'h'), ...node.run('HMGET', 'h', 'kept', 'new')], [2, '2', '3']);
      assert.deepEqual(node.run('HPEXPIRETIME', 'h', 'FIELDS', 2, 'kept', 'new'), [keptUntil, -1]);
      assert.deepEqual([conversion.keys, conversion.voidKeys, conversion.losses.length], [1, 1, 2 - featureLevel]);
    }
  });

  it('starts each part in database 0, also behind a preamble, and can give one database alone', () => {
    const files = [
      bytes(fileOf([254, 2, text('a')]), log('SET b 1', 'SELECT 3', 'SET c 1')),
      log('SET d 1', 'SWAPDB 2 3'),
    ];
    const { node } = replayed(files);
    assert.deepEqual(
      [0, 2, 3].map((database) => keysOf(node, database)),
      [['b', 'd'], ['c'], ['a']],
    );
    assert.deepEqual(keysOf(replayed(files, { onlyDatabase: 2 }).node), ['c']);
  });

  it('drops an unfinished command or transaction, wherever it is cut, and says where', () => {
    const steps = [log('INCR n'), bytes('#TS:1700000000\r\n'), log('MULTI', 'INCR n', 'INCR n', 'EXEC'), log('INCR n')];
    const file = bytes(steps);
    const starts = [0, 1, 2, 3, 4].map((count) => bytes(steps.slice(0, count)).length);
    for (let length = 0; length <= file.length; length++) {
      const whole = starts.findLastIndex((start) => start <= length);
      const what = whole === 2 && length >= starts[2] + log('MULTI').length ? 'transaction' : 'command';
      const { node, ends } = replayed(file.subarray(0, length));
      assert.equal(node.run('GET', 'n'), [null, '1', '1', '3', '4'][whole], `${length} bytes`);
      assert.deepEqual(ends, [length === starts[whole] ? undefined : { what, at: starts[whole] }]);
    }
  });

  it('reads commands and transactions that are longer than its window', () => {
    const long = 'x'.repeat(MB);
    const members = Array.from({ length: 60_000 }, (_, i) => `${i}`);
    const { node } = replayed(log('MULTI', ['SET', 'k', long], ['RPUSH', 'list', ...members], 'EXEC', 'APPEND k y'));
    assert.deepEqual([node.run('GET', 'k'), node.run('LRANGE', 'list', 0, -1)], [`${long}y`, members]);
  });

  it('follows a value that cannot be held through the commands on any key', () => {
    const array = (name) => [28, string(name), 1, 0, 0, 3, string('element')];
    const base = fileOf(['renamed', 'deleted', 'replaced', 'expired'].map(array), 'REDIS0014');
    const increment = log(
      'RENAME renamed a',
      'COPY a b',
      'DEL deleted',
      'SET replaced v',
      `PEXPIREAT expired ${EARLIER_MS}`,
    );
    const { node, conversion } = replayed([base, increment]);
    assert.deepEqual([keysOf(node), lossesOf(conversion)], [['replaced'], [['keys that hold an array', 'a', 'b']]]);
  });

  it('takes the forms of XADD and XTRIM that only a loading Redis takes', () => {
    const { node } = replayed(
      log(
        ...[1, 2, 3].map((n) => `XADD s MAXLEN = 2 LIMIT 1 ${n}-0 limit idmp`),
        'XTRIM s MINID = 3-0 LIMIT 5',
        ...['XADD s IDMP p again 4-0 f v', `XADD s IDMP p again ${NOW_MS}-0 f v`, `XADD s IDMPAUTO p ${NOW_MS}-1 g w`],
      ),
    );
    assert.deepEqual(node.run('XRANGE', 's', '-', '+', 'COUNT', 2), [
      ['3-0', ['limit', 'idmp']],
      ['4-0', ['f', 'v']],
    ]);
    assert.equal(node.run('XADD', 's', 'IDMP', 'p', 'again', '*', 'f', 'v'), `${NOW_MS}-0`);
    assert.equal(node.run('XADD', 's', 'IDMPAUTO', 'p', '*', 'g', 'w'), `${NOW_MS}-1`);
  });

  it('counts a message that a producer sent again, however old its receipt is', () => {
    const again = ['XADD s MAXLEN ~ 0 IDMP p m * f v', 'XADD s IDMPAUTO p * g w'];
    const { node } = replayed(log('XADD s IDMP p m 1-0 f v', 'XADD s IDMPAUTO p 2-0 g w', ...again, 'XADD s 3-0 h x'));
    const info = node.run('XINFO', 'STREAM', 's');
    assert.deepEqual(
      ['length', 'last-generated-id', 'iids-added', 'iids-duplicates'].map((name) => info[info.indexOf(name) + 1]),
      [3, '3-0', 2, 2],
    );
  });

  it('names what needs too high a feature level, as for a snapshot', () => {
    const file = log('XADD plain 1-0 f v', `XADD s IDMP p m ${NOW_MS}-0 f v`, 'SELECT 1', 'SET other v');
    const { node, conversion } = replayed(file, { featureLevel: 1 });
    assert.deepEqual(keysOf(node), ['plain', 's']);
    assert.deepEqual(lossesOf(conversion), [
      ['idempotent producers, in streams that are copied without them', 's'],
      ['keys of database 1', 'other'],
    ]);
  });

  it('follows the libraries, and the scripts of Redis 6', () => {
    const code = (name, version = 1) => `#!lua name=${name}\n-- ${version}`;
    const payload = (name) => writeLibraries([Buffer.from(code(name))]);
    const catalogOf = (...commands) =>
      replayed([fileOf([245, string(code('base'))]), log(...commands)]).conversion.catalog.map(
        ({ bytes }) => `${bytes}`,
      );
    assert.deepEqual(
      catalogOf(['FUNCTION', 'LOAD', code('a')], ['FUNCTION', 'LOAD', 'REPLACE', code('a', 2)], 'FLUSHALL'),
      [code('base'), code('a', 2)],
    );
    assert.deepEqual(catalogOf(['FUNCTION', 'RESTORE', payload('b')], 'FUNCTION DELETE base'), [code('b')]);
    assert.deepEqual(catalogOf(['FUNCTION', 'RESTORE', payload('b'), 'FLUSH']), [code('b')]);
    assert.deepEqual(catalogOf('SCRIPT LOAD old', 'SCRIPT FLUSH', 'SCRIPT LOAD new', 'FUNCTION FLUSH'), ['new']);
  });

  it("follows what a cluster's node logs about whole slots", () => {
    // The slots of a, b and c are 15495, 3300 and 7365.
    const keys = ['MSET a 1 b 1 c 1', 'COPY a a DB 1'];
    const arriving = 'CLUSTER SYNCSLOTS ESTABLISH SOURCE node NAME job SLOTSRANGE 1 2 3300 3301';
    assert.deepEqual(keysOf(replayed(log(...keys, 'TRIMSLOTS RANGES 2 0 3300 7365 7365')).node), ['a']);
    assert.equal(replayed(log(...keys, 'CLUSTER FLUSHSLOT 15495')).conversion.keys, 2);
    assert.deepEqual(lossesOf(replayed(log(arriving, ...keys)).conversion), [
      ['keys on a node that does not serve their slot', 'b'],
    ]);
    const finished = ['CLUSTER', 'SYNCSLOTS', 'FINISH', 'STATE', 'SUCCESS', 'NAME', 'job', 'MESSAGE', ''];
    assert.equal(replayed(log(arriving, ...keys, finished)).conversion.keys, 4);
  });

  it('is refused with the cause and its offset', () => {
    const first = log('SET k v');
    for (const [rest, cause] of [
      [log('ARSET a 0 x'), /the command "ARSET" at byte 27 cannot be replayed: it is not supported/],
      [log('MULTI', 'LPUSH k x', 'EXEC'), /"LPUSH" at byte 42 cannot be replayed: WRONGTYPE/],
      [log('SET k'), /"SET" at byte 27 .* wrong number of arguments/],
      [log('SELECT 1024'), /"SELECT" at byte 27 .* out of range/],
      [bytes(0, 0, 0), /damaged at byte 27: no command starts there/],
      [bytes('*1\r\n$3\r\nPING\r\n'), /damaged at byte 27: expected CRLF/],
      [bytes('*0\r\n'), /damaged at byte 27: a command has no name/],
      [bytes('#'.repeat(2000)), /damaged at byte 27: an annotation does not end/],
    ])
      assert.throws(() => replayed(bytes(first, rest, first)), cause);
    assert.throws(() => replayed(fileOf(text('k')).subarray(0, -1)), /cut short/);
  });

  it('stops at the memory that a node would have, and goes by the data, not by the length of the file', () => {
    const writes = (keyOf) => log(...Array.from({ length: 20 }, (_, i) => `SETRANGE ${keyOf(i)} ${MB} x`));
    const small = { totalBytes: 64 * MB };
    assert.equal(
      replayed(
        writes(() => 'k'),
        small,
      ).conversion.keys,
      1,
    );
    const base = fileOf(Array.from({ length: 8 }, (_, i) => text(`${i}`, 'x'.repeat(MB))));
    for (const [file, memory] of [
      [writes((i) => i), small],
      [base, small],
      [log('SET k v'), { spareBytes: -1 }],
    ])
      assert.throws(() => replayed(file, memory), /not enough memory to replay it/);
  });

  it('gives sound values or a named fault after any damage', () => {
    const file = bytes(
      fileOf(text('k')),
      log(
        'SELECT 1',
        'MULTI',
        'HSET h f v',
        'XADD s MAXLEN = 9 LIMIT 1 IDMP p m 1-0 f v',
        'EXEC',
        'TRIMSLOTS RANGES 1 0 9',
      ),
    );
    const isSoundOrNamed = (mangle) => {
      try {
        replayed(mangle(file));
      } catch (error) {
        if (!(error instanceof RdbError)) throw error;
      }
    };
    fc.assert(fc.property(mangling, isSoundOrNamed), fuzzOptions(200));
  });

  it('is told from a snapshot, and a whole one from a part', () => {
    const marked = (name, value) => fileOf([250, string('redis-ver'), string('7'), 250, string(name), 0xc0, value]);
    for (const [file, kind] of [
      [marked('aof-base', 0), 'snapshot'],
      [marked('aof-base', 1), 'base'],
      [marked('aof-preamble', 1), 'append-only'],
      [log('SELECT 0'), 'append-only'],
      [bytes('#TS:1\r\n', log('SELECT 0')), 'increment'],
      [bytes('file a seq 1 type b\n'), 'manifest'],
      [bytes('REDIS'), 'snapshot'],
    ])
      assert.equal(kindOf(opened(file)), kind);
  });
});

describe('the manifest of an append-only file', () => {
  const read = (...lines) => readManifest(opened(Buffer.from(lines.join('\n'))));

  it('gives the base first, then the increments, and the history apart', () => {
    assert.deepEqual(
      read(
        '# a comment',
        'file old seq 1 type h',
        'file "a b" seq 2 type i startoffset 0',
        'type b seq 2 file base',
        'file c seq 3 type i',
        '',
      ),
      { parts: ['base', 'a b', 'c'], history: ['old'] },
    );
  });

  it('is refused with the cause', () => {
    for (const [lines, cause] of [
      [[''], /names no base and no increment/],
      [['file a seq 1 type b', 'file b seq 1 ty'], /cut short/],
      [['file a seq 1 type b', 'file b seq 2 type b', ''], /line 2 .* a second base/],
      [['file a seq 2 type i', 'file b seq 2 type i', ''], /line 2 .* out of order/],
      [['file ../a seq 1 type b', ''], /names a path/],
      [['file a seq 1 type x', ''], /unknown type/],
      [['file "a seq 1 type b', ''], /malformed/],
    ])
      assert.throws(() => read(...lines), cause);
  });
});
