import assert from 'node:assert/strict';
import fc from 'fast-check';
import { EffectReader } from '#src/commands/effects.js';
import { bitmapRequests } from '../../support/generators/bit-requests.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { sortPatternRequests } from '../../support/generators/list-requests.js';
import { conditionalRequests } from '../../support/generators/requests.js';
import { sortedSetRequests } from '../../support/generators/sorted-set-requests.js';
import { DataNode } from '../../support/nodes/data-node.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';
import { REDIS_7_0 } from '../../support/redis/servers.js';

function* effectsIn(payload) {
  const reader = new EffectReader(payload);
  for (let argv = reader.next(); argv; argv = reader.next()) {
    yield Array.from({ length: argv.count }, (_, i) => argv.text(i));
  }
}

// The first release has the commands and options of Redis 7.0, so what that refuses would stop an old follower.
describe('the effects of a group at feature level 1', () => {
  const askOldRedis = useReferenceRedis(REDIS_7_0);

  for (const [subject, scripts] of Object.entries({
    'conditions and bounds': conditionalRequests,
    bitmaps: bitmapRequests,
    'sorted sets': sortedSetRequests,
    'sorting by patterns': sortPatternRequests,
  })) {
    it(`are commands of Redis 7.0 for ${subject}, and give a replica the same data`, async () => {
      const property = fc.asyncProperty(scripts, async (requests) => {
        const node = new DataNode();
        node.nowMs = Date.now();
        node.executor.featureLevel = () => 1;
        for (const args of requests) node.send(args);
        const effects = [['FLUSHALL'], ...node.log.flatMap((payload) => [...effectsIn(payload)])];
        const replies = await askOldRedis(effects);
        assert.deepEqual(
          effects.filter((_, i) => replies[i].startsWith('-')),
          [],
        );
        assert.equal(node.replica().keyspace.digest(), node.keyspace.digest());
      });
      await fc.assert(property, fuzzOptions(20));
    });
  }
});
