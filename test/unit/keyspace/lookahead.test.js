import assert from 'node:assert/strict';
import fc from 'fast-check';
import { keySlot } from '#shardgroups/slots.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { DataNode } from '../../support/nodes/data-node.js';

const KEYS = 12_000;
const encode = (...words) => encodeRequest(words).toString('latin1');

describe('the lookahead', () => {
  let node;
  let store;

  before(() => {
    node = new DataNode();
    for (let from = 0; from < KEYS; from += 1000)
      node.run('MSET', ...Array.from({ length: 1000 }, (_, i) => [`key:${from + i}`, 'v']).flat());
    store = node.keyspace.storeOf(0);
  });

  /** The keys that it remembers among all parts of `bytes`. It must have the true slot and hash of each. */
  function recalledIn(bytes) {
    const keys = [];
    for (let keyStart = 0; keyStart <= bytes.length; keyStart++) {
      for (let keyEnd = keyStart; keyEnd <= Math.min(bytes.length, keyStart + 20); keyEnd++) {
        const keyRef = { key: bytes, keyStart, keyEnd };
        if (!store.lookahead.recall(keyRef)) continue;
        assert.equal(keyRef.slot, keySlot(bytes, keyStart, keyEnd));
        assert.equal(keyRef.hash, store.hasher.hash(bytes, keyStart, keyEnd));
        keys.push({ text: bytes.toString('latin1', keyStart, keyEnd), keyEnd });
      }
    }
    return keys;
  }

  it('remembers the first argument of each request, and of no other buffer', () => {
    const text = encode('GET', 'key:1') + encode('PING') + encode('SET', '{a}b', 'key:2') + encode('GET', '');
    const bytes = Buffer.from(text);
    store.lookahead.scan(bytes, 0, bytes.length);
    assert.deepEqual(recalledIn(Buffer.from(text)), []);
    assert.deepEqual(
      recalledIn(bytes).map((key) => key.text),
      ['key:1', '{a}b', ''],
    );
  });

  it('remembers the first key of a script or a function', () => {
    const bytes = Buffer.from(encode('EVALSHA', 'sha', '2', 'a', 'b', 'c') + encode('fcall', 'f', '1', 'd'));
    store.lookahead.scan(bytes, 0, bytes.length);
    assert.deepEqual(
      recalledIn(bytes).map((key) => key.text),
      ['a', 'd'],
    );
  });

  it('remembers nothing wrong, and nothing past the received bytes, whatever they are', () => {
    const request = fc.array(fc.string({ maxLength: 12 }), { maxLength: 20 }).map((words) => encode(...words));
    const noise = fc.constantFrom('*', '$', '\r\n', '-1', '999999', '*2\r\n$0\r\n', '\xff');
    const texts = fc.array(fc.oneof({ arbitrary: request, weight: 6 }, noise), { maxLength: 24, size: 'max' });
    fc.assert(
      fc.property(texts, fc.nat(), (parts, cut) => {
        const bytes = Buffer.from(parts.join(''), 'latin1');
        const end = cut % (bytes.length + 1);
        store.lookahead.scan(bytes, 0, end);
        for (const { keyEnd } of recalledIn(bytes)) assert.ok(keyEnd <= end);
      }),
      fuzzOptions(200),
    );
  });

  it('leaves a follower that replays long entries with the keys of its leader', () => {
    for (let i = 0; i < 500; i++) node.run(...(i % 3 ? ['SET', `key:${i * 37}`, i] : ['DEL', `key:${i * 11}`]));
    node.run('SET', 'last', 'v');
    const [header] = /^[^*]*/.exec(node.log.at(-1).toString('latin1'));
    const tail = node.log.splice(KEYS / 1000).map((payload, i) => payload.subarray(i === 0 ? 0 : header.length));
    node.log.push(Buffer.concat(tail));
    const follower = node.replica();
    assert.equal(follower.keyspace.size, node.keyspace.size);
    for (let i = 0; i < 500 * 37; i++) assert.equal(follower.read('GET', `key:${i}`), node.read('GET', `key:${i}`));
  });
});
