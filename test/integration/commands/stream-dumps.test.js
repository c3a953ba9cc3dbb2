import assert from 'node:assert/strict';
import { versionOf } from '#src/rdb/payload.js';
import { DataNode, parseReply, plain } from '../../support/nodes/data-node.js';
import { useReferenceRedis } from '../../support/redis/reference-redis.js';
import { REDIS, REDIS_7_0, REDIS_7_4, VALKEY } from '../../support/redis/servers.js';

/** With its header of 5 bytes, a string of each length has the highest size that 2 or 3 bytes can state. */
const TWO_FORM_LENGTHS = [2 ** 14 - 6, 2 ** 21 - 6];
const GROUP = ['XADD s 1 a b', 'XADD s 2 a b', 'XGROUP CREATE s g 0', 'XREADGROUP GROUP g c STREAMS s >'];

function nodeAfter(lines) {
  const node = new DataNode();
  node.nowMs = Date.now();
  for (const line of lines) node.run(...line.split(' '));
  return node;
}

const kindOf = (payload) => [payload.charCodeAt(0), versionOf(Buffer.from(payload, 'latin1'))];

for (const server of [REDIS_7_0, REDIS_7_4, REDIS, VALKEY]) {
  describe(`dumps of streams beside ${server.product} ${server.version}`, () => {
    const askRedis = useReferenceRedis(server);
    const ask = async (...args) => plain(parseReply((await askRedis([args]))[0]));

    /** The server must take the payload and show the same entries, or if it is not the newest Redis refuse it by its version. */
    async function assertArrives(node, kind) {
      const payload = node.run('DUMP', 's');
      assert.deepEqual(kindOf(payload), kind);
      const reply = await ask('RESTORE', 's', 0, payload, 'REPLACE');
      if (kind[1] > 10 && server !== REDIS) return assert.match(reply, /payload version or checksum are wrong/);
      for (const request of [
        ['XRANGE', 's', '-', '+'],
        ['XREVRANGE', 's', '+', '-'],
      ])
        assert.deepEqual(await ask(...request), node.run(...request));
    }

    it('go there in the oldest form that holds them', async () => {
      await assertArrives(nodeAfter([...GROUP, 'XGROUP CREATECONSUMER s g d', 'XCFGSET s IDMP-MAXSIZE 100']), [19, 10]);
      await assertArrives(nodeAfter([...GROUP, 'XADD s IDMP p 1 * a b']), [26, 13]);
      await assertArrives(nodeAfter([...GROUP, 'XNACK s g FAIL IDS 1 2']), [27, 14]);
    });

    it('come from there with their consumers', async () => {
      await ask('DEL', 's');
      for (const line of [...GROUP, 'XGROUP CREATECONSUMER s g d']) await ask(...line.split(' '));
      const node = nodeAfter([]);
      assert.equal(node.run('RESTORE', 's', 0, await ask('DUMP', 's')), 'OK');
      const consumersIn = (info) => info.at(-1)[0].at(-1);
      const theirs = consumersIn(await ask('XINFO', 'STREAM', 's', 'FULL'));
      const expected =
        server === REDIS_7_0 ? theirs.map((fields) => fields.toSpliced(4, 0, 'active-time', fields[3])) : theirs;
      assert.deepEqual(consumersIn(node.run('XINFO', 'STREAM', 's', 'FULL')), expected);
    });

    it('travel with strings whose size has two forms, or are refused there, and never stop it', async () => {
      for (const length of [...TWO_FORM_LENGTHS, TWO_FORM_LENGTHS[0] - 1, TWO_FORM_LENGTHS[0] + 1, 125]) {
        const adding = ['XADD', 's', '1-1', 'f', 'v'.repeat(length), 'g', 'w'];
        await askRedis([['DEL', 's'], adding]);
        const node = nodeAfter([]);
        assert.equal(node.run('RESTORE', 's', 0, await ask('DUMP', 's')), 'OK');
        assert.deepEqual(node.run('XRANGE', 's', '-', '+'), [['1-1', adding.slice(3)]]);
        await assertArrives(node, [19, TWO_FORM_LENGTHS.includes(length) ? 14 : 10]);
      }
    });

    if (server !== REDIS) return;

    it('still make a duplicate of a message that IDMPAUTO named on the other side', async () => {
      const adding = ['XADD', 's', 'IDMPAUTO', 'p', '*', 'a', 'v'.repeat(300), 'a', '', 'bc', '12'];
      const node = nodeAfter([]);
      const ours = node.run(...adding);
      await ask('RESTORE', 's', 0, node.run('DUMP', 's'), 'REPLACE');
      assert.equal(await ask(...adding), ours);
      const theirs = await ask(...adding.with(3, 'q'));
      node.run('RESTORE', 's', 0, await ask('DUMP', 's'), 'REPLACE');
      assert.deepEqual([node.run(...adding.with(3, 'q')), node.run('XLEN', 's')], [theirs, 2]);
    });
  });
}
