import assert from 'node:assert/strict';
import { slotOf } from '../../support/generators/keys.js';
import { parseReply, plain } from '../../support/nodes/data-node.js';
import { refuses, requests, transcript, useNodes, waitForField } from '../../support/nodes/in-process.js';
import { waitFor } from '../../support/nodes/processes.js';

const fieldsOf = (list) => Object.fromEntries(list.flatMap((name, i) => (i % 2 === 0 ? [[name, list[i + 1]]] : [])));

describe("a node's figures", () => {
  const nodes = useNodes();

  it('keep the peak of memory after the keys have gone, and agree with each other', async () => {
    const [node] = await nodes().group(1);
    await node.call('SETRANGE', 'large', 1_000_000, 'x');
    const { used_memory: peak } = await node.info('memory');
    await transcript(node, 'DEL large', 'SET small 1');
    const info = await node.info('memory');
    const stats = fieldsOf(await node.call('MEMORY', 'STATS'));
    assert.ok(peak > 1_000_000 && info.used_memory < 1000);
    assert.deepEqual([info.used_memory_peak, stats['peak.allocated']], [peak, Number(peak)]);
    assert.equal(info.mem_fragmentation_ratio, (info.used_memory_rss / info.used_memory).toFixed(2));
    assert.deepEqual([stats['keys.count'], stats['dataset.bytes']], [1, await node.call('MEMORY', 'USAGE', 'small')]);
    assert.match(await node.call('MEMORY', 'MALLOC-STATS'), /^heap old_space: used [1-9]/m);

    assert.match(await node.call('MEMORY', 'DOCTOR'), /^Nothing is wrong/);
    await node.call('CONFIG', 'SET', 'maxmemory', info.used_memory);
    assert.match(await node.call('MEMORY', 'DOCTOR'), /^\* Keys and values take (\d+B) of \1\./);
  });

  it('count clients by what they do, and refusals by their reason', async () => {
    const [node] = await nodes().group(1);
    for (const command of ['SUBSCRIBE c', 'WATCH a b', 'WATCH b', 'BLPOP x y z 0', 'BLPOP x 1000'])
      (await nodes().socket(node)).write(requests(command));
    const expected = { pubsub_clients: 1, watching_clients: 2, total_watched_keys: 2, total_blocking_keys: 3 };
    for (const [field, value] of Object.entries({ ...expected, clients_in_timeout_table: 1 }))
      await waitForField(node, field, value);
    await transcript(node, 'ACL SETUSER u on >p +get', 'AUTH u wrong', 'AUTH u p', 'GET k', 'GET k', 'PING');
    const denials = async () => Object.entries(await node.info('stats')).filter(([name]) => name.startsWith('acl_'));
    assert.equal((await denials()).map(([, count]) => count).join(), '1,1,2,0');
    await node.call('CONFIG', 'RESETSTAT');
    assert.equal((await denials()).map(([, count]) => count).join(), '0,0,0,0');
  });

  it('time commands only while latency-tracking is on, also in transactions and scripts', async () => {
    const [node] = await nodes().group(1, { 'latency-tracking-info-percentiles': '0 100' });
    await transcript(node, 'GET k', 'MULTI', 'GET k', 'EXEC', 'EVAL redis.call("get","k") 0');
    assert.match((await node.info('latencystats')).latency_percentiles_usec_get, /^p0=[\d.]+,p100=[\d.]+$/);
    await transcript(node, 'CONFIG SET latency-tracking no', 'GET k');
    assert.equal(fieldsOf((await node.call('LATENCY', 'HISTOGRAM', 'GET'))[1]).calls, 3);
    assert.deepEqual(await node.info('latencystats'), {});
  });

  it('give each slot its size in all databases, measured in slices or at once', async () => {
    const [node] = await nodes().group(1, { 'cluster-slot-stats-enabled': 'mem' });
    const keys = Array.from({ length: 5000 }, (_, i) => `{${i % 2 ? 'a' : 'b'}}${10_000 + i}`);
    await node.call('MSET', ...keys.flatMap((key) => [key, 'v']), 'c', 'v'.repeat(500_000));
    assert.equal(await node.call('MOVE', keys[1], 1), 1);
    const [short, long] = await Promise.all([keys[0], 'c'].map((key) => node.call('MEMORY', 'USAGE', key)));
    const row = (key, count, bytes) => [slotOf(key), ['key-count', count, 'memory-bytes', bytes]];
    const expected = [row('c', 1, long), row('b', 2500, 2500 * short), row('a', 2500, 2500 * short)];
    const request = 'CLUSTER SLOT-STATS ORDERBY memory-bytes LIMIT 3';
    assert.deepEqual(await node.call(...request.split(' ')), expected);
    const inTransaction = await transcript(node, 'MULTI', request, 'EXEC');
    assert.deepEqual(plain(parseReply(inTransaction, '+OK\r\n+QUEUED\r\n'.length)), [expected]);
    assert.match(await transcript(node, 'HELLO 3', request), /\n%2\r\n\$9\r\nkey-count/);
  });

  it("count a slot's traffic once, only while asked to, and anew when the slot comes back", async () => {
    const [node] = await nodes().group(1, { sharding: 'yes' });
    const traffic = async () => (await node.call('CLUSTER', 'SLOT-STATS', 'SLOTSRANGE', 3300, 3300))[0][1].slice(2);
    const expect = (input, output) => ['network-bytes-in', input, 'network-bytes-out', output];
    const script = 'EVAL return(redis.call("get","b")) 1 b';
    await transcript(node, 'GET b', 'CONFIG SET cluster-slot-stats-enabled net', 'MULTI', 'GET b', script, 'EXEC');
    assert.deepEqual(await traffic(), expect(requests('GET b', script).length, 2 * '$-1\r\n'.length));
    await transcript(node, 'CLUSTER DELSLOTS 3300', 'CLUSTER ADDSLOTS 3300');
    assert.deepEqual(await traffic(), expect(0, 0));
  });

  it('name the hot key among many cold ones', async () => {
    const [node] = await nodes().group(1);
    const reads = Array.from({ length: 3000 }, (_, i) => `GET ${i % 10 === 0 ? 'hot' : `cold${i}`}`);
    await transcript(node, 'HOTKEYS START METRICS 1 NET COUNT 1', ...reads);
    const [report] = await node.call('HOTKEYS', 'GET');
    assert.deepEqual(fieldsOf(report)['by-net-bytes'], ['hot', 300 * (requests('GET hot').length + '$-1\r\n'.length)]);
  });

  it('list the links of a group, and hand leadership over on FAILOVER', async () => {
    const [leader, follower, other] = await nodes().group(3);
    const [id, otherId] = await Promise.all([follower, other].map((node) => node.call('CLUSTER', 'MYID')));
    await waitForField(leader, 'cluster_connections', 8);
    const links = (await leader.call('CLUSTER', 'LINKS')).map(fieldsOf);
    const expected = [id, otherId].flatMap((each) => ['from', 'from', 'to', 'to'].map((way) => `${each} ${way}`));
    assert.deepEqual(links.map(({ node, direction }) => `${node} ${direction}`).sort(), expected.sort());
    assert.equal(await follower.call('CLUSTER', 'MYSHARDID'), await leader.call('CLUSTER', 'MYSHARDID'));

    await refuses(follower, 'FAILOVER', /not valid when server is a replica/);
    await refuses(leader, 'FAILOVER ABORT', /No failover in progress/);
    await refuses(leader, 'FAILOVER TIMEOUT 1', /TIMEOUT cannot be less/);
    await refuses(leader, `FAILOVER TO ${leader.host} ${leader.port}`, /is not a replica/);
    await refuses(leader, `FAILOVER TO ${follower.host} ${follower.port} FORCE`, /could lose acknowledged writes/);
    assert.equal(await leader.call('FAILOVER', 'TO', follower.host, follower.port), 'OK');
    await waitFor(async () => (await follower.info('raft')).raft_role === 'leader');
  });

  it('has no modules, and says why it refuses what is internal to Redis', async () => {
    const node = await nodes().start();
    assert.deepEqual(await node.call('MODULE', 'LIST'), []);
    await refuses(node, 'MODULE LOAD x.so', /cannot load modules; FUNCTION LOAD/);
    await refuses(node, 'CLUSTER SYNCSLOTS CONF a b', /internal to Redis. CLUSTER MIGRATION IMPORT/);
    assert.match(await node.call('LOLWUT', 9, 1), /\(_\)\(_\)\(_\)\n~{9}\n\nshardraft .* Redis ver\. /);
  });
});
