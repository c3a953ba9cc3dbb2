import assert from 'node:assert/strict';
import { Redis } from 'ioredis';
import { slotConfigOf } from '#src/local/layout.js';
import { formCluster, freePort, keyInGroup, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { RELEASE, Release } from '../../support/upgrade/release.js';

const OPTIONS = { sharding: 'yes', 'cluster-password': 'for-nodes', 'notify-keyspace-events': 'E$' };
const [OLD_KEY, NEW_KEY] = [keyInGroup(0, 2), keyInGroup(1, 2)];
const EVENTS = '__keyevent@0__:set';

describe(`published messages between ${RELEASE} and this version`, () => {
  const sandbox = useSandbox();
  const subscribers = [];
  afterEach(() => {
    for (const subscriber of subscribers.splice(0)) subscriber.disconnect();
  });

  async function listen({ host, port }) {
    const subscriber = new Redis({ host, port });
    const heard = [];
    subscribers.push(subscriber);
    for (const kind of ['message', 'smessage']) subscriber.on(kind, (_, text) => heard.push(text));
    await subscriber.subscribe('news', EVENTS);
    await subscriber.ssubscribe(OLD_KEY);
    return heard;
  }

  it("reach both, once, and the release's subscribers hear no other group's notifications", async function () {
    const release = Release.require(this);
    const standalone = { host: '127.0.0.1', port: await freePort() };
    const plan = (number, more) => sandbox().planNode({ ...OPTIONS, 'slot-config': slotConfigOf(number, 2), ...more });
    const [old, current] = [await plan(1), await plan(2, { 'standalone-port': standalone.port })];
    await Promise.all([release.start(old), current.start()]);
    await formCluster([[old], [current]]);
    await waitFor(async () => (await current.info('raft')).raft_feature_level === '2');
    const [onOld, onStandalone] = [await listen(old), await listen(standalone)];

    const replies = await sandbox()
      .connect(standalone)
      .pipeline([
        ['MULTI'],
        ['SET', NEW_KEY, 'v'],
        ['PUBLISH', 'news', 'logged'],
        ['EXEC'],
        ['PUBLISH', 'news', 'plain'],
        ['SPUBLISH', OLD_KEY, 'sharded'],
        ['PUBSUB', 'NUMSUB', 'news'],
      ]);
    assert.deepEqual(replies.slice(3), [['OK', 1], 1, 1, ['news', 1]]);
    await waitFor(() => onOld.includes('sharded'));
    assert.equal(await old.call('PUBLISH', 'news', 'from the release'), 1);
    await waitFor(() => onOld.length >= 4 && onStandalone.length >= 5);
    assert.deepEqual(onOld, ['logged', 'plain', 'sharded', 'from the release']);
    assert.deepEqual(onStandalone, [NEW_KEY, ...onOld]);
  });
});
