import assert from 'node:assert/strict';
import { readLocally, refuses, requests, useNodes, waitForField } from '../../support/nodes/in-process.js';
import { freshSlot, linkedGroups, storeEveryType } from '../../support/nodes/linked-groups.js';
import { waitFor } from '../../support/nodes/processes.js';
import { migrateTo, moveSlots, movesEnded, movesOf, redirectOf } from '../../support/nodes/slot-moves.js';

const migrateSlots = (...words) => ['CLUSTER', 'MIGRATESLOTS', ...words];

describe('an atomic move', () => {
  const nodes = useNodes({ shared: true });
  let source, sourceFollower, target, targetFollower, third;

  before(async () => {
    [[source, sourceFollower], [target, targetFollower], [third]] = await linkedGroups(nodes(), [2, 2, 1]);
  });

  it('carries every type with its TTL, to the followers too, and leaves other slots alone', async () => {
    const [{ slot, key }, other] = [freshSlot(), freshSlot()];
    const { keys, reads, expected } = await storeEveryType(nodes().connect(source, { buffers: true }), key);
    await source.call('SET', other.key('a'), 'stays');
    const sizes = () => Promise.all([source, target].map((node) => node.call('DBSIZE')));
    const before = await sizes();
    await moveSlots(source, target, slot);
    assert.deepEqual(await nodes().connect(target, { buffers: true }).pipeline(reads), expected);
    assert.deepEqual(await sizes(), [before[0] - keys.length, before[1] + keys.length]);
    assert.equal(await source.call('GET', other.key('a')), 'stays');
    await waitFor(async () => (await readLocally(targetFollower, 'EXISTS', ...keys)) === keys.length);
    for (const node of [source, sourceFollower, targetFollower, third]) {
      await waitFor(async () => (await redirectOf(node, key('a'))) === `MOVED ${slot} ${target.addr}`);
    }
  });

  it('is listed on both sides, with what it sent', async () => {
    const { slot, key } = freshSlot();
    await source.call('MSET', key('a'), 'x'.repeat(5000), key('b'), 2);
    const exported = await moveSlots(source, target, slot);
    const [imported] = await movesOf(target);
    assert.match(exported.name, /^[0-9a-f]{40}$/);
    for (const [move, operation] of [
      [exported, 'EXPORT'],
      [imported, 'IMPORT'],
    ]) {
      const { create_time, last_update_time, bytes_sent, ...rest } = move;
      assert.deepEqual(rest, {
        name: exported.name,
        operation,
        slot_ranges: `${slot}-${slot}`,
        target_node: target.id,
        source_node: source.id,
        state: 'success',
        message: '',
        keys_sent: 2,
      });
      assert.ok(bytes_sent > 5000 && create_time > 0 && last_update_time >= create_time, JSON.stringify(move));
    }
  });

  it('takes a list of slots or of ranges, at a follower too', async () => {
    assert.equal(await sourceFollower.call(...migrateTo(target, 'SLOTS', 3, 1, 2, 5)), 'OK');
    assert.equal((await movesEnded(sourceFollower)).slot_ranges, '1-3 5-5');
    assert.equal(await source.call(...migrateTo(target, 'SLOTSRANGE', 10, 12, 6, 7)), 'OK');
    await movesEnded(source);
    const ranges = (await target.call('CLUSTER', 'SLOTS')).filter(
      ([start, , [, port]]) => start < 20 && port === target.port,
    );
    assert.deepEqual(
      ranges.map(([start, end]) => `${start}-${end}`),
      ['1-3', '5-7', '10-12'],
    );
  });

  it('goes to two groups with one CLUSTER MIGRATESLOTS', async () => {
    const parts = [target, third].map((node) => ({ node, ...freshSlot() }));
    for (const { key, node } of parts) await source.call('SET', key('a'), node.addr);
    const words = parts.flatMap(({ slot, node }) => ['SLOTSRANGE', slot, slot, 'NODE', node.id]);
    assert.equal(await source.call(...migrateSlots(...words)), 'OK');
    await movesEnded(source);
    for (const { key, node } of parts) assert.equal(await node.call('GET', key('a')), node.addr);
  });

  it('brings no old key back when a slot goes round and returns', async () => {
    const { slot, key } = freshSlot();
    await source.call('MSET', key('deleted'), 1, key('changed'), 1);
    await moveSlots(source, target, slot);
    await target.call('DEL', key('deleted'));
    await moveSlots(target, third, slot);
    await third.call('INCR', key('changed'));
    await moveSlots(third, source, slot);
    assert.deepEqual(await source.call('MGET', key('deleted'), key('changed')), [null, '2']);
  });

  it('tells blocked clients, watchers and sharded subscribers', async () => {
    const { slot, key } = freshSlot();
    const moved = `MOVED ${slot} ${target.addr}`;
    const blocked = refuses(source, ['BLPOP', key('list'), 0], moved);
    const watcher = nodes().connect(source);
    await watcher.call('WATCH', key('a'));
    await watcher.pipeline([['MULTI'], ['SET', key('a'), 1]]);
    const subscriber = await nodes().socket(source);
    let heard = '';
    subscriber.on('data', (bytes) => (heard += bytes)).write(requests(['SSUBSCRIBE', key('channel')]));
    await waitFor(() => heard.includes('ssubscribe'));
    await waitForField(source, 'blocked_clients', 1);
    await moveSlots(source, target, slot);
    await blocked;
    await assert.rejects(watcher.call('EXEC'), { message: moved });
    await waitFor(() => heard.includes('sunsubscribe'));
    assert.equal(await target.call('EXISTS', key('a')), 0);
  });

  it('fails if the target has no room, and the source keeps the slot', async () => {
    const { slot, key } = freshSlot();
    await source.call('SET', key('a'), 'kept');
    await third.call('CONFIG', 'SET', 'maxmemory', 1);
    await source.call(...migrateTo(third, 'SLOTS', slot));
    const { state, message } = await movesEnded(source);
    await third.call('CONFIG', 'SET', 'maxmemory', 0);
    assert.deepEqual([state, message], ['failed', 'OOM the target shardgroup has no room within its maxmemory']);
    assert.equal(await source.call('GET', key('a')), 'kept');
    await moveSlots(source, third, slot);
  });

  it('is refused with its cause, and nothing changes', async () => {
    const [stranger] = await nodes().group(1, { sharding: 'yes', 'slot-config': '' });
    const { slot: gone } = freshSlot();
    await moveSlots(source, target, gone);

    const cases = [
      [migrateTo(target, 'SLOTS', 100, gone), RegExp(`^ERR This shardgroup does not own slots? ${gone}$`)],
      [migrateTo(target, 'SLOTS', 16384), 'ERR Invalid or out of range slot'],
      [migrateTo(target, 'SLOTS', -1), 'ERR Invalid or out of range slot'],
      [migrateTo(target, 'SLOTS', 'x'), 'ERR Invalid or out of range slot'],
      [migrateTo(target, 'SLOTS'), 'ERR No slot is named'],
      [migrateTo(target, 'SLOTS', 100, 100), 'ERR Slot 100 specified multiple times'],
      [migrateTo(target, 'SLOTSRANGE', 100, 105, 105, 106), 'ERR Slot 105 specified multiple times'],
      [migrateTo(target, 'SLOTSRANGE', 100, 101, 102), "ERR The range that starts at '102' has no end"],
      [migrateTo(target, 'SLOTSRANGE', 101, 100), 'ERR start slot number 101 is greater than end slot number 100'],
      [migrateTo(target, 'COPY', 'SLOTS', 100), 'ERR Slots are moved, and cannot be copied'],
      [
        migrateTo(targetFollower, 'SLOTS', 100),
        `ERR The target ${targetFollower.addr} is a follower; name its group's leader`,
      ],
      [migrateTo(source, 'SLOTS', 100), 'ERR The target is in this same shardgroup'],
      [migrateTo(sourceFollower, 'SLOTS', 100), 'ERR The target is in this same shardgroup'],
      [migrateTo(stranger, 'SLOTS', 100), /^ERR The target \S+ is not a node of any linked shardgroup/],
      [migrateTo(await nodes().plan(), 'SLOTS', 100), /^ERR The target .* or does not answer$/],
      [['MIGRATE', target.host, target.port, 'key', 0, 0, 'SLOTS', 100], /must be set to the empty string$/],
      [
        ['MIGRATE', target.host, target.port, '', 1, 0, 'SLOTS', 100],
        'ERR Slots move with all their databases, so the database must be 0',
      ],
      [migrateSlots('SLOTSRANGE', 100, 100, 'NODE', 'f'.repeat(40)), `ERR Unknown node ${'f'.repeat(40)}`],
      [migrateSlots('SLOTSRANGE', 100, 100, 'NODE', targetFollower.id), /is a follower/],
      [migrateSlots('SLOTSRANGE', 100, 100, 'NODE', source.id), 'ERR The target is in this same shardgroup'],
      [migrateSlots('SLOTSRANGE', 100, 'NODE', target.id), /has no end$/],
      [migrateSlots('SLOTSRANGE', 100, 100), 'ERR syntax error'],
      [
        migrateSlots('SLOTSRANGE', 100, 100, 'NODE', target.id, 'SLOTSRANGE', 100, 100, 'NODE', third.id),
        /multiple times$/,
      ],
      [
        migrateSlots('SLOTSRANGE', 100, 100, 'NODE', target.id, 'SLOTSRANGE', gone, gone, 'NODE', third.id),
        /does not own/,
      ],
      ['CLUSTER CANCELSLOTMIGRATIONS', 'ERR No migrations ongoing'],
    ];
    const [before, moves] = [await source.call('CLUSTER', 'SLOTS'), await movesOf(source)];
    for (const [command, message] of cases) await refuses(source, command, message);
    assert.deepEqual(await movesOf(source), moves);
    assert.deepEqual(await source.call('CLUSTER', 'SLOTS'), before);
  });
});

