import assert from 'node:assert/strict';
import { startMonitor } from '../../support/clients/monitor.js';
import { transcript } from '../../support/nodes/in-process.js';
import { callOnce, readFields, waitFor } from '../../support/nodes/processes.js';
import { useBesideRedis } from '../../support/redis/beside-redis.js';
import { REDIS } from '../../support/redis/servers.js';

/** Each row is one connection's commands, with `;` between them. Redis answers a wrong `AUTH` only if it comes first. */
// biome-ignore format: one topic a row
const WORKLOADS = {
  'plain commands': 'SET k v;get k;GET k;CLIENT GETNAME;CONFIG GET timeout;PING;SET k \xff\r\n"\\\t\x07\b\x00~',
  'refused and failed commands': 'AUTH nobody x;SET k v;GET;NOSUCH;CLIENT NOSUCH;INCR k;LPOP k;MGET a b;EXEC;EVALSHA 00 0',
  transactions: 'WATCH k;MULTI;SET k v;INCR k;PING;EXEC;MULTI;GET k;DISCARD;MULTI;GET;EXEC',
  scripts: [
    'EVAL return(redis.call("set",KEYS[1],"v")) 1 k', 'EVAL redis.call("incr",KEYS[1]) 1 k', 'EVAL redis.pcall("incr",KEYS[1]) 1 k',
    'EVAL redis.pcall("get") 0', 'EVAL return{err="MINE\\32text"} 0', 'MULTI;EVAL redis.call("get","k") 1 k;EXEC',
  ].join(';'),
  'blocking commands': 'BLPOP q 0.01;RPUSH q a;BLPOP q 0',
};

describe('SLOWLOG, MONITOR and statistics, beside redis-server', () => {
  const { askBoth, assertAlike, nodes } = useBesideRedis({ server: REDIS });

  // On a busy machine any command may be slow, which would show in its statistics.
  before(() => askBoth((server) => callOnce(server, ['CONFIG', 'SET', 'slowlog-log-slower-than', -1])));

  for (const [topic, script] of Object.entries(WORKLOADS)) {
    it(`counts ${topic} alike`, async () => {
      const [got, expected] = await askBoth(async (server) => {
        await callOnce(server, ['CONFIG', 'RESETSTAT']);
        await transcript(server, ...script.split(';'));
        const fields = await readFields(server, ['INFO', 'commandstats', 'errorstats', 'stats']);
        return Object.entries(fields)
          .filter(([name]) => /^(cmdstat_|errorstat_|total_error_replies)/.test(name))
          .map(([name, value]) => `${name}:${value.replace(/usec=\d+,usec_per_call=\d+\.\d\d,/, '')}`)
          .sort();
      });
      assert.deepEqual(got, expected);
    });

    it(`shows ${topic} to a monitor alike`, async () => {
      const [got, expected] = await askBoth(async (server) => {
        const monitor = await startMonitor(nodes(), server);
        await transcript(server, ...script.split(';'));
        await monitor.sees('"QUIT"');
        monitor.socket.destroy();
        return monitor.lines;
      });
      assert.deepEqual(got, expected);
    });
  }

  it('counts a blocked command once, and none of its wait', async () => {
    await askBoth(async (server) => {
      await callOnce(server, ['CONFIG', 'RESETSTAT']);
      const popped = callOnce(server, ['BLPOP', 'q', 0]);
      await waitFor(async () => (await readFields(server, ['INFO'])).blocked_clients === '1');
      await callOnce(server, ['RPUSH', 'q', 'a']);
      await popped;
      assert.match((await readFields(server, ['INFO', 'all'])).cmdstat_blpop, /^calls=1,.*failed_calls=0$/);
    });
  });

  it('has commandstats and latencystats in INFO only when asked, and the other sections always', async () => {
    for (const words of [[], ['default'], ['all'], ['everything'], ['default', 'commandstats'], ['latencystats']]) {
      const [got, expected] = await askBoth(async (server) =>
        (await callOnce(server, ['INFO', ...words])).match(/^# ([A-Z]\w+stats|Hotkeys|Modules)/gm),
      );
      assert.deepEqual(got, expected);
    }
  });

  it('keeps the same slow log', async () => {
    const [got, expected] = await askBoth(async (server) => {
      await transcript(
        server,
        ...['CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 9', 'SLOWLOG RESET', 'CLIENT SETNAME n', 'GET'],
        ...[
          `SET k ${'v'.repeat(200)}`,
          `SADD s${' m'.repeat(30)}`,
          `SADD s${' m'.repeat(40)}`,
          'MULTI',
          'INCR k',
          'EXEC',
        ],
        ...['AUTH nobody x', 'MIGRATE 127.0.0.1 1 none 0 1 AUTH x', 'CONFIG SET slowlog-log-slower-than -1'],
      );
      const entries = await callOnce(server, ['SLOWLOG', 'GET', -1]);
      for (const [, seconds, , , address] of entries)
        assert.ok(Math.abs(seconds - Date.now() / 1000) < 60 && /^127\.0\.0\.1:\d+$/.test(address));
      return entries.map(([id, , , words, , name]) => [id - entries[0][0], words, name]);
    });
    assert.equal(got.length, 9);
    assert.deepEqual(got, expected);
  });

  it('answers their mistakes byte for byte', async () => {
    for (const script of [
      'SLOWLOG RESET;SLOWLOG LEN;SLOWLOG GET;SLOWLOG GET 0;SLOWLOG GET -2;SLOWLOG GET x;SLOWLOG GET 1 2;SLOWLOG;SLOWLOG x;SLOWLOG LEN 1',
      'MONITOR x;MULTI;MONITOR;EXEC;EVAL return(redis.pcall("monitor")) 0',
    ])
      await assertAlike(script.split(';'));
  });
});
