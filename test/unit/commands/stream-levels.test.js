import assert from 'node:assert/strict';
import { EffectWriter } from '#src/commands/effects.js';
import { forEachEffect } from '#src/commands/executor.js';
import { KeyRef } from '#src/keyspace/key-ref.js';
import { Argv } from '#src/protocol/argv.js';
import { versionOf } from '#src/rdb/payload.js';
import { bytes, littleEndian, sealed, string } from '../../support/generators/rdb-payloads.js';
import { DataNode } from '../../support/nodes/data-node.js';

const fieldsOf = (flat) => Object.fromEntries(flat.flatMap((name, i) => (i % 2 ? [] : [[name, flat[i + 1]]])));

function nodeAt(level) {
  const node = new DataNode();
  node.executor.featureLevel = () => level;
  return { node, run: (line) => node.run(...line.split(' ')) };
}

/** The kinds of record in the chunk format of the stream `s`. The first release knows those up to 6. */
function recordKinds({ keyspace }) {
  const keyRef = new KeyRef();
  keyspace.storeOf(0).find(keyRef, Buffer.from('s'), 0, 1);
  return Array.from(keyRef.large.save(), (part) => part[0]);
}

/** An empty stream whose one consumer was seen at 9 and active at 5, with what the later types add. */
const streamOfType = (type, { duration = 100, activeTime = littleEndian(5, 8) } = {}) =>
  bytes(
    [type, 0, 0, [0, 0], [0, 0], [0, 0], 0],
    [1, string('g'), [0, 0], 0, 0, 1, string('c'), littleEndian(9, 8), activeTime, 0],
    type === 27 ? [0, [0x40, duration], [0x40, 100], 0, 0, 0] : [],
  );

function activeTimeIn(node) {
  const [group] = fieldsOf(node.run('XINFO', 'STREAM', 's', 'FULL')).groups;
  return fieldsOf(fieldsOf(group).consumers[0])['active-time'];
}

describe('streams and feature levels', () => {
  it('refuse at level 1 what the first release could not replay', () => {
    const { node, run } = nodeAt(1);
    run('XGROUP CREATE s g 0 MKSTREAM');
    node.takeEffects();
    for (const line of [
      ...['XADD s IDMP p 1 * a b', 'XADD s IDMPAUTO p * a b', 'XADD s MAXLEN 1 DELREF * a b', 'XTRIM s MAXLEN 0 ACKED'],
      ...[
        'XDELEX s IDS 1 1',
        'XACKDEL s g IDS 1 1',
        'XNACK s g FAIL IDS 1 1',
        'XCFGSET s IDMP-MAXSIZE 1',
        'XIDMPRECORD s p 1 1',
      ],
    ])
      assert.match(run(line), /needs feature level 2, and this shardgroup has 1/, line);
    assert.match(node.run('RESTORE', 't', 0, sealed(streamOfType(27, { duration: 7 }), 14)), /needs feature level 2/);
    assert.deepEqual(node.takeEffects(), []);
  });

  it("log and save at level 1 only in the first release's forms", () => {
    const { node, run } = nodeAt(1);
    for (const line of [
      ...['XADD s 1 a b', 'XADD s KEEPREF MAXLEN 1 2 a b', 'XGROUP CREATE s g 0', 'XGROUP CREATECONSUMER s g c'],
      ...[
        'XREADGROUP GROUP g d STREAMS s >',
        'XREADGROUP GROUP g e CLAIM 0 STREAMS s >',
        'XREADGROUP GROUP g d STREAMS s 0',
      ],
      ...['XREADGROUP GROUP g f STREAMS s >', 'XAUTOCLAIM s g h 99999 0'],
    ]) {
      node.nowMs++;
      assert.doesNotMatch(String(run(line)), /^-/);
    }
    assert.ok(Math.max(...recordKinds(node)) <= 6);
    assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
    const deliveries = [];
    for (const payload of node.log)
      forEachEffect(payload, (_, argv) => argv.is(0, 'xdelivered') && deliveries.push(argv.count));
    assert.deepEqual(deliveries, Array(6).fill(9));
    assert.equal(node.takeEffects()[1], 'XADD s MAXLEN 1 2-0 a b');
  });

  it('keep active times from a payload only at level 2, and say so in the log', () => {
    for (const [type, version] of [
      [21, 11],
      [21, 80],
      [27, 14],
    ]) {
      for (const level of [1, 2]) {
        const { node } = nodeAt(level);
        assert.equal(node.run('RESTORE', 's', 0, sealed(streamOfType(type), version)), 'OK');
        assert.equal(activeTimeIn(node), level === 1 ? 9 : 5);
        assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
        if (level === 2) continue;
        assert.ok(Math.max(...recordKinds(node)) <= 6);
        forEachEffect(node.log[0], (_, argv) => assert.ok(argv.bytes(3)[0] <= 21 && versionOf(argv.bytes(3)) <= 12));
      }
    }
  });

  it('replay a payload whose active time is no time, since the first release took it unread', () => {
    const payload = sealed(streamOfType(21, { activeTime: Buffer.alloc(8, 0x80) }), 11);
    const effects = new EffectWriter();
    effects.request(Argv.of(['RESTORE', 's', '0', payload, 'ABSTTL']), 0);
    const { node } = nodeAt(2);
    node.executor.replay(effects.take(node.nowMs));
    assert.equal(activeTimeIn(node), 9);
    assert.equal(node.run('RESTORE', 's', 0, payload, 'REPLACE'), 'OK');
    assert.equal(activeTimeIn(node), 9);
  });

  it('correct a count of entries read by an effect of its own, since the first release replays the request as it is', () => {
    const { node, run } = nodeAt(1);
    for (const id of [1, 2, 3]) run(`XADD s ${id} a b`);
    const progress = (of) =>
      of
        .read('XINFO', 'GROUPS', 's')
        .map(fieldsOf)
        .map((group) => [group['entries-read'], group.lag]);
    run('XGROUP CREATE s g 0 ENTRIESREAD 9');
    assert.deepEqual(progress(node), [[3, 3]]);
    run('XGROUP SETID s g 3 ENTRIESREAD 9');
    run('XTRIM s MAXLEN 2');
    run('XSETID s 3 ENTRIESADDED 2');
    assert.deepEqual(progress(node), [[2, 0]]);
    assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
    const names = node.takeEffects().map((line) => line.split(' ')[0]);
    assert.deepEqual(names.slice(3), ['XGROUP', 'XDELIVERED', 'XGROUP', 'XDELIVERED', 'XTRIM', 'XSETID', 'XDELIVERED']);
  });

  it('replay what the first release logged to the state that it had, and show no negative lag for it', () => {
    const node = new DataNode();
    const effects = new EffectWriter();
    for (const line of ['XADD s 1 a b', 'XADD s 2 a b', 'XDEL s 2', 'XSETID s 1', 'XGROUP CREATE s g 1 ENTRIESREAD 9'])
      effects.request(Argv.of(line.split(' ')), 0);
    node.executor.replay(effects.take(node.nowMs));
    const group = fieldsOf(node.run('XINFO', 'GROUPS', 's')[0]);
    assert.deepEqual([group['entries-read'], group.lag], [9, null]);
  });
});