describe('an atomic move whose target is down', () => {
  const nodes = useNodes();
  let source, target, slot, key;

  beforeEach(async () => {
    // The election timeout is also the pause between a move's tries, and a group of one holds no elections.
    [[source], [target]] = await linkedGroups(nodes(), [1, 1], { 'election-timeout': 1000 });
    ({ slot, key } = freshSlot());
    await source.call('SET', key('a'), 1);
    await target.halt();
  });

  it('serves the slot, refuses to move it twice, and ends when the target is back', async () => {
    await source.call(...migrateTo(target, 'SLOTS', slot));
    assert.equal(await source.call('CLUSTER', 'MTASKS'), 1);
    assert.equal((await movesOf(source))[0].state, 'copying');
    await refuses(source, migrateTo(target, 'SLOTS', slot), /^ERR A move of slots? \d+ is already under way$/);
    for (const command of [
      ['CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.id],
      ['CLUSTER', 'SETSLOT', slot, 'NODE', target.id],
      ['CLUSTER', 'SETSLOT', slot, 'STABLE'],
      migrateTo(target, 'KEYS', key('a')),
    ]) {
      await refuses(source, command, `ERR Slot ${slot} is already moving`);
    }
    assert.equal(await source.call('INCR', key('a')), 2);
    await target.start();
    assert.equal((await movesEnded(source)).state, 'success');
    assert.equal(await target.call('GET', key('a')), '2');
  });

  it('can be cancelled, and started again', async () => {
    await source.call(...migrateTo(target, 'SLOTS', slot));
    assert.equal(await source.call('CLUSTER', 'CANCELSLOTMIGRATIONS'), 'OK');
    assert.equal((await movesEnded(source)).state, 'cancelled');
    await target.start();
    assert.equal(await source.call('INCR', key('a')), 2);
    await moveSlots(source, target, slot);
    assert.equal(await target.call('GET', key('a')), '2');
  });

  it('fails when its timeout passes', async () => {
    await source.call('MIGRATE', target.host, target.port, '', 0, 50, 'SLOTS', slot);
    const { state, message } = await movesEnded(source);
    assert.deepEqual([state, message], ['failed', 'its timeout passed']);
    assert.equal(await source.call('GET', key('a')), '1');
  });

  it('goes on after the source restarts', async () => {
    await source.call(...migrateTo(target, 'SLOTS', slot));
    await source.halt();
    await Promise.all([source.start(), target.start()]);
    assert.equal((await movesEnded(source)).state, 'success');
    assert.equal(await target.call('GET', key('a')), '1');
  });
});
