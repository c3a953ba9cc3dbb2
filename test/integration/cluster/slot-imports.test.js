import assert from 'node:assert/strict';
import { refuses, transcript, useNodes } from '../../support/nodes/in-process.js';
import { freshSlot, linkedGroups } from '../../support/nodes/linked-groups.js';
import { waitFor } from '../../support/nodes/processes.js';
import { countIn, movesEnded } from '../../support/nodes/slot-moves.js';

const fieldsOf = (list) => Object.fromEntries(list.flatMap((name, i) => (i % 2 === 0 ? [[name, list[i + 1]]] : [])));
const statusOf = async (node, id) => fieldsOf((await node.call('CLUSTER', 'MIGRATION', 'STATUS', 'ID', id))[0]);

describe("Redis's commands for moving and dropping whole slots", () => {
  const nodes = useNodes({ shared: true });
  let [source, target, follower] = [];

  before(async () => {
    [[source], [target, follower]] = await linkedGroups(nodes(), [1, 2]);
  });

  it('imports slots from any node of the target, and shows the move on both sides', async () => {
    const { slot, key } = freshSlot();
    await source.call('SET', key('k'), 'v');
    const id = await follower.call('CLUSTER', 'MIGRATION', 'IMPORT', slot, slot);
    assert.equal((await statusOf(target, id)).id, id);
    await movesEnded(source);
    assert.equal(await target.call('GET', key('k')), 'v');
    for (const [node, operation] of [
      [source, 'migrate'],
      [target, 'import'],
    ]) {
      const { create_time, start_time, end_time, ...status } = await statusOf(node, id);
      const move = { id, slots: `${slot}-${slot}`, source: source.id, dest: target.id, operation };
      assert.deepEqual(status, { ...move, state: 'completed', last_error: '', retries: -1, write_pause_ms: -1 });
      assert.ok(Math.abs(create_time - Date.now()) < 600_000 && start_time <= end_time);
    }
    assert.equal(await target.call('CLUSTER', 'MIGRATION', 'CANCEL', 'ID', id), 0);
    await refuses(target, `CLUSTER MIGRATION IMPORT ${slot} ${slot + 1}`, /different source nodes/);
    await refuses(source, `HOTKEYS START METRICS 1 CPU SLOTS 1 ${slot}`, /not handled by this node/);
    assert.deepEqual(await source.call('CLUSTER', 'SLOT-STATS', 'SLOTSRANGE', slot, slot), []);
    await target.call('FLUSHALL');
  });

  it('says why an import cannot begin, and trims the stray keys that were in its way', async () => {
    const { slot, key } = freshSlot();
    await source.call('CLUSTER', 'DELSLOTS', slot);
    await waitFor(() => target.call('CLUSTER', 'ADDSLOTS', slot));
    await target.call('SET', key('old'), 'v');
    await refuses(target, `TRIMSLOTS RANGES 1 ${slot} ${slot}`, /is served by this node/);
    await target.call('CLUSTER', 'DELSLOTS', slot);
    await refuses(target, `CLUSTER MIGRATION IMPORT ${slot} ${slot}`, /slot has no owner/);
    await waitFor(() => source.call('CLUSTER', 'ADDSLOTS', slot));
    await waitFor(() => refuses(target, `GET ${key('old')}`, /^MOVED/).then(() => true));

    await refuses(target, `CLUSTER MIGRATION IMPORT ${slot} ${slot}`, /The move has ended: the target has keys/);
    await target.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', source.id);
    await refuses(target, `TRIMSLOTS RANGES 1 ${slot} ${slot}`, /is moving to this node/);
    await target.call('CLUSTER', 'SETSLOT', slot, 'STABLE');
    assert.equal(await target.call('TRIMSLOTS', 'RANGES', 1, slot, slot), 'OK');
    assert.equal(await countIn(target, slot), 0);
    await target.call('CLUSTER', 'MIGRATION', 'IMPORT', slot, slot);
    assert.equal((await movesEnded(source)).state, 'success');
  });

  it('gives all slots up only without keys, also in a transaction', async () => {
    const [node] = await nodes().group(1, { sharding: 'yes' });
    const replies = await transcript(
      node,
      'SET k v',
      'CLUSTER FLUSHSLOTS',
      'MULTI',
      'DEL k',
      'CLUSTER FLUSHSLOTS',
      'EXEC',
    );
    assert.match(replies, /^\+OK\r\n-ERR DB must be empty.*\*2\r\n:1\r\n\+OK\r\n$/s);
    assert.deepEqual(await node.call('CLUSTER', 'SLOTS'), []);
    await transcript(node, 'CLUSTER ADDSLOTS 1 2', 'CLUSTER FLUSHSLOTS');
    assert.deepEqual(await node.call('CLUSTER', 'SLOTS'), []);
  });
});
