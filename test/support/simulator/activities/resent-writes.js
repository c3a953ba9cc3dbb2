/*
 * Clients number their writes, and send each with `ONCE` until it has a reply, whatever came of the attempts before. They
 * give up on attempts early, send two at a time, follow redirects, and now and then send an earlier write again. Every
 * reply to one token must be the first, and each client's list must end with each of its numbers once.
 */
import assert from 'node:assert/strict';
import { Connection, LOST } from '../../checking/connection.js';
import { MODELS } from '../../checking/models.js';
import { outcomeOf } from '../../checking/recording-client.js';
import { FAULTS } from '../faults.js';
import { MOVE_FAULTS } from '../move-faults.js';
import { beginMove } from '../steered-move.js';
import { ELECTION_MS } from '../world.js';

const SHORT_RETENTION_MS = 6 * ELECTION_MS;
/** Of a simulated machine's monotonic clock. */
const MAX_CLOCK_RATE = 1.5;
const MAX_REDIRECTS = 3;
const PUSH = "return redis.call('rpush', KEYS[1], ARGV[1])";

/** Each pushes the number, and has the list's new length in its reply. */
const FORMS = [
  (token, key, number) => [['ONCE', token, 'RPUSH', key, number]],
  (token, key, number) => [['ONCE', token, 'EVAL', PUSH, 1, key, number]],
  (token, key, number) => [['MULTI'], ['ONCE', token], ['RPUSH', key, number], ['EXEC']],
];

export function plan({ world, random, sizes, options, losesKeys }) {
  if (losesKeys === 'eviction' || options['hold-upgrade'] === 'yes' || random.chance(0.6)) return undefined;
  // Tokens then end during the run, and a copy that was held up for longer may rightly run again.
  const isShort = random.chance(0.25);
  const keepsLists = !isShort && !losesKeys;
  /** For each list, `{ requests, sentAtMs, length }` of each write. */
  const lists = new Map();
  let pools;
  let isStopped = false;

  /** Resolves to the length in the reply, or to undefined if the attempt has none. */
  async function attempt(key, requests) {
    const timeoutMs = random.pick([3, 10, 5 * ELECTION_MS, 5 * ELECTION_MS]);
    let { address } = (random.chance(0.8) && world.ownerOfKey(key)?.leader) || random.pick(world.machines);
    for (let redirects = 0, isAsked = false; redirects < MAX_REDIRECTS; redirects++) {
      const connection = new Connection(world.outside, address);
      const replies = await Promise.all(connection.pipeline(isAsked ? [['ASKING'], ...requests] : requests, timeoutMs));
      connection.close();
      const reply = replies.find((each) => each === LOST || each?.error) ?? replies.at(-1);
      const length = Array.isArray(reply) ? reply[1] : reply;
      if (outcomeOf(reply) === 'ok') {
        assert.equal(typeof length, 'number', `${requests.join(' ')} got ${JSON.stringify(reply)}`);
        return length;
      }
      const [, kind, next] = /^(MOVED|ASK) \d+ (\S+)$/.exec(reply.error) ?? [];
      if (!kind) return undefined;
      [address, isAsked] = [next, kind === 'ASK'];
      // A client may be slow to follow.
      if (random.chance(0.2)) await world.sleep(random.skewed(1, ELECTION_MS));
    }
  }

  /** Resolves to whether it was answered. */
  async function send(key, write) {
    const length = await attempt(key, write.requests);
    if (length === undefined) return false;
    write.length ??= length;
    if (!isShort || (world.scheduler.nowMs - write.sentAtMs) * MAX_CLOCK_RATE < SHORT_RETENTION_MS)
      assert.equal(length, write.length, `a resend to ${key} got another reply than the first`);
    return true;
  }

  async function work(key) {
    const writes = [];
    lists.set(key, writes);
    while (!isStopped) {
      const number = writes.length;
      const requests = random.pick(FORMS)(`${key}/${number}`, key, number);
      const write = { requests, sentAtMs: world.scheduler.nowMs };
      writes.push(write);
      while (!isStopped && write.length === undefined) {
        await Promise.all([send(key, write), random.chance(0.2) && send(key, write)]);
        await world.sleep(random.skewed(2, ELECTION_MS));
      }
      if (keepsLists && write.length !== undefined)
        assert.equal(write.length, number + 1, `a write to ${key} ran twice, or was lost`);
      if (!isStopped && random.chance(0.6))
        await send(key, random.pick(random.chance(0.5) ? writes : writes.slice(-3)));
    }
  }

  async function check() {
    for (const [key, writes] of isShort ? [] : lists) {
      for (const write of writes) await world.until(() => send(key, write), 'the healed cluster does not answer ONCE');
      if (!keepsLists) continue;
      const list = await world.must(world.ownerOfKey(key).leader, 'LRANGE', key, 0, -1);
      assert.deepEqual(list, Object.keys(writes), `${key} does not hold each number once`);
    }
  }

  const stop = () => {
    isStopped = true;
  };
  const moves = [
    async () => void beginMove(world, pools[0].slot),
    (_, group) => MOVE_FAULTS.moveKeyByKey(world, group, pools[1].slot),
  ];
  return {
    options: isShort ? { 'once-retention': `${SHORT_RETENTION_MS}` } : {},
    faults: [...(random.chance(0.3) ? [FAULTS.clockJump] : []), ...(sizes.length > 1 ? moves : [])],
    startClients() {
      pools = [0, 1].map(() => world.workload.addPool(0, MODELS));
      return [...pools, pools[1]].map(({ tag }, i) => ({ stop, done: work(`${tag}resent-${i}`) }));
    },
    check,
  };
}
