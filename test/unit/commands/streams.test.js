import assert from 'node:assert/strict';
import { keySlot } from '#shardgroups/slots.js';
import { forEachEffect } from '#src/commands/executor.js';
import { UndoLog } from '#src/keyspace/undo-log.js';
import { CommandError } from '#src/protocol/errors.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';

function nodeAfter(lines, settings) {
  const node = new DataNode(settings);
  node.line = (line) => node.run(...line.split(' '));
  for (const line of lines) node.line(line);
  return node;
}

const adds = (count, key = 's') => Array(count).fill(`XADD ${key} 1-* f v`);

describe('streams', () => {
  it('take ids from the clock, and never lower ones when it falls', () => {
    const node = nodeAfter([]);
    const ids = [1000, 1000, 2000, 500].map((nowMs) => Object.assign(node, { nowMs }).line('XADD s * f v'));
    assert.deepEqual(ids, ['1000-0', '1000-1', '2000-0', '2000-1']);
    assert.deepEqual(
      node.takeEffects(),
      ids.map((id) => `XADD s ${id} f v`),
    );
  });

  it('refuse to go on within a millisecond that has no sequence number left', () => {
    assert.match(nodeAfter(['XADD s 1-18446744073709551615 f v']).line('XADD s 1-* f v'), /equal or smaller/);
  });

  it('log a trim as the length that it left', () => {
    const node = nodeAfter(adds(10), { streamNodeMaxEntries: 3 });
    node.takeEffects();
    for (const line of [
      'XTRIM s MAXLEN ~ 8',
      'XTRIM s MINID ~ 1-5',
      'XADD s MAXLEN ~ 3 2 f v',
      'XADD s MAXLEN 9 3 f v',
    ])
      node.line(line);
    assert.deepEqual(node.takeEffects(), ['XTRIM s MAXLEN 7', 'XADD s MAXLEN 5 2-0 f v', 'XADD s 3-0 f v']);
  });

  it('fill pages up to stream-node-max-bytes, and never beyond 64 KB', () => {
    const pagesWith = (streamNodeMaxBytes) => {
      const lines = Array(100).fill(`XADD s * f ${'v'.repeat(990)}`);
      return nodeAfter(lines, { streamNodeMaxBytes, streamNodeMaxEntries: 0 }).line('XINFO STREAM s')[3];
    };
    assert.deepEqual([1, 4096, 0, 2 ** 30].map(pagesWith), [100, 25, 2, 2]);
  });

  it('log nothing for a command that changed nothing', () => {
    const node = nodeAfter([...adds(1), 'XGROUP CREATE s g 0', 'XREADGROUP GROUP g c STREAMS s >']);
    node.takeEffects();
    for (const line of [
      'XDEL s 9',
      'XACK s g 9',
      'XTRIM s MAXLEN 1',
      'XADD none NOMKSTREAM * f v',
      'XREADGROUP GROUP g c STREAMS s >',
      'XREADGROUP GROUP g c CLAIM 1 STREAMS s >',
      'XCLAIM s g c 1 1-0',
      'XAUTOCLAIM s g c 1 0',
      'XNACK s g FAIL IDS 1 9 FORCE',
      'XDELEX s ACKED IDS 2 1 9',
      'XACKDEL s g IDS 1 9',
      'XTRIM s MAXLEN 0 ACKED',
      'XGROUP CREATECONSUMER s g c',
      'XGROUP DELCONSUMER s g other',
      'XGROUP DESTROY s other',
    ])
      assert.doesNotMatch(String(node.line(line)), /^-[A-Z]/);
    assert.deepEqual(node.takeEffects(), []);
  });

  it('measure idle times to the millisecond, and replay them by any clock', () => {
    const node = nodeAfter([...adds(2), 'XGROUP CREATE s g 0', 'XREADGROUP GROUP g a STREAMS s >']);
    node.nowMs += 100;
    assert.deepEqual(node.line('XCLAIM s g b 101 1-0 JUSTID'), []);
    assert.deepEqual(node.line('XCLAIM s g b 100 1-0 1-0 IDLE 30 JUSTID'), ['1-0']);
    node.nowMs += 5;
    assert.deepEqual(node.line('XPENDING s g IDLE 35 - + 9'), [
      ['1-0', 'b', 35, 1],
      ['1-1', 'a', 105, 1],
    ]);
    assert.deepEqual(
      node.line('XINFO CONSUMERS s g').map((fields) => fields.at(-1)),
      [105, 5],
    );
    assert.deepEqual(node.line('XAUTOCLAIM s g c 36 0 JUSTID'), ['0-0', ['1-1'], []]);
    for (const payload of node.log) payload.writeDoubleLE(1, 1);
    assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
  });

  it('look at ten pending entries for each that XAUTOCLAIM may claim', () => {
    const node = nodeAfter([...adds(30), 'XGROUP CREATE s g 0', 'XREADGROUP GROUP g a STREAMS s >']);
    assert.deepEqual(node.line('XAUTOCLAIM s g b 1 0 COUNT 2'), ['1-20', [], []]);
  });

  it('log a read of several keys as an effect for the slot of each', () => {
    const node = nodeAfter(['a', 'b'].flatMap((key) => [...adds(1, key), `XGROUP CREATE ${key} g 0`]));
    node.line('XREADGROUP GROUP g c STREAMS a b > >');
    const slots = [];
    forEachEffect(node.log.at(-1), (slot) => slots.push(slot));
    assert.deepEqual(
      slots,
      ['a', 'b'].map((key) => keySlot(Buffer.from(key), 0, 1)),
    );
    assert.match(node.line('XDELIVERED a g 0 0 c 0 0 x'), /^-ERR unknown command/);
  });

  it('deliver nothing when the reply turns out too long', () => {
    const node = nodeAfter(['a', 'b'].flatMap((key) => [...adds(1, key), `XGROUP CREATE ${key} g 0`]));
    node.line('XADD b 2 f huge');
    const digest = node.keyspace.digest();
    const bulk = node.reply.bulk.bind(node.reply);
    node.reply.bulk = (bytes, start, end) => {
      if (bytes.toString('latin1', start, end) === 'huge') throw new CommandError('ERR reply is too long');
      bulk(bytes, start, end);
    };
    for (const line of ['XREADGROUP GROUP g c STREAMS a b > >', 'XCLAIM b g c 0 1-0 2 FORCE'])
      assert.equal(node.line(line), '-ERR reply is too long');
    assert.equal(node.keyspace.digest(), digest);
  });

  it('stop their counters at 2^63 - 1', () => {
    const max = 2n ** 63n - 1n;
    const node = nodeAfter([...adds(1), `XSETID s 2 ENTRIESADDED ${max}`, 'XADD s 3 f v', 'XGROUP CREATE s g 0']);
    for (const option of [`FORCE RETRYCOUNT ${max}`, 'FORCE']) node.line(`XCLAIM s g c 0 3 ${option}`);
    assert.deepEqual([node.line('XINFO STREAM s')[11], node.line('XPENDING s g - + 1')[0][3]], [max, max]);
    assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
  });

  it('count their entries and pending lists as memory, and give it back', () => {
    const node = nodeAfter(['XGROUP CREATE s g 0 MKSTREAM']);
    const usage = () => node.line('MEMORY USAGE s');
    const empty = usage();
    for (let i = 0; i < 5000; i++) node.send(['XADD', 's', '*', 'a-long-name-of-a-field', 'v'.repeat(20)]);
    const entryBytes = (usage() - empty) / 5000;
    node.send('XREADGROUP GROUP g c STREAMS s >'.split(' '));
    const pendingBytes = (usage() - empty) / 5000 - entryBytes;
    assert.ok(entryBytes > 20 && entryBytes < 40, `${entryBytes} bytes an entry`);
    assert.ok(pendingBytes > 56 && pendingBytes < 70, `${pendingBytes} bytes a pending entry`);
    assert.deepEqual([node.line('XGROUP DELCONSUMER s g c'), node.line('XTRIM s MAXLEN 0')], [5000, 5000]);
    assert.deepEqual([usage(), node.keyspace.usedBytes], [empty, empty]);
  });

  it('are as before once the writes of a script are taken back', () => {
    const writes = ['XADD s 7 f v', 'XADD s 8 g v', 'XREADGROUP GROUP g c STREAMS s >', 'XADD s MAXLEN 1 9 f v'];
    for (let count = 1; count <= writes.length; count++) {
      const before = [...adds(2), 'XGROUP CREATE s g 0'];
      const node = nodeAfter(before, { streamNodeMaxEntries: 3 });
      const store = node.keyspace.storeOf(0);
      const undo = new UndoLog();
      store.context.undo = undo;
      for (const line of writes.slice(0, count)) node.line(line);
      store.context.undo = undefined;
      undo.rollBack(node.keyspace, () => {});
      node.line('XADD s 2 f v');
      const { keyspace } = restored(drain(node.keyspace.openCursor()));
      assert.equal(keyspace.digest(), nodeAfter([...before, 'XADD s 2 f v']).keyspace.digest());
    }
  });

  it('are copied with their groups, and then change apart', () => {
    const node = nodeAfter([...adds(3), 'XGROUP CREATE s g 0', 'XREADGROUP GROUP g c COUNT 2 STREAMS s >', 'COPY s t']);
    const before = node.line('XINFO STREAM s FULL');
    const changes = (key) => [`XADD ${key} 5 f ${key}`, `XDEL ${key} 1-1`, `XACK ${key} g 1-0`];
    for (const line of changes('t')) node.line(line);
    assert.deepEqual(node.line('XINFO STREAM s FULL'), before);
    const changed = node.line('XINFO STREAM t FULL');
    for (const line of changes('s')) node.line(line);
    assert.deepEqual(node.line('XINFO STREAM t FULL'), changed);
  });
});
