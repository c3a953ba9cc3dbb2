import assert from 'node:assert/strict';
import { sleep } from '#raft/runtime/clock.js';
import { Connection, LOST } from '../../checking/connection.js';
import { holdRequests, loseReplies, proxyLinksTo } from '../proxy-links.js';
import { ELECTION_MS } from '../world.js';

const INCR_SCRIPT = "return redis.call('INCR', KEYS[1])";
/** The requests of each way to count or read. The last one's reply has the value. */
const FORMS = {
  INCR: (key) => [['INCR', key]],
  EVAL: (key) => [['EVAL', INCR_SCRIPT, 1, key]],
  EXEC: (key) => [['MULTI'], ['INCR', key], ['EXEC']],
  GET: (key) => [['GET', key]],
};

/**
 * A client that knows no cluster, and pipelines increments and reads of counters of its own in the busy slots. What a proxy
 * answers must show the order of sending, and no increment may count twice or behind a refusal. The proxies' own connections
 * lose replies and deliver requests late. While nothing else goes wrong, the client must not even notice that.
 */
export function plan({ world, random, options, losesKeys }) {
  const isStandalone = !options['cluster-proxy'] && random.chance(0.3);
  if ((!options['cluster-proxy'] && !options['follower-proxy'] && !isStandalone) || losesKeys) return undefined;
  const counters = new Map();
  let isStopped = false;
  let deafenings = 0;

  function check(form, key, reply) {
    if (!counters.has(key)) counters.set(key, { least: 0, inDoubt: 0 });
    const counter = counters.get(key);
    if (reply === LOST || reply?.error) {
      if (form !== 'GET' && (reply === LOST || reply.error.startsWith('TIMEOUT'))) counter.inDoubt++;
      if (options['cluster-proxy'] && reply !== LOST) assert.doesNotMatch(reply.error, /^ASK /);
      if (isStandalone && reply !== LOST)
        assert.doesNotMatch(reply.error, /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN|TIMEOUT) /);
      return;
    }
    const least = counter.least + Number(form !== 'GET');
    const value = Number(reply);
    assert.ok(
      value >= least && value <= least + counter.inDoubt,
      `${form} ${key} gave ${value}, where ${least} and up to ${counter.inDoubt} in doubt were due`,
    );
    counter.inDoubt -= value - least;
    counter.least = value;
  }

  const anyKey = () => world.workload.next(true).object.key.replace(/}.*/, '}order');
  const connect = (machine) => new Connection(world.outside, (isStandalone ? machine.standalone : machine).address);

  /** Resolves to the replies. */
  async function sendSome(connection, keys) {
    const steps = Array.from({ length: random.integer(2, 12) }, () => [
      random.pick(['INCR', 'INCR', 'INCR', 'EVAL', 'EXEC', 'GET', 'GET', 'GET']),
      random.pick(keys),
    ]);
    const requests = steps.map(([form, key]) => FORMS[form](key));
    const all = await Promise.all(connection.pipeline(requests.flat(), 30 * ELECTION_MS));
    const replies = requests.map(({ length }) => all.splice(0, length).at(-1));
    for (const [i, [form, key]] of steps.entries()) check(form, key, replies[i]);
    return replies;
  }

  async function run() {
    let connection;
    while (!isStopped) {
      if (!connection || connection.isClosed || random.chance(0.05)) {
        connection?.close();
        connection = connect(random.pick(world.machines));
      }
      await sendSome(connection, [anyKey(), anyKey()]);
      await sleep(world.outside.clock, random.skewed(2, 250));
    }
    connection?.close();
  }

  async function breakLinks(machine, maxDelayMs) {
    const links = proxyLinksTo(machine);
    if (random.chance(0.5)) {
      const reset = loseReplies(links);
      await world.sleep(random.between(5, maxDelayMs));
      reset();
      return;
    }
    const held = holdRequests(links);
    await world.sleep(random.between(5, maxDelayMs));
    held.giveUp();
    await world.sleep(random.between(0, 2 * maxDelayMs));
    held.deliver();
  }

  /** A leader's own client has commands in flight that its followers get, while it hears nothing for a short or a long time. */
  async function deafenLeader() {
    const key = `${anyKey()}${deafenings++}`;
    const { leader, followers } = world.ownerOfKey(key) ?? {};
    if (!leader || followers.length < 2) return;
    const connection = connect(leader);
    const mend = world.cut(followers, [leader]);
    const mended = world.sleep(random.pick([5, 5, 13]) * ELECTION_MS).then(mend);
    await Promise.all([sendSome(connection, [key]), mended]);
    connection.close();
  }

  async function beforeStorm() {
    const key = anyKey();
    const { leader, followers } = world.ownerOfKey(key) ?? {};
    if (!followers?.length || leader.replica.state.featureLevel < 2) return;
    const connection = connect(random.pick(followers));
    await sendSome(connection, [key]);
    for (let round = 0; round < 2; round++) {
      const [, replies] = await Promise.all([breakLinks(leader, 30), sendSome(connection, [key])]);
      for (const reply of replies) assert.ok(reply !== LOST && !reply?.error, `a broken link shows: ${reply?.error}`);
    }
    connection.close();
  }

  const stop = () => {
    isStopped = true;
  };
  return {
    options: isStandalone ? { 'standalone-port': 'yes' } : {},
    faults: [async (_, { leader }) => leader && breakLinks(leader, ELECTION_MS), deafenLeader],
    beforeStorm,
    startClients: () => [{ stop, done: run() }],
  };
}
