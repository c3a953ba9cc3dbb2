import assert from 'node:assert/strict';
import { DataNode } from '../../support/nodes/data-node.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';

const TEXTS = [
  ...'1e99 -1e99 inf -Infinity 1e400 1e5000 1e-400 1e-5000 9e15 1e16 0x7FFFFFFFFFFFFF 0x1p-2 -0x1 0x.8'.split(' '),
  ...['-0', '-0.0005', '-0.002', '+1', '1.', '.', '1e', 'nan', '', ' 1', '1 ', '1\0'],
  `1.${'0'.repeat(300)}`,
  `1.${'0'.repeat(300)}x`,
  '0'.repeat(6000),
];

describe('the timeout of a blocking command', () => {
  describe('beside redis-server', () => {
    const askRedis = useReferenceRedis();

    it('is accepted or refused alike', async () => {
      const node = new DataNode();
      for (const text of TEXTS) {
        const requests = [
          ['RPUSH', 'k', 'a'],
          ['BLPOP', 'k', text],
        ];
        assert.deepEqual([text, requests.map((args) => node.send(args))], [text, await askRedis(requests)]);
      }
    });
  });
});
