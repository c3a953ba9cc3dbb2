import assert from 'node:assert/strict';
import fc from 'fast-check';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { KEYS } from '../../support/generators/requests.js';
import { approximateTrimRequests, streamRequests } from '../../support/generators/stream-requests.js';
import { DataNode, drain, parseReply, restored } from '../../support/nodes/data-node.js';
import { comparableStream } from '../../support/redis/comparable-replies.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';

const words = (lines) =>
  lines
    .trim()
    .split(/\s*(?: \| |\n)\s*/)
    .map((line) => line.split(' '));

const EDGES = words(`
  XADD s 0-* a b | XADD s MAXLEN 1 MINID 1 * a b | XADD s LIMIT 1 * a b | XADD s LIMIT 0 * a b | XADD s MAXLEN ~ 1
  XADD s NOMKSTREAM NOMKSTREAM MAXLEN 1 | XADD s MAXLEN 0 5-5 a b | XADD s 5-5 a b | XADD s 5-* a b | XTRIM s LIMIT 0
  XADD s ${'0'.repeat(127)}6 a b | XADD s ${'0'.repeat(126)}6 a b | XGROUP CREATE s g $ MKSTREAM MKSTREAM MKSTREAM MKSTREAM
  XGROUP CREATE s g 0 | XGROUP SETID s g + | XREADGROUP GROUP g c STREAMS s > | XGROUP SETID s g 0 ENTRIESREAD 1 ENTRIESREAD 2
  XGROUP x | XINFO x s | XINFO STREAM s FULL COUNT | XPENDING s g - + | XPENDING s g IDLE 1 - + | XPENDING s g - + 1 c d e
  XAUTOCLAIM s g c 0 0 COUNT 576460752303423488 | XCLAIM s g c 0 IDLE | XCLAIM s g c 0 FORCE | XREAD COUNT 1 STREAMS
  XREAD COUNT 1 COUNT 1 | XREAD NOACK STREAMS s 0 | XSETID s 9 ENTRIESADDED 9223372036854775806 | XADD s 10 a b | XINFO GROUPS s
  SCAN 0 TYPE stream | COMMAND GETKEYS XREAD COUNT 1 STREAMS a b 0 0 | COMMAND GETKEYS XREAD COUNT 1 a b
  COMMAND GETKEYS XREADGROUP GROUP streams streams STREAMS a > | COMMAND GETKEYSANDFLAGS XGROUP CREATE a g 0
  COMMAND GETKEYSANDFLAGS XREAD STREAMS a 0`);

describe('streams beside redis-server', () => {
  const askRedis = useReferenceRedis();

  function assertSameReplies(node, requests, replies) {
    requests.forEach((args, i) => {
      const [ours, theirs] = [node.send(args), replies[i]].map((text) => comparableStream(args, text));
      assert.deepEqual({ [args.join(' ')]: ours }, { [args.join(' ')]: theirs });
    });
  }

  /** Each side restores what the other has dumped, and must then describe it as the other does. */
  async function assertPayloadsTravel(node) {
    const describing = KEYS.map((key) => ['XINFO', 'STREAM', key, 'FULL', 'COUNT', '0']);
    const theirs = (await askRedis(KEYS.map((key) => ['DUMP', key]))).map((text) => parseReply(text).value);
    const fresh = new DataNode();
    fresh.reply.protocol = node.reply.protocol;
    for (const [i, payload] of theirs.entries())
      if (payload) assert.equal(fresh.run('RESTORE', KEYS[i], 0, payload), 'OK');
    assertSameReplies(fresh, describing, await askRedis(describing));
    const ours = KEYS.map((key) => ['RESTORE', key, 0, node.run('DUMP', key), 'REPLACE']).filter((args) => args[3]);
    assert.deepEqual(await askRedis(ours), Array(ours.length).fill('+OK\r\n'));
    assertSameReplies(node, describing, await askRedis(describing));
  }

  async function assertSameOutcome(protocol, streamNodeMaxEntries, requests) {
    const node = new DataNode({ streamNodeMaxEntries, streamNodeMaxBytes: 0 });
    node.nowMs = Date.now();
    node.reply.protocol = protocol;
    const limits = ['stream-node-max-entries', streamNodeMaxEntries, 'stream-node-max-bytes', 0];
    const setUp = [['HELLO', protocol], ['FLUSHALL'], ['CONFIG', 'SET', ...limits, 'sanitize-dump-payload', 'yes']];
    assertSameReplies(node, requests, (await askRedis([...setUp, ...requests])).slice(setUp.length));
    const replicas = [{}, { streamNodeMaxEntries: 1 }, { streamNodeMaxBytes: 40 }].map((other) => node.replica(other));
    for (const copy of [...replicas, restored(drain(node.keyspace.openCursor()))]) {
      assert.equal(copy.keyspace.digest(), node.keyspace.digest());
    }
    await assertPayloadsTravel(node);
  }

  for (const [subject, requests, runs] of [
    ['entries and groups', streamRequests, 80],
    ['trimming by pages', approximateTrimRequests, 30],
  ]) {
    it(`agree on ${subject}, as do replicas with other pages, a snapshot and payloads`, async function () {
      const options = fuzzOptions(runs);
      this.timeout(this.timeout() + 500 * options.numRuns);
      const property = fc.asyncProperty(fc.constantFrom(2, 3), fc.constantFrom(2, 5, 100), requests, assertSameOutcome);
      await fc.assert(property, { ...options, endOnFailure: true, unbiased: true });
    });
  }

  it('agree on edge cases', async () => {
    for (const protocol of [2, 3]) await assertSameOutcome(protocol, 100, EDGES);
  });

  it('agree on payloads with long strings, many fields and distant ids', async () => {
    const values = [63, 64, 126, 4095, 4096, 16_377, 16_378, 16_379, 70_000].map((length) => 'v'.repeat(length));
    const ids = ['1-40000', '2-0', '40000-0', '9223372036854775809-1', '18446744073709551615-18446744073709551615'];
    await assertSameOutcome(2, 100, [
      ...values.map((value) => ['XADD', KEYS[0], '1-*', value, value]),
      ['XADD', KEYS[1], '1-*', ...Array(66_000).fill('a')],
      ...ids.map((id) => ['XADD', KEYS[2], id, 'f', id]),
      ['XGROUP', 'CREATE', KEYS[2], '12', '0'],
      ['XREADGROUP', 'GROUP', '12', '-1', 'STREAMS', KEYS[2], '>'],
    ]);
  });
});
