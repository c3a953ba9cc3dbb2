import assert from 'node:assert/strict';
import { parseReply, plain } from '../../support/nodes/data-node.js';
import { transcript } from '../../support/nodes/in-process.js';
import { callOnce, readFields } from '../../support/nodes/processes.js';
import { useBesideRedis } from '../../support/redis/beside-redis.js';
import { REDIS } from '../../support/redis/servers.js';

const SLOW_SCRIPT = ['EVAL', 'local n = 0 for i = 1, 2000000 do n = n + i end', 0];
const NAME = /^[a-z][\w.|-]*$/i;

/** A reply's types and field names, without its numbers and its prose. */
function shapeOf({ type, value }) {
  if (Array.isArray(value)) return { [type]: value.map(shapeOf) };
  return type === '$' && value !== null && NAME.test(value) && value.length < 40 ? value : type;
}

/** The shapes of a map's values, by their names. */
const fieldsOf = ({ value }) =>
  new Map(value.flatMap((name, i) => (i % 2 === 0 ? [[name.value, shapeOf(value[i + 1])]] : [])));

describe('the commands that tools send, beside redis-server', () => {
  const { askBoth, assertAlike } = useBesideRedis({ server: REDIS, flags: ['--cluster-slot-stats-enabled', 'yes'] });

  /** Each server's reply to the last command. */
  const lastReplies = (protocol, ...commands) =>
    askBoth(async (server) => {
      const text = await transcript(server, `HELLO ${protocol}`, ...commands);
      let reply = parseReply(text);
      while (reply.end < text.length) reply = parseReply(text, reply.end);
      return reply;
    });

  before(() => askBoth((server) => callOnce(server, ['CONFIG', 'SET', 'cluster-slot-stats-enabled', 'yes'])));

  for (const protocol of [2, 3]) {
    // biome-ignore format: one topic a row
    const SCRIPTS = [
      'HOTKEYS RESET;HOTKEYS GET', 'HOTKEYS STOP',
      ...['2 CPU NET', '1 CPU SAMPLE 2', '1 NET SLOTS 1 3300', '2 NET CPU COUNT 1 DURATION 9 SAMPLE 2147483647 SLOTS 4 3300 1 2 5']
        .map((options) => `HOTKEYS START METRICS ${options};${options.includes('SAMPLE') ? 'PING' : 'KEYS *'};HOTKEYS STOP;HOTKEYS GET`),
      'HOTKEYS START METRICS 1 NET;GET b;HOTKEYS STOP;HOTKEYS GET',
      'CLUSTER SLOT-STATS SLOTSRANGE 3299 3300', 'CLUSTER SLOT-STATS ORDERBY memory-bytes LIMIT 20', 'CLUSTER SLOT-STATS ORDERBY cpu-usec ASC LIMIT 2',
      'MULTI;CLUSTER SLOT-STATS ORDERBY key-count LIMIT 1;EXEC',
      'CLUSTER MYSHARDID', 'CLUSTER LINKS', 'CLUSTER SAVECONFIG', 'CLUSTER MIGRATION STATUS ALL', 'CLUSTER MIGRATION CANCEL ALL',
      'LATENCY DOCTOR', 'LATENCY HISTORY none', 'LATENCY HISTOGRAM none', 'MEMORY DOCTOR', 'MEMORY MALLOC-STATS', 'MEMORY PURGE', 'LOLWUT', 'LOLWUT VERSION 5 20',
    ];

    it(`have replies of the same shape in RESP${protocol}`, async () => {
      for (const script of SCRIPTS) {
        const [got, expected] = await lastReplies(protocol, ...script.split(';'));
        assert.deepEqual(shapeOf(got), shapeOf(expected), script);
      }
    });

    it(`report a slow command in the same shape in RESP${protocol}`, async () => {
      const setUp = ['CONFIG SET latency-monitor-threshold 1', SLOW_SCRIPT, 'CONFIG SET latency-monitor-threshold 0'];
      const firstRow = ({ type, value }) => [
        type,
        shapeOf(value.find((row) => !NAME.test(row.value[0].value) || row.value[0].value === 'command')),
      ];
      await lastReplies(protocol, ...setUp);
      for (const command of ['LATENCY LATEST', 'LATENCY HISTORY command']) {
        const [got, expected] = await lastReplies(protocol, command);
        assert.deepEqual(firstRow(got), firstRow(expected), command);
      }
      for (const script of ['LATENCY GRAPH command', 'CONFIG RESETSTAT;CLIENT ID;GET b;LATENCY HISTOGRAM client']) {
        const [got, expected] = await lastReplies(protocol, ...script.split(';'));
        assert.deepEqual(shapeOf(got), shapeOf(expected), script);
      }
      assert.deepEqual((await lastReplies(protocol, 'LATENCY RESET command none')).map(plain), [1, 1]);
    });

    it(`have in MEMORY STATS only fields that Redis has, of the same types, in RESP${protocol}`, async () => {
      const [got, expected] = await lastReplies(protocol, 'MEMORY STATS');
      assert.equal(got.type, expected.type);
      assert.ok(fieldsOf(got).size > 10);
      for (const [name, shape] of fieldsOf(got)) assert.deepEqual(shape, fieldsOf(expected).get(name), name);
    });
  }

  it('have in INFO only fields that Redis has, in the same notation, unless their names say otherwise', async () => {
    const sections = ['clients', 'memory', 'stats', 'cpu', 'hotkeys', 'commandstats', 'latencystats'];
    const [got, expected] = await askBoth(async (server) => {
      await transcript(server, 'CONFIG RESETSTAT', 'CONFIG SET slowlog-log-slower-than 0', 'SET b 1');
      await transcript(server, 'HOTKEYS START METRICS 1 NET', 'HOTKEYS STOP');
      return readFields(server, ['INFO', ...sections]);
    });
    const notation = (value) => value?.replace(/-?\d+\.\d+/g, 'decimal').replace(/-?\d+/g, 'integer');
    const isCompared = (name) => !/^shardraft_|_human$|^mem_allocator$/.test(name);
    assert.ok(got.latency_percentiles_usec_set && got.cmdstat_set.includes('slowlog_count=1'));
    for (const name of Object.keys(got).filter(isCompared))
      assert.equal(notation(got[name]), notation(expected[name]), name);
  });

  it('count the same bytes for a key and for its slot', async () => {
    const start = ['SET b 1', 'CONFIG RESETSTAT', 'HOTKEYS START METRICS 1 NET'];
    const work = ['GET b', 'GET b', 'MGET {b}1 {b}1', 'SET a 12345', 'PING', 'HOTKEYS STOP'];
    const [got, expected] = await lastReplies(2, ...start, ...work, 'HOTKEYS GET');
    assert.deepEqual(plain(got)[0].slice(-4), plain(expected)[0].slice(-4));
    const [ours, theirs] = await lastReplies(2, 'CLUSTER SLOT-STATS SLOTSRANGE 3300 3300');
    assert.deepEqual(plain(ours)[0][1].slice(-4, -2), plain(theirs)[0][1].slice(-4, -2));
  });

  it('list every slot unless there is a LIMIT', async () => {
    const counts = await askBoth(
      async (server) => (await callOnce(server, ['CLUSTER', 'SLOT-STATS', 'ORDERBY', 'key-count'])).length,
    );
    assert.deepEqual(counts, [16384, 16384]);
  });

  it('answer mistakes byte for byte', async () => {
    const each = (prefix, ...rests) => rests.map((rest) => `${prefix} ${rest}`.trim());
    // biome-ignore format: one topic a row
    await assertAlike([
      ...each('HOTKEYS START', '', 'x 1 cpu', 'METRICS 1', 'METRICS 0 cpu', 'METRICS x cpu', 'METRICS 3 a b c', 'METRICS 2 cpu cpu', 'METRICS 1 x'),
      ...each('HOTKEYS START METRICS 1 cpu', 'COUNT', 'COUNT 0', 'COUNT 65', 'DURATION 0', 'DURATION 1000001', 'SAMPLE 0', 'x', 'x y'),
      ...each('HOTKEYS START METRICS 1 cpu SLOTS', '0', '2 1', '2 1 1', '1 16384', '1 1 SLOTS 1 2'),
      ...each('HOTKEYS', 'START METRICS 1 cpu', 'START METRICS 1 cpu', 'RESET', 'STOP', 'STOP', 'RESET', 'GET x'),
      ...each('CLUSTER SLOT-STATS', 'x y', 'SLOTSRANGE 1', 'SLOTSRANGE 2 1', 'SLOTSRANGE 1 x', 'SLOTSRANGE 1 2 3', 'ORDERBY x'),
      ...each('CLUSTER SLOT-STATS ORDERBY key-count', 'LIMIT', 'LIMIT 0', 'LIMIT 16385', 'LIMIT 1 LIMIT 2', 'ASC DESC', 'x'),
      ...each('CLUSTER MIGRATION', 'x y', 'STATUS x', 'STATUS ID', 'STATUS ID x', 'STATUS ALL x', 'CANCEL x', 'CANCEL ID x'),
      ...each('CLUSTER MIGRATION IMPORT', '1', '1 2', '1 2 3', '2 1', '1 2 2 3', '1 16384'),
      ...each('TRIMSLOTS', 'RANGES 1 0 0', 'RANGES 2 0 0', 'RANGES 0 0 0', 'RANGES x 0 0', 'RANGES 1 2 1', 'x 1 0 0'),
      ...each('CONFIG SET', 'latency-tracking-info-percentiles 101', 'latency-tracking-info-percentiles x', 'cluster-slot-stats-enabled x'),
      ...each('CONFIG GET', 'latency-tracking-info-percentiles', 'latency-tracking', 'cluster-slot-stats-enabled'),
      'SET b 1', 'CLUSTER FLUSHSLOTS', 'CLUSTER COUNT-FAILURE-REPORTS x', 'LATENCY GRAPH x', 'LATENCY LATEST x', 'LOLWUT VERSION x',
    ]);
  });
});
