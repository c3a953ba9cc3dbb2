import assert from 'node:assert/strict';
import { leaderFirst } from '#src/admin/waiting.js';
import { range, TYPES } from '../../support/generators/data-shapes.js';
import { exchange, formGroup, useSandbox, waitFor } from '../../support/nodes/processes.js';

const PRELOAD = new URL('../../support/nodes/small-machine.js?288', import.meta.url);
/** Keys and values may take 21 MB, and 8 MB of the heap. */
const SMALL = ['env', `NODE_OPTIONS=--max-old-space-size=48 --import=${PRELOAD}`];
const BATCH_BYTES = 2 ** 19;

const isOom = (reply) => reply instanceof Error && /^OOM /.test(reply.message);

/** Adds keys in batches, until one is refused or there are `maxKeys`. Returns how many it has added whole. */
async function fill(client, type, count, bytes, maxKeys) {
  const batchKeys = Math.ceil(BATCH_BYTES / (count * bytes + 200));
  for (let keys = 0; keys < maxKeys; keys += batchKeys) {
    const replies = await client.pipeline(range(batchKeys, (i) => type.fill(`k${keys + i}`, count, bytes)).flat());
    const error = replies.find((reply) => reply instanceof Error);
    if (isOom(error)) return keys;
    assert.ifError(error);
  }
  return maxKeys;
}

describe('a node on a small machine, with a small heap', () => {
  const sandbox = useSandbox();

  async function start(size, options) {
    const nodes = await Promise.all(range(size, () => sandbox().planNode(options)));
    await Promise.all(nodes.map((node) => node.start(SMALL)));
    await formGroup(nodes);
    return leaderFirst(nodes);
  }

  async function restart(node) {
    assert.ok(node.running, 'the node has died');
    await node.kill();
    await node.start(SMALL);
    await waitFor(async () => (await node.info('raft')).raft_state === 'up');
  }

  for (const [name, count, bytes] of [
    ['string', 1, 17_000],
    ['list', 3, 3000],
    ['set', 2, 300],
    ['hash', 3, 200],
    ['sorted set', 2, 300],
    ['stream', 1, 600],
  ]) {
    it(`answers -OOM once it is full of type ${name}, reads, deletes and restarts`, async () => {
      const [node] = await start(1, { 'log-max-file-size': '12mb' });
      const type = TYPES[name];
      const keys = await fill(sandbox().connect(node), type, count, bytes, 200_000);
      assert.ok(keys > 1000 && keys < 200_000, `it took ${keys} keys`);
      const held = () => Promise.all([node.call('DBSIZE'), node.call(type.read, `k${keys - 1}`)]);
      const before = await held();
      await restart(node);
      assert.deepEqual(await held(), before);
      assert.equal(await node.call('DEL', ...range(1000, (i) => `k${i}`)), 1000);
      await waitFor(() => node.call('SET', 'new', 1));
    });
  }

  it('answers -OOM once consumers fill the heap, and restarts', async () => {
    const [node] = await start(1);
    await node.call('XGROUP', 'CREATE', 'k', 'g', 0, 'MKSTREAM');
    const requests = range(100_000, (i) => ['XREADGROUP', 'GROUP', 'g', `c${i}`, 'STREAMS', 'k', 0]);
    assert.ok(isOom((await sandbox().connect(node).pipeline(requests)).at(-1)));
    await restart(node);
    assert.equal(await node.call('XGROUP', 'DESTROY', 'k', 'g'), 1);
  });

  it('refuses a request whose arguments would fill the heap, and tells a subscriber of each key of a smaller one', async () => {
    const [node] = await start(1, { 'notify-keyspace-events': 'E$' });
    const client = sandbox().connect(node);
    await node.call('XADD', 'stream', '1-1', 'f', 'v');
    const [refusal] = await client.pipeline([['XDEL', 'stream', ...range(1_000_000, (i) => `${i}-1`)]]);
    assert.match(refusal.message, /^OOM .* so many arguments/);
    let heard = '';
    const subscribe = 'SUBSCRIBE __keyevent@0__:set\r\n';
    const hearsAll = exchange(node, subscribe, (text) => {
      heard = text;
      return text.endsWith('\r\nk49999\r\n');
    });
    await waitFor(() => heard);
    assert.deepEqual(await client.pipeline([['MSET', ...range(50_000, (i) => [`k${i}`, 1]).flat()]]), ['OK']);
    assert.equal((await hearsAll).split('message').length - 1, 50_000);
  });

  it('keeps none of a script or a transaction that would not fit, and goes on leading', async () => {
    const [node] = await start(1, { 'lua-time-limit': 60_000 });
    const { raft_current_term: term } = await node.info('raft');
    const script = "for i = 1, 1e6 do redis.call('XADD', 'k' .. i, '*', 'f', 'v') end";
    await assert.rejects(
      node.call('EVAL', script, 0),
      /^ReplyError: OOM Script stopped .* none of its writes was kept/,
    );
    const pieces = range(10_000, (i) => ['SETRANGE', `k${i}`, 16_000, 'x']);
    const replies = await sandbox()
      .connect(node)
      .pipeline([['MULTI'], ['PING'], ...pieces, ['EXEC']]);
    assert.match(replies.at(-1).message, /^OOM .* none was kept/);
    assert.deepEqual([await node.call('DBSIZE'), (await node.info('raft')).raft_current_term], [0, term]);
  });

  it('refuses, one by one, the commands that do not fit of a transaction that cannot be undone', async () => {
    const [node] = await start(1);
    const { raft_current_term: term } = await node.info('raft');
    const pieces = range(3000, (i) => ['SETRANGE', `k${i}`, 16_000, 'x']);
    const commands = [['MULTI'], ['EVAL', 'return 1', 0], ['SETBIT', 'huge', 2 ** 31, 1], ...pieces, ['EXEC']];
    const [, huge, ...results] = (await sandbox().connect(node).pipeline(commands)).at(-1);
    assert.deepEqual([isOom(huge), isOom(results[0]), isOom(results.at(-1))], [true, false, true]);
    assert.equal(await node.call('DBSIZE'), results.filter((result) => !isOom(result)).length);
    assert.equal((await node.info('raft')).raft_current_term, term);
  });

  it('evicts under a maxmemory that it could never hold, with followers that hold the same and restart', async () => {
    const nodes = await start(3, { maxmemory: '220mb', 'maxmemory-policy': 'allkeys-lru' });
    const [leader, follower] = nodes;
    assert.match(leader.readLog(), /maxmemory is more than 288 MB of memory can hold/);
    await fill(sandbox().connect(leader), TYPES.hash, 3, 300, 35_000);
    assert.ok(Number((await leader.info('stats')).evicted_keys) > 0);
    await restart(follower);
    const digests = () => Promise.all(nodes.map((node) => node.call('DEBUG', 'DIGEST')));
    await waitFor(async () => new Set(await digests()).size === 1);
  });
});
