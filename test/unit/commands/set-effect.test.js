import assert from 'node:assert/strict';
import fc from 'fast-check';
import { EffectReader, EffectWriter } from '#src/commands/effects.js';
import { KeyRef } from '#src/keyspace/key-ref.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { drain, listenedTo, restored } from '../../support/nodes/data-node.js';

const NOW_MS = 1_700_000_000_000;
const KEYS = ['', 'a', 'b', '\r\n', 'k'.repeat(999), 'k'.repeat(1000)];

const payloadOf = (bytes, nowMs = NOW_MS) => Buffer.concat([new EffectWriter().take(nowMs), ...bytes]);

/** All that can be seen of a follower after these entries, with the short way or without it. */
function outcomeOf(payloads, usesShortWay, settings) {
  const { node, events } = listenedTo(settings);
  const { keyspace, executor } = node;
  let cursor;
  for (const payload of payloads) {
    const effects = new EffectReader(payload);
    if (!usesShortWay) effects.nextSet = () => undefined;
    try {
      while (executor.replay(payload, undefined, () => true, effects));
    } catch (error) {
      events.push(error.message);
    }
    cursor ??= keyspace.openCursor();
  }
  const stamps = KEYS.map((key) => {
    const keyRef = new KeyRef();
    keyspace.storeOf(0).find(keyRef, Buffer.from(key), 0, key.length);
    return keyRef.exists && keyRef.accessStamp;
  });
  const snapshot = restored(drain(cursor)).keyspace.digest();
  const { usedBytes, expiringCount } = keyspace;
  return {
    digest: keyspace.digest(),
    snapshot,
    usedBytes,
    expiringCount,
    steps: executor.writtenSteps,
    stamps,
    events,
  };
}

describe('the short way to replay SET', () => {
  const key = fc.constantFrom(...KEYS);
  const value = fc
    .tuple(fc.constantFrom(0, 1, 9, 10, 100, 999, 1000, 20_000), fc.constantFrom('x', 'y', '\r\n$1'))
    .map(([length, text]) => ''.padEnd(length, text));
  const deadline = fc.constantFrom('1', `${NOW_MS + 5}`, '9007199254740993', '0', '-1', '01', 'soon');
  const options = fc.oneof(
    { weight: 4, arbitrary: fc.constant([]) },
    { weight: 3, arbitrary: fc.tuple(fc.constantFrom('PXAT', 'PXAT', 'pxat', 'EXAT'), deadline) },
    fc.constantFrom(['KEEPTTL'], ['NX', 'GET']),
  );
  const set = fc.tuple(fc.constantFrom('SET', 'set', 'sEt'), key, value, options).map((words) => words.flat());
  const other = fc.oneof(
    fc.tuple(fc.constant('DEL'), key, key),
    fc.tuple(fc.constant('XADD'), key, fc.constant('1-1'), value, value),
    fc.tuple(fc.constant('APPEND'), key, value),
    fc.constant(['FLUSHALL']),
  );
  const effect = fc.oneof({ weight: 4, arbitrary: set }, other).map(encodeRequest);

  it('is taken for what a leader logs of a short value, with a time to live or without', () => {
    const { node } = listenedTo();
    node.run('set', 'k', 'v');
    node.run('SET', 'k', '', 'NX', 'GET');
    node.run('SETEX', 'k', 10, '');
    const deadlines = node.log.map((payload) => new EffectReader(payload).nextSet()?.deadlineMs);
    assert.deepEqual(deadlines, [0, node.nowMs + 10_000]);
  });

  it('gives the keys, events, snapshots and access stamps of the general way', () => {
    const entries = fc.array(fc.array(effect, { maxLength: 20, size: 'max' }), { minLength: 1, maxLength: 6 });
    const check = (all, maxmemoryPolicy) => {
      const payloads = all.map((effects, i) => payloadOf(effects, NOW_MS + 70_000 * i));
      assert.deepEqual(outcomeOf(payloads, true, { maxmemoryPolicy }), outcomeOf(payloads, false, { maxmemoryPolicy }));
    };
    fc.assert(fc.property(entries, fc.constantFrom('noeviction', 'allkeys-lfu'), check), fuzzOptions(150));
  });

  it('does what the general way does with an effect that is cut or has a wrong byte', () => {
    for (const options of [[], ['PXAT', '12']]) {
      const whole = encodeRequest(['SET', 'a', '0123456789', ...options]);
      for (let at = 0; at < whole.length; at++) {
        const changed = [...'\r\n$*05x '].map((char) => Buffer.from(whole).fill(char, at, at + 1));
        for (const bytes of [whole.subarray(0, at), ...changed]) {
          const payloads = [payloadOf([bytes])];
          assert.deepEqual(outcomeOf(payloads, true), outcomeOf(payloads, false));
        }
      }
    }
  });
});
