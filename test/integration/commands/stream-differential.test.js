import assert from 'node:assert/strict';
import fc from 'fast-check';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { KEYS } from '../../support/generators/requests.js';
import { approximateTrimRequests, producerRequests, streamRequests } from '../../support/generators/stream-requests.js';
import { DataNode, drain, parseReply, restored } from '../../support/nodes/data-node.js';
import { comparableStream } from '../../support/redis/comparable-stream-replies.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';
import { REDIS } from '../../support/redis/servers.js';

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

const THREE_ENTRIES = 'DEL s | XADD s 1 a b | XADD s 2 a b | XADD s 3 a b | XGROUP CREATE s g 0';
const ONE_READ = `${THREE_ENTRIES} | XREADGROUP GROUP g c COUNT 1 STREAMS s >`;
const THE_REST = 'XINFO GROUPS s | XREADGROUP GROUP g c STREAMS s > | XINFO GROUPS s';
const NEWER_EDGES = words(`
  ${ONE_READ} | XTRIM s MAXLEN 1 | ${THE_REST} | ${ONE_READ} | XDEL s 2-0 | ${THE_REST}
  XGROUP CREATE s h 0 ENTRIESREAD 9 | XINFO GROUPS s | XGROUP SETID s h 2 ENTRIESREAD 9 | XINFO GROUPS s | XSETID s 1
  XSETID s 9 ENTRIESADDED 1 | XDEL s 3 | XSETID s 2 | XSETID s 9 ENTRIESADDED 3 | XINFO GROUPS s
  ${THREE_ENTRIES} | XREADGROUP GROUP g c STREAMS s > | XNACK s g FAIL IDS 2 3 1 | XNACK s g SILENT IDS 1 3
  XREADGROUP GROUP g d COUNT 1 CLAIM 3600000 STREAMS s > | XADD s 4 a b | XREADGROUP GROUP g d COUNT 3 CLAIM 3600000 STREAMS s >
  XREADGROUP GROUP g d CLAIM 0 STREAMS s 0 | XREADGROUP GROUP g e STREAMS s > | XINFO CONSUMERS s g | XREAD CLAIM 0 STREAMS s 0
  XREADGROUP GROUP g e STREAMS s + | XREAD STREAMS s s + | XREADGROUP GROUP g e STREAMS s s > | XDEL s 4 | XREAD STREAMS s +
  XNACK s g FAIL IDS 2147483648 1 | XNACK s g FAIL FORCE FORCE FORCE | XNACK s g FAIL IDS 1 1 RETRYCOUNT | XDELEX s ACKED IDS 1
  XDELEX s ACKED ACKED IDS 1 1 | XDELEX s IDS 1 1 IDS 1 2 | XDELEX s KEEPREF DELREF ACKED | XADD s IDMP p * a | XADD s ACKED 9 a b
  ${THREE_ENTRIES} | XREADGROUP GROUP g c STREAMS s > | XACK s g 2 | XTRIM s MAXLEN ~ 0 LIMIT 2 ACKED | XTRIM s MAXLEN ~ 1 ACKED
  XRANGE s - + | XADD s DELREF MINID ~ 2 4 a b | XINFO STREAM s FULL
  XTRIM s ACKED ACKED | XTRIM s IDMP p 1 | XCFGSET s | COMMAND GETKEYS XREADGROUP GROUP g c CLAIM 5 STREAMS s >`);

describe('streams beside redis-server', () => {
  const askRedis = useReferenceRedis(REDIS);

  function assertSameReplies(node, requests, replies, skippedFields) {
    requests.forEach((args, i) => {
      const [ours, theirs] = [node.send(args), replies[i]].map((text) => comparableStream(args, text, skippedFields));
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
    // Redis 7.0's form has no place for active times.
    assertSameReplies(node, describing, await askRedis(describing), ['active-time']);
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
    ['idempotent producers', producerRequests, 30],
  ]) {
    it(`agree on ${subject}, as do replicas with other pages, a snapshot and payloads`, async function () {
      const options = fuzzOptions(runs);
      this.timeout(this.timeout() + 500 * options.numRuns);
      const property = fc.asyncProperty(fc.constantFrom(2, 3), fc.constantFrom(2, 5, 100), requests, assertSameOutcome);
      await fc.assert(property, { ...options, endOnFailure: true, unbiased: true });
    });
  }

  it('agree on edge cases', async () => {
    for (const protocol of [2, 3])
      for (const edges of [EDGES, NEWER_EDGES]) await assertSameOutcome(protocol, 100, edges);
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
