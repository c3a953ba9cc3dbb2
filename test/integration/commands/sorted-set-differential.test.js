import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Sandbox } from '#utils/sandbox/sandbox.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { geoRequests, sortedSetRequests } from '../../support/generators/sorted-set-requests.js';
import { DataNode, drain, restored } from '../../support/nodes/data-node.js';
import { comparableSortedSet, roundDistance } from '../../support/redis/comparable-replies.js';
import { withKnownDifferences } from '../../support/redis/known-differences.js';
import { startReferenceRedis } from '../../support/redis/reference-redis.js';
import { requireReferenceRedis } from '../../support/runner/requirements.js';

const LIMITS = { packed: {}, mixed: { zsetMaxListpackEntries: 3 }, large: { zsetMaxListpackEntries: 0 } };

const GEO_EDGES = `
  GEOADD g 180 85.05112878 ne -180 -85.05112878 sw 0 0 zero | GEOPOS g ne sw zero | GEOHASH g ne sw zero | GEOPOS g
  GEODIST g ne sw | GEOSEARCH g FROMLONLAT 180 85 BYRADIUS 100 km ASC | GEOSEARCH g FROMMEMBER zero BYRADIUS 0 m
  GEOSEARCH g FROMMEMBER zero BYRADIUS inf m ASC | GEOADD g NX CH CH | GEOADD g 181.0078125 -0 tie | ZADD g 5.5 odd 1e18 far
  GEOPOS g odd far | GEORADIUSBYMEMBER none x y z | GEORADIUS g 0 0 1 m ANY | geosearch g BYBOX 1 1 m ASC ASC`
  .trim()
  .split(/\s*(?: \| |\n)\s*/)
  .map((line) => line.split(' '));

describe('sorted sets beside redis-server', () => {
  const sandboxes = [];
  let askRedis;

  before(async function () {
    requireReferenceRedis(this);
    sandboxes.push(new Sandbox());
    askRedis = await startReferenceRedis(sandboxes[0]);
  });

  after(() => sandboxes[0]?.close());

  async function assertSameReplies(protocol, limits, requests, round) {
    const node = new DataNode(LIMITS[limits]);
    node.reply.protocol = protocol;
    const [, , ...replies] = await askRedis([['HELLO', protocol], ['FLUSHALL'], ...requests]);
    requests.forEach((args, i) => {
      const reply = node.send(args);
      const both = [reply, withKnownDifferences(args, reply, replies[i])];
      const [ours, theirs] = both.map((text) => comparableSortedSet(args, text, round));
      assert.deepEqual({ [args.join(' ')]: ours }, { [args.join(' ')]: theirs });
    });
    const copies = Object.values(LIMITS).map((settings) => node.replica(settings));
    for (const copy of [...copies, restored(drain(node.keyspace.openCursor()))]) {
      assert.equal(copy.keyspace.digest(), node.keyspace.digest());
    }
  }

  for (const [subject, requests, runs, round] of [
    ['sorted sets', sortedSetRequests, 90],
    ['positions', geoRequests, 40, roundDistance],
  ]) {
    it(`agree on ${subject} in every encoding, as do replicas and a snapshot`, async function () {
      const options = fuzzOptions(runs);
      this.timeout(this.timeout() + 500 * options.numRuns);
      const inputs = [fc.constantFrom(2, 3), fc.constantFrom(...Object.keys(LIMITS)), requests];
      const property = fc.asyncProperty(...inputs, (...input) => assertSameReplies(...input, round));
      await fc.assert(property, { ...options, endOnFailure: true });
    });
  }

  it('agree at the edges of the map', async () => {
    for (const protocol of [2, 3]) await assertSameReplies(protocol, 'packed', GEO_EDGES);
  });
});
