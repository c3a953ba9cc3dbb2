import assert from 'node:assert/strict';
import { Connection } from '../../checking/connection.js';
import {
  allCaughtUp,
  checkFailover,
  checkFailoverWithLongestLog,
  fillSource,
  makeLeaderRebuild,
  runUnions,
  SLOW_STEP_MS,
  tagIn,
  union,
} from '../costly-writes.js';
import { ELECTION_MS } from '../world.js';

/** Their replay takes ten election timeouts, and is half of the work that starts a snapshot. */
const UNIONS = 30;
const OPTIONS = { 'log-max-file-size': '32000' };

/**
 * Entries that are short, and take some nodes long to replay. Before the storm, a leader fails while another node
 * rebuilds from such entries. In it, followers stop within them, and must show no reader a part of one.
 */
export function plan({ world, random, sizes, losesKeys }) {
  if (random.chance(0.78) || losesKeys) return undefined;
  let tag;

  async function failOver(group) {
    const isOneEntry = random.chance(0.5);
    await runUnions(world, group, tag, UNIONS, isOneEntry);
    const slow = await makeLeaderRebuild(world, group, tag);
    const lost = group.leader;
    world.note('fault', `${lost.port} fails while ${slow.port} rebuilds`);
    if (random.chance(0.6)) await checkFailoverWithLongestLog(world, group, tag, slow);
    else await checkFailover(world, group, tag, slow, () => lost.kill());
    slow.stepMs = 0;
    await lost.start();
    await world.until(() => lost.replica?.knowsTopology, 'the lost leader does not come back');
    await allCaughtUp(world, group);
  }

  async function checkSnapshots(group) {
    const { lastIndex } = group.leader.replica.core.log;
    await runUnions(world, group, tag, 3 * UNIONS, true);
    const haveSaved = () => group.machines.every(({ replica }) => replica.raft.storage.snapshot.index > lastIndex);
    await world.until(haveSaved, 'no snapshot follows costly writes', 5 * ELECTION_MS);
  }

  async function replaySlowly() {
    const group = world.ownerOfKey(tag);
    const leader = group?.leader;
    if (!leader) return;
    const slow = group.followers.filter(() => random.chance(0.7));
    world.note('fault', `slow replay on ${slow.map(({ port }) => port)}`);
    for (const machine of slow) machine.stepMs = SLOW_STEP_MS * random.pick([0.2, 0.5, 1]);
    const unions = Array(random.integer(1, 8)).fill(union(tag));
    await world.transact(leader, ['INCR', `${tag}a`], fillSource(tag), ...unions, ['INCR', `${tag}b`]);
    await world.sleep(random.between(0, ELECTION_MS / 4));
    await Promise.all(slow.map(readBoth));
    for (const machine of slow) machine.stepMs = 0;
  }

  async function readBoth({ address }) {
    const connection = new Connection(world.outside, address);
    const reply = await connection.pipeline([['READONLY'], ['MGET', `${tag}a`, `${tag}b`]], 10 * ELECTION_MS)[1];
    connection.close();
    if (Array.isArray(reply)) assert.equal(reply[0], reply[1], 'a follower showed a part of an entry');
  }

  return {
    options: OPTIONS,
    faults: [replaySlowly],
    async beforeStorm() {
      const group = world.groups[sizes.indexOf(3)];
      tag = tagIn(world, group ?? world.groups[0], 'costly');
      if (group) await failOver(group);
      await checkSnapshots(group ?? world.groups[0]);
    },
  };
}
