import assert from 'node:assert/strict';
import fc from 'fast-check';
import { keySlot, SLOT_COUNT } from '#shardgroups/slots.js';
import { Fingerprint } from '#src/commands/once/fingerprint.js';
import { allCommands } from '#src/handlers/all-commands.js';
import { Keyspace } from '#src/keyspace/keyspace.js';
import { holdsExactly, holdsOnlyTokens } from '#src/keyspace/loose-keys.js';
import { tokenKeyOf } from '#src/keyspace/token-key.js';
import { Argv } from '#src/protocol/argv.js';
import { viewOf } from '#src/protocol/bytes.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { drain } from '../../support/nodes/data-node.js';

const VALUE = viewOf(Buffer.from('a fingerprint and a reply'));

const keyOf = (slot, token) => tokenKeyOf(slot, Buffer.from(token));

function keyspaceWith(count, slotOf = (i) => i % SLOT_COUNT) {
  const keyspace = new Keyspace(() => 0.5);
  for (let i = 0; i < count; i++) {
    keyspace.tokens.lookUpKey(keyOf(slotOf(i), `${i}`));
    keyspace.tokens.keep(VALUE, 0, VALUE.byteLength);
  }
  return keyspace;
}

function fingerprintOf(...words) {
  const fingerprint = new Fingerprint();
  const argv = Argv.of(words);
  fingerprint.reset();
  fingerprint.add(0, allCommands.resolve(argv), argv, 0);
  return `${fingerprint.high} ${fingerprint.low}`;
}

describe('the store of tokens', () => {
  it('gives a token of any slot a key of that slot', () => {
    for (let slot = 0; slot < SLOT_COUNT; slot++) assert.equal(keySlot(keyOf(slot, '}{a}'), 0, 8), slot);
  });

  it('has the keys and fingerprints that are on disk', () => {
    assert.equal(keyOf(3300, 't').toString('hex'), '7bcc7a7d74');
    assert.equal(fingerprintOf('INCRBY', 'counter', '5'), '-1216231882 -2000701563');
    assert.equal(fingerprintOf('EVAL', 'return 1', '0'), '-1846977865 1507080761');
  });

  it('tells apart requests that differ little', () => {
    const requests = Array.from({ length: 200 * 200 }, (_, i) => ['INCRBY', `k${i % 200}`, `${Math.floor(i / 200)}`]);
    requests.push(['SET', 'a', ''], ['SET', '', 'a'], ['SET', 'a', '\0'], ['SET', 'a', '\0\0'], ['SET', 'a', '', '']);
    assert.equal(new Set(requests.map((words) => fingerprintOf(...words))).size, requests.length);
  });

  it('lies off the heap, and gives all its memory back once the time is up', () => {
    const keyspace = keyspaceWith(30_000);
    assert.ok(keyspace.usedBytes > 2_000_000 && keyspace.heapBytes < 300_000);
    keyspace.tokens.nowMs = keyspace.tokens.newDeadlineMs;
    while (keyspace.tidy());
    assert.equal(keyspace.tokens.count, 30_000);
    keyspace.tokens.nowMs++;
    while (keyspace.tidy());
    assert.deepEqual([keyspace.usedBytes, keyspace.heapBytes, keyspace.allocatedBytes], [0, 0, 0]);
  });

  it('finds and copies each token of one slot while its table grows, shrinks and is compacted', () => {
    const keyspace = keyspaceWith(20_000, () => 7);
    const { tokens } = keyspace;
    const held = (count) =>
      Array.from({ length: count }, (_, i) => i).filter((i) => tokens.lookUpKey(keyOf(7, `${i}`)));
    const cursor = keyspace.openCursor();
    const chunks = [cursor.next(1000)];
    const firstDeadlineMs = tokens.newDeadlineMs;
    tokens.nowMs++;
    const later = Array.from({ length: 2000 }, (_, i) => 20_000 + i);
    for (const i of later) {
      tokens.lookUpKey(keyOf(7, `${i}`));
      tokens.keep(VALUE, 0, VALUE.byteLength);
    }
    assert.equal(held(23_000).length, 22_000);
    tokens.nowMs = firstDeadlineMs + 1;
    while (keyspace.tidy());
    assert.ok(tokens.store.arena.compactedPages > 0);
    assert.deepEqual([tokens.count, held(23_000)], [later.length, later]);
    const copy = new Keyspace(() => 0.25);
    for (const chunk of [...chunks, ...drain(cursor)]) copy.loadChunk(chunk);
    assert.equal(copy.tokens.count, 20_000);
    assert.ok(copy.tokens.lookUpKey(keyOf(7, '19999')));
  });

  it('frees overdue tokens faster than new ones come, without any upkeep', () => {
    const { tokens } = keyspaceWith(1000);
    tokens.nowMs = tokens.newDeadlineMs + 1;
    for (let i = 0; i < 500; i++) {
      assert.equal(tokens.lookUpKey(keyOf(i, `${i}`)), false);
      tokens.keep(VALUE, 0, VALUE.byteLength);
    }
    assert.equal(tokens.count, 500);
  });

  it('takes from another group only the tokens of the slot that it names, and none among keys', () => {
    const keyspace = keyspaceWith(3, () => 7);
    const chunk = Buffer.concat(drain(keyspace.openCursor()));
    assert.ok(holdsOnlyTokens(keyspace.hasher, chunk, 7));
    assert.ok(!holdsOnlyTokens(keyspace.hasher, chunk, 8));
    assert.ok(!holdsOnlyTokens(keyspace.hasher, chunk.subarray(0, -1), 7));
    assert.ok(!holdsExactly(keyspace.storeOf(0), chunk, 7, []));
  });

  it('never takes a wrong hash from the lookahead, whatever that has scanned', () => {
    const keyspace = keyspaceWith(10_000);
    const { tokens, hasher } = keyspace;
    const word = fc.constantFrom('ONCE', 'tkn', 'EVAL', 'INCR', '1', '', 'k', '{ab}token');
    const piece = fc.oneof(
      fc.array(word, { maxLength: 6 }).map(encodeRequest),
      word.map((text) => Buffer.from(text)),
    );
    const check = (pieces) => {
      const bytes = Buffer.concat(pieces);
      for (const lookUp of [
        (from, to) => tokens.lookUp(keySlot(bytes, from, to), { buffer: bytes, view: viewOf(bytes) }, from, to),
        (from, to) => tokens.lookUpKey(bytes, from, to),
      ]) {
        keyspace.storeOf(0).lookahead.scan(bytes, 0, bytes.length);
        for (let from = 0; from < bytes.length; from++) {
          for (let to = from; to <= Math.min(bytes.length, from + 9); to++) {
            lookUp(from, to);
            const { hash, key, keyStart, keyEnd } = tokens.current;
            assert.equal(hash, hasher.hash(key, keyStart, keyEnd));
          }
        }
      }
    };
    fc.assert(fc.property(fc.array(piece, { maxLength: 5 }), check), fuzzOptions());
  });
});
