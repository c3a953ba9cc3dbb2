import assert from 'node:assert/strict';
import fc from 'fast-check';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const PLAIN = hex('01 01000000 02000000 61 7676');
const EXPIRING = hex('31 01000000 01000000 ffffffffffffff7f 62 77');
const IN_PARTS = hex('41 01000000 00000000 63 02000000 7878 01000000 79 00000000');
const STREAM = Buffer.concat([PLAIN, EXPIRING, IN_PARTS]);

describe('snapshot chunks', () => {
  it('are written in the documented format', () => {
    const node = new DataNode();
    node.run('SET', 'a', 'vv');
    node.run('SETRANGE', 'b', 0, 'w');
    node.run('PEXPIREAT', 'b', 2n ** 63n - 1n);
    assert.deepEqual(Buffer.concat(drain(node.keyspace.openCursor())), Buffer.concat([EXPIRING, PLAIN]));
  });

  it('load when cut at any byte, and are not kept', () => {
    for (let at = 0; at <= STREAM.length; at++) {
      const node = new DataNode();
      for (const chunk of [Buffer.from(STREAM.subarray(0, at)), Buffer.from(STREAM.subarray(at))]) {
        node.keyspace.loadChunk(chunk);
        chunk.fill(0);
      }
      node.keyspace.finishLoad();
      assert.deepEqual(node.run('MGET', 'a', 'b', 'c'), ['vv', 'w', 'xxy']);
      assert.equal(node.run('PEXPIRETIME', 'b'), 2n ** 63n - 1n);
    }
  });

  it('hold overdue keys', () => {
    const node = new DataNode();
    node.run('SET', 'k', 'v', 'PXAT', 1);
    assert.equal(restored(drain(node.keyspace.openCursor())).keyspace.size, 1);
  });

  it('are refused when they end inside a value', () => {
    for (const item of [PLAIN, EXPIRING, IN_PARTS]) {
      for (let at = 1; at < item.length; at++)
        assert.throws(() => restored([item.subarray(0, at)]), /middle of a value/);
    }
  });

  for (const [chunk, cause] of [
    [hex('00'), /unknown tag 0/],
    [hex('8f'), /unknown tag 143/],
    [hex('81 00000000 00000000 0000'), /a key is marked with database 0/],
    [hex('81 00000000 00000000 0004'), /a key is marked with database 1024/],
    [hex('01 ffffffff 00000000'), /a key has 4294967295 bytes/],
    [hex('01 00000000 01400000'), /a packed value has 16385 bytes/],
    [hex('11 00000000 00000000 0000000000000000'), /a deadline is 0/],
    [Buffer.concat([PLAIN, PLAIN]), /appears twice/],
  ]) {
    it(`are refused with ${cause}`, () => assert.throws(() => restored([chunk]), cause));
  }

  it('are either refused by name or load as a sound keyspace, whatever the damage', () => {
    const damage = fc.array(fc.tuple(fc.nat(STREAM.length - 1), fc.oneof(fc.nat(3), fc.nat(255))), { maxLength: 3 });
    const property = fc.property(damage, fc.nat(STREAM.length), (changes, at) => {
      const stream = Buffer.from(STREAM);
      for (const [position, byte] of changes) stream[position] = byte;
      let node;
      try {
        node = restored([stream.subarray(0, at), stream.subarray(at)]);
      } catch (error) {
        assert.match(error.message, /^malformed keyspace snapshot: /);
        return;
      }
      assert.equal(restored(drain(node.keyspace.openCursor(), 7)).keyspace.digest(), node.keyspace.digest());
    });
    fc.assert(property, fuzzOptions(1000));
  });
});
