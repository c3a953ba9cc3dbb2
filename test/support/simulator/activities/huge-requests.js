import assert from 'node:assert/strict';
import { exchange } from '../../large-requests/walk.js';
import { caughtUp } from '../scenario.js';
import { withWorkCounted } from '../work-meter.js';
import { ELECTION_MS } from '../world.js';

const ARGUMENT_COUNT = 50_000;
/** A turn that gets this far takes longer than an election timeout, and longer than a link may be silent. */
const SLOW_UNITS = ARGUMENT_COUNT / 2;
const SLOW_MS = 4 * ELECTION_MS;

const REQUESTS = [
  (key, words) => [['WATCH', ...words.map((word) => `{${key}}${word}`)]],
  (key, words) => [['BLPOP', ...words.map((word) => `{${key}}${word}`), '0.01']],
  (_, words) => [['SUBSCRIBE', ...words]],
  (key, words) => [['MULTI'], ['HMGET', key, ...words], ['EXEC']],
];

/** A request with many arguments, which holds up the leader and then its followers, costs no election and no link. */
export function plan({ world, random, losesKeys }) {
  if (random.chance(0.94) || losesKeys) return undefined;

  async function beforeStorm() {
    const key = 'huge-request';
    const group = world.ownerOfKey(key);
    const leader = await group.workingLeader();
    const role = leader.replica.core.leader;
    const { machines, followers } = group;
    const words = Array.from({ length: ARGUMENT_COUNT }, (_, i) => `${i}`);
    const commands = random.pick(REQUESTS)(key, words);
    const links = [...leader.process.links].filter((link) => link.isPeerLink);
    const slowDown = ({ process }, { units }) => units >= SLOW_UNITS && !process.isWorking && process.work(SLOW_MS);
    world.note('run', `${commands.map(([name]) => name)} with ${ARGUMENT_COUNT} arguments`);
    await withWorkCounted(machines, slowDown, async () => {
      await exchange(world.outside.network, leader.address, commands);
      // Followers replay all its arguments, and it leaves nothing behind.
      await world.call(leader, 'SADD', key, words[0]);
      await exchange(world.outside.network, leader.address, [['SREM', key, ...words]]);
      for (const follower of followers) await caughtUp(world, follower);
    });
    await world.sleep(SLOW_MS + 2 * ELECTION_MS);
    assert.ok(leader.replica.core.leader === role, 'a request deposed its leader');
    assert.ok(
      links.every((link) => leader.process.links.has(link)),
      'a node that was busy closed a working link',
    );
    for (const { core } of followers.map(({ replica }) => replica))
      assert.ok(core.wakeAtMs - core.nowMs < 2 * ELECTION_MS, "a leader's silence stays excused after its work");
  }

  return { beforeStorm };
}
