import assert from 'node:assert/strict';
import { drain, listenedTo } from '../../support/nodes/data-node.js';

describe('keyspace events', () => {
  it('tell of keys that are swept or evicted', () => {
    const { node, events } = listenedTo({ maxmemoryPolicy: 'allkeys-random' });
    node.run('SET', 'brief', 'v', 'PX', 1);
    node.run('SET', 'lasting', 'v');
    events.length = 0;
    node.nowMs += 2;
    node.settings.maxmemory = 1;
    node.sweep();
    assert.deepEqual(events, ['x expired brief', 'e evicted lasting']);
  });

  it("tell of a miss but of no expiry when a follower's read hides a key", () => {
    const { node, events } = listenedTo();
    node.run('SET', 'k', 'v', 'PX', 1);
    events.length = 0;
    node.nowMs += 2;
    node.read('GET', 'k');
    assert.deepEqual(events, ['m keymiss k']);
  });

  it('tell of new keys after a flush, and of none that a snapshot brings', () => {
    const { node, events } = listenedTo();
    node.run('SET', 'k', 'v');
    const chunks = drain(node.keyspace.openCursor());
    node.run('FLUSHALL');
    node.run('DBSIZE');
    events.length = 0;
    for (const chunk of chunks) node.keyspace.loadChunk(chunk);
    node.run('SET', 'other', 'v');
    assert.deepEqual(events, ['n new other', '$ set other']);
  });
});
