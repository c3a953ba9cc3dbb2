// On real processes: a group that is added later is no way in with an old password.
import assert from 'node:assert/strict';
import { succeeds } from '../../support/clients/cluster-cli.js';
import { keyInGroup, useSandbox } from '../../support/nodes/processes.js';

const OPTIONS = { sharding: 'yes', 'cluster-proxy': 'yes', 'cluster-password': 'for-nodes' };
const KEYS = [keyInGroup(0, 2), keyInGroup(1, 2)];

describe('a group that add-group has added, with cluster-proxy', () => {
  const sandbox = useSandbox({ shared: true });
  let a, b, added;

  const as = (node, password, ...commands) =>
    sandbox()
      .connect(node)
      .pipeline([['AUTH', password], ...commands])
      .then((replies) => replies.map((reply) => reply?.message?.split(' ')[0] ?? reply));

  before(async () => {
    [[[a], [b]], added] = await Promise.all([sandbox().startCluster(2, 1, OPTIONS), sandbox().startNode(OPTIONS)]);
    await a.call('MSET', KEYS[0], 'kept', KEYS[1], 'kept');
    await a.call('ACL', 'SETUSER', 'default', '>first');
    await succeeds('add-group', a, added, '--password', 'for-nodes');
  });

  it("gets a change of the default user's password", async () => {
    assert.deepEqual(await as(added, 'first', ['MGET', ...KEYS]), ['OK', ['kept', 'kept']]);
    assert.deepEqual(await as(a, 'first', ['ACL', 'SETUSER', 'default', 'resetpass', '>second']), ['OK', 'OK']);
    for (const node of [a, b, added]) {
      assert.deepEqual(await as(node, 'first', ['GET', KEYS[1]]), ['WRONGPASS', 'NOAUTH']);
      assert.deepEqual(await as(node, 'second', ['MGET', ...KEYS]), ['OK', ['kept', 'kept']]);
    }
  });

  it("opens no other group's keys with a password that it alone still takes", async () => {
    for (const node of [a, b])
      await as(node, 'for-nodes', ['ASKING'], ['ACL', 'SETUSER', 'default', 'resetpass', '>third']);
    const attempts = [...KEYS.map((key) => ['GET', key]), ...KEYS.map((key) => ['SET', key, 'lost']), ['FLUSHALL']];
    assert.deepEqual(await as(added, 'second', ...attempts), ['OK', ...attempts.map(() => 'NOAUTH')]);
    assert.deepEqual(await as(a, 'third', ['MGET', ...KEYS]), ['OK', ['kept', 'kept']]);
  });
});
