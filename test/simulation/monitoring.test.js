import assert from 'node:assert/strict';
import { parseAddress } from '#shardgroups/address.js';
import { infoOf, scenario, successorOf } from '../support/simulator/scenario.js';
import { ELECTION_MS } from '../support/simulator/world.js';

const script = (factor) => [
  'EVAL',
  `redis.call("set", "{n}copy", redis.call("incr", KEYS[1]) * ${factor} * 1111)`,
  1,
  'n',
];

describe('MONITOR and SLOWLOG on a leader that is cut off', () => {
  scenario(
    'show what a script read only if it commits',
    [3],
    async (world, { leader }) => {
      let monitored = '';
      const link = world.outside.network.connect(parseAddress(leader.address));
      link.listen({ onData: (chunk) => (monitored += chunk), onEnd() {}, onDrain() {}, onClose() {} });
      link.write([Buffer.from('MONITOR\r\n')]);
      await world.until(() => monitored === '+OK\r\n', 'no monitor');
      const slow = async () => (await world.call(leader, 'SLOWLOG', 'GET', -1)).map((entry) => entry[3].join(' '));

      const mend = world.isolate(leader);
      const reply = world.call(leader, ...script(7));
      await world.sleep(ELECTION_MS / 4);
      assert.equal(monitored, '+OK\r\n');
      assert.ok((await slow()).includes('set (not committed)'));
      mend();
      await reply;
      await world.until(() => monitored.includes('[0 lua] "set" "{n}copy" "7777"'), 'no line');
      assert.ok((await slow()).includes('set {n}copy 7777'));

      world.isolate(leader);
      assert.match((await world.call(leader, ...script(4))).error, /^TIMEOUT /);
      await successorOf(world, leader);
      assert.equal((await infoOf(world, leader)).errorstat_TIMEOUT, 'count=1');
      await world.until(() => monitored.includes('"INFO"'), 'the monitor is stuck');
      assert.doesNotMatch(monitored + (await slow()), /copy"? "?8888/);
    },
    { 'slowlog-log-slower-than': '0' },
  );
});
