import assert from 'node:assert/strict';
import fc from 'fast-check';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import * as generated from '../../support/generators/hash-set-requests.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';
import { checksOf, comparableHashOrSet, withoutUnsureEncodings } from '../../support/redis/comparable-replies.js';
import { SET_ENCODING_OPTION } from '../../support/redis/known-differences.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';

const TINY = { hashMaxListpackEntries: 2, hashMaxListpackValue: 8, setMaxIntsetEntries: 3 };

describe('hashes and sets beside redis-server', () => {
  const askRedis = useReferenceRedis();

  async function assertSameReplies(protocol, requests, settings, isOrdered) {
    const node = new DataNode(settings);
    node.reply.protocol = protocol;
    const thresholds = Object.keys(TINY).flatMap((field) => [
      field.replace(/[A-Z]/g, (letter) => `-${letter}`),
      node.settings[field],
    ]);
    await askRedis([['HELLO', protocol], ['FLUSHALL'], ['CONFIG', 'SET', ...thresholds, ...SET_ENCODING_OPTION]]);
    const sent = isOrdered ? requests : withoutUnsureEncodings(requests);
    const checks = sent.flatMap((args) => checksOf(args, node.send(args)));
    const replies = await askRedis(checks.map(([args]) => args));
    for (const [i, [args, ours]] of checks.entries()) {
      if (ours === undefined) continue;
      assert.deepEqual(
        [args, comparableHashOrSet(args, ours, isOrdered)],
        [args, comparableHashOrSet(args, replies[i], isOrdered)],
      );
    }
    const digest = node.keyspace.digest();
    assert.equal(node.replica(settings === TINY ? {} : TINY).keyspace.digest(), digest);
    assert.equal(restored(drain(node.keyspace.openCursor())).keyspace.digest(), digest);
  }

  for (const [subject, arbitrary, isOrdered] of [
    ['small hashes, in order', generated.orderedHashRequests, true],
    ['sets of integers, in order', generated.intsetRequests, true],
    ['any hashes', generated.hashRequests, false],
    ['any sets', generated.setRequests, false],
    ['both at once', generated.mixedRequests, false],
  ]) {
    it(`agree on ${subject}, as do a replica with other thresholds and a snapshot`, async function () {
      const options = fuzzOptions(30);
      this.timeout(this.timeout() + 200 * options.numRuns);
      const settings = isOrdered ? fc.constant({}) : fc.constantFrom({}, TINY);
      const inputs = [fc.constantFrom(2, 3), arbitrary, settings, fc.constant(isOrdered)];
      await fc.assert(fc.asyncProperty(...inputs, assertSameReplies), options);
    });
  }
});
