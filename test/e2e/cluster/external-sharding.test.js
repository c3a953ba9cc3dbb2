import assert from 'node:assert/strict';
import { refuses } from '../../support/nodes/in-process.js';
import { callOnce, slotOf, useSandbox, waitFor } from '../../support/nodes/processes.js';

const OPTIONS = { sharding: 'yes', 'external-sharding': 'yes', 'scan-size': 4 };
const SLOT = slotOf('{m}');
const [STABLE, IMPORTING, MIGRATING] = [1, 2, 3];
const AROUND = [
  [0, SLOT - 1, STABLE, 0],
  [SLOT + 1, 16383, STABLE, 0],
];

describe('external sharding', () => {
  const sandbox = useSandbox();
  let source;
  let target;

  async function described(node, ranges) {
    const [id, , nodes] = await node.call('RAFT.SHARDGROUP', 'GET');
    return [id, ranges.length, nodes.length, ...ranges.flat(), ...nodes.flat()];
  }

  async function replacement(sourceRanges, targetRanges) {
    const groups = [await described(source, sourceRanges), await described(target, targetRanges)];
    return ['RAFT.SHARDGROUP', 'REPLACE', 2, ...groups.flat()];
  }

  async function replace(sourceRanges, targetRanges) {
    const command = await replacement(sourceRanges, targetRanges);
    for (const node of [target, source]) assert.equal(await node.call(...command), 'OK');
  }

  const open = (sourceKey, targetKey = sourceKey) =>
    replace([...AROUND, [SLOT, SLOT, MIGRATING, sourceKey]], [[SLOT, SLOT, IMPORTING, targetKey]]);

  async function scanAll(node, slots) {
    const pages = [];
    let cursor = '0';
    do {
      const [next, page] = await node.call('RAFT.SCAN', cursor, slots);
      pages.push(page);
      cursor = next;
    } while (cursor !== '0');
    return pages;
  }

  async function restart(node) {
    await node.kill();
    await node.start();
    await waitFor(() => node.call('RAFT.SHARDGROUP', 'GET'));
  }

  beforeEach(async () => {
    [[source], [target]] = await Promise.all([sandbox().startGroup(1, OPTIONS), sandbox().startGroup(1, OPTIONS)]);
    await replace([[0, 16383, STABLE, 0]], []);
  });

  it('migrates a slot with REPLACE, RAFT.SCAN and MIGRATE', async () => {
    const keys = Array.from({ length: 40 }, (_, i) => `{m}${i}`);
    await source.call('MSET', ...keys.flatMap((key) => [key, key]));
    await source.call('SET', 'other', 'stays');
    await source.call('EXPIRE', keys[0], 1000);
    await open(7);
    assert.deepEqual((await target.call('RAFT.SHARDGROUP', 'GET'))[1], [[SLOT, SLOT, IMPORTING]]);
    assert.deepEqual((await source.call('RAFT.SHARDGROUP', 'GET'))[1], [
      [0, SLOT - 1, STABLE],
      [SLOT, SLOT, MIGRATING],
      [SLOT + 1, 16383, STABLE],
    ]);
    const pages = (await scanAll(source, `1-2,${SLOT}`)).filter((page) => page.length > 0);
    assert.ok(pages.length > 1);
    assert.deepEqual(pages.flat().sort(), keys.map((key) => [key, SLOT]).sort());
    for (const page of pages) await source.call('MIGRATE', '', '', '', '', '', 'KEYS', ...page.map(([key]) => key));
    await refuses(source, 'GET {m}0', `ASK ${SLOT} ${target.addr}`);
    await replace(AROUND, [[SLOT, SLOT, STABLE, 0]]);
    await restart(target);
    assert.deepEqual(await target.call('MGET', ...keys), keys);
    assert.ok((await target.call('TTL', keys[0])) > 0);
    await refuses(source, 'GET {m}0', `MOVED ${SLOT} ${target.addr}`);
    assert.deepEqual(await source.call('KEYS', '*'), ['other']);
  });

  it('keeps the keys when the migration keys differ, and when their slot is taken away', async () => {
    await source.call('SET', '{m}a', '1');
    await open(7, 8);
    await assert.rejects(source.call('MIGRATE', '', '', '', '', '', 'KEYS', '{m}a'), /invalid migration_session_key/);
    await source.call('RAFT.SHARDGROUP', 'REPLACE', 1, ...(await described(source, AROUND)));
    await refuses(source, 'GET {m}a', /^CLUSTERDOWN/);
    assert.equal((await source.call('CLUSTER', 'SHARDS')).length, 1);
    await replace([[0, 16383, STABLE, 0]], []);
    assert.equal(await source.call('GET', '{m}a'), '1');
  });

  it('imports all keys or none, and never for an older term', async () => {
    await source.call('RPUSH', '{m}list', 'x', 'y');
    const dump = await callOnce(source, ['DUMP', '{m}list'], { buffers: true });
    const refused = (args, message) => assert.rejects(target.call('RAFT.IMPORT', ...args), message);
    await refused([5, 7, '{m}a', dump], /not an importing slot/);
    await open(7);
    await refused([5, 8, '{m}a', dump], /invalid migration_session_key/);
    await refused([9, 7, '{m}a', dump, '{m}b', 'junk'], /DUMP payload/);
    await refused([9, 7, '{m}a', dump, 'other', dump], /CROSSSLOT/);
    await refused([9, 7, '{m}a', dump, '{m}b'], /wrong number/);
    assert.equal(await target.call('DBSIZE'), 0);
    await refused([1798146000000000, 7, '{m}a', dump], /^\w*Error: ERR .*term/);
    assert.equal(await target.call('RAFT.IMPORT', 5, 7, '{m}a', dump), 'OK');
    assert.equal(await target.call('RAFT.IMPORT', 5, 7, '{m}a', dump, '{m}b', dump, '{m}b', dump), 'OK');
    await open(7);
    await restart(target);
    await refused([4, 7, '{m}c', dump], /invalid term/);
    await replace(AROUND, [[SLOT, SLOT, STABLE, 0]]);
    assert.deepEqual(await target.call('LRANGE', '{m}b', 0, -1), ['x', 'y']);
    assert.equal(await target.call('DBSIZE'), 2);
  });

  it('refuses a topology that cannot be, and every other way to change one', async () => {
    const before = await source.call('CLUSTER', 'NODES');
    for (const [ours, theirs, message] of [
      [[[0, 9, STABLE, 0]], [[9, 9, STABLE, 0]], /slot 9 is stable twice/],
      [[[0, 9, STABLE, 0]], [[9, 9, IMPORTING, 0]], /slot 9 is both stable and moving/],
      [[[9, 9, MIGRATING, 0]], [], /slot 9 needs one migrating group and another importing/],
      [
        [
          [9, 9, MIGRATING, 0],
          [9, 9, IMPORTING, 0],
        ],
        [],
        /slot 9 needs one/,
      ],
      [[[9, 9, 4, 0]], [], /invalid range type 4/],
    ]) {
      await assert.rejects(source.call(...(await replacement(ours, theirs))), message);
    }
    const [own, other] = [await described(source, []), await described(target, [])];
    await assert.rejects(source.call('RAFT.SHARDGROUP', 'REPLACE', 1, ...other), /is not among them/);
    await assert.rejects(source.call('RAFT.SHARDGROUP', 'REPLACE', 2, ...own, ...own), /named twice/);
    await assert.rejects(source.call('RAFT.SHARDGROUP', 'REPLACE', 2, ...own), /wrong number/);
    await assert.rejects(source.call('RAFT.SHARDGROUP', 'REPLACE', 1, ...own, 'extra'), /wrong number/);
    await refuses(source, 'CLUSTER DELSLOTS 1', /external-sharding/);
    await refuses(source, `CLUSTER MEET ${target.host} ${target.port}`, /external-sharding/);
    for (const slots of ['5-4', '16384', '1,', 'x']) await refuses(source, `RAFT.SCAN 0 ${slots}`, /parse slots/);
    assert.equal(await source.call('CLUSTER', 'NODES'), before);
  });
});
