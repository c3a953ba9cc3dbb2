import assert from 'node:assert/strict';
import { readLocally } from '../../support/nodes/in-process.js';
import { findLeader, useSandbox, waitFor, waitForGroup } from '../../support/nodes/processes.js';
import { setDefaultElectionTimeout } from '../../support/nodes/timeouts.js';

describe('a group under load', () => {
  const sandbox = useSandbox({ shared: true });
  let group;

  before(async () => {
    group = await sandbox().startGroup(3);
  });

  /** Clients that send pipelines of INCR and follow -MOVED. */
  function startCounting(key, first) {
    const tally = { values: [], errors: [], inDoubt: 0 };
    const batch = Array(8).fill(['INCR', key]);
    let isRunning = true;
    const workers = Array.from({ length: 6 }, async () => {
      let client = sandbox().connect(first);
      while (isRunning) {
        let next;
        const replies = await client.pipeline(batch).catch(async () => {
          tally.inDoubt += batch.length;
          next = await findLeader(group);
          return [];
        });
        for (const reply of replies) {
          if (typeof reply === 'number') tally.values.push(reply);
          else if (reply.message.startsWith('MOVED ')) next = group.find(({ addr }) => reply.message.endsWith(addr));
          else tally.errors.push(reply.message);
        }
        if (!next) continue;
        client.close();
        client = sandbox().connect(next);
      }
    });
    const progress = () => {
      const goal = tally.values.length + 300;
      return waitFor(() => tally.values.length > goal);
    };
    const stop = async () => {
      isRunning = false;
      await Promise.all(workers);
      return tally;
    };
    return { progress, stop };
  }

  it('gives no error but -MOVED, and counts each INCR once, when SIGTERM stops leader after leader', async () => {
    const load = startCounting('term', await findLeader(group));
    for (let round = 0; round < 2; round++) {
      await load.progress();
      const leader = await findLeader(group);
      assert.deepEqual(await leader.stop(), { code: 0, signal: null });
      await load.progress();
      await leader.start();
      await waitForGroup(group);
    }
    const { values, errors, inDoubt } = await load.stop();
    assert.deepEqual({ errors, inDoubt }, { errors: [], inDoubt: 0 });
    assert.equal(new Set(values).size, values.length);
    assert.equal(await (await findLeader(group)).call('GET', 'term'), `${values.length}`);
  });

  it('applies no INCR that got a retryable error when a paused leader is deposed', async () => {
    const leader = await findLeader(group);
    const load = startCounting('pause', leader);
    await load.progress();
    leader.pause();
    const next = await findLeader(group.filter((node) => node !== leader));
    await next.call('SET', 'elsewhere', 1);
    leader.resume();
    await load.progress();
    const { values, errors, inDoubt } = await load.stop();
    const unknown = inDoubt + errors.filter((error) => error.startsWith('TIMEOUT ')).length;
    const total = Number(await (await findLeader(group)).call('GET', 'pause'));
    assert.equal(new Set(values).size, values.length);
    assert.ok(total >= values.length && total <= values.length + unknown, `${total} for ${values.length}+${unknown}`);
  });

  const terms = () => Promise.all(group.map(async (node) => (await node.info('raft')).raft_current_term));

  it('holds no election while clients saturate it, nor for the FLUSHALL of all that they wrote', async () => {
    await setDefaultElectionTimeout(group);
    const leader = await findLeader(group);
    await waitFor(async () => new Set(await terms()).size === 1);
    const before = await terms();
    const flood = async (id) => {
      const client = sandbox().connect(leader);
      for (let round = 0; round < 10; round++) {
        const replies = await client.pipeline(
          Array.from({ length: 2000 }, (_, i) => ['SET', `${id}:${round}:${i}`, i]),
        );
        assert.deepEqual(new Set(replies), new Set(['OK']));
      }
    };
    await Promise.all(Array.from({ length: 20 }, (_, id) => flood(id)));
    const client = sandbox().connect(leader);
    assert.ok((await client.call('DBSIZE')) >= 400_000);
    assert.equal(await client.call('FLUSHALL'), 'OK');
    for (const node of group) await waitFor(async () => (await readLocally(node, 'DBSIZE')) === 0);
    assert.deepEqual(await terms(), before);
  });

  it('holds no election for a value of 100 MB', async () => {
    await setDefaultElectionTimeout(group);
    const leader = await findLeader(group);
    const before = await terms();
    const value = Buffer.alloc(100 * 2 ** 20, 'large');
    const client = sandbox().connect(leader, { buffers: true });
    await client.call('SET', 'large', value);
    assert.ok(value.equals(await client.call('GET', 'large')));
    for (const node of group) await waitFor(async () => (await readLocally(node, 'STRLEN', 'large')) === value.length);
    assert.deepEqual(await terms(), before);
  });
});
