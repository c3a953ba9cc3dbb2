// Writes that are short in the log and long to replay, and the races that they lead to. For scenarios and for activities.
import assert from 'node:assert/strict';
import { keySlot } from '#shardgroups/slots.js';
import { caughtUp, session, successorOf } from './scenario.js';
import { ELECTION_MS } from './world.js';

const MEMBERS = 32;
export const STEPS_PER_UNION = 2 * MEMBERS;
/** In proportion to the election timeout, a union then takes as long as a real one of 500,000 members. */
export const SLOW_STEP_MS = (0.33 * ELECTION_MS) / STEPS_PER_UNION;

/** A hash tag whose slot the group owns. */
export function tagIn(world, group, name) {
  for (let n = 0; ; n++) {
    const tag = Buffer.from(`${name}${n}`);
    if (world.ownerOf(keySlot(tag, 0, tag.length)) === group) return `{${tag}}`;
  }
}

export const fillSource = (tag) => [
  'ZADD',
  `${tag}source`,
  ...Array.from({ length: MEMBERS }, (_, i) => [i, i]).flat(),
];
export const union = (tag) => ['ZUNIONSTORE', `${tag}copy`, 1, `${tag}source`];

export async function allCaughtUp(world, group) {
  for (const follower of group.followers) await caughtUp(world, follower);
}

/** Resolves once every node has replayed them. */
export async function runUnions(world, group, tag, count, isOneEntry = false) {
  await world.must(group.leader, ...fillSource(tag));
  if (isOneEntry) assert.equal((await world.transact(group.leader, ...Array(count).fill(union(tag)))).length, count);
  else for (let done = 0; done < count; done++) await world.must(group.leader, ...union(tag));
  await allCaughtUp(world, group);
}

/** Deposes the leader with a write that does not commit. Resolves to it, once it is slowly replaying unions again. */
export async function makeLeaderRebuild(world, group, tag) {
  const old = group.leader;
  const { generation } = old.replica.raft.applier;
  const mend = world.isolate(old);
  void world.call(old, 'SET', `${tag}uncommitted`, 'x');
  await successorOf(world, old);
  old.stepMs = SLOW_STEP_MS;
  mend();
  const { raft, state } = old.replica;
  const isReplaying = () => raft.applier.generation > generation && state.executor.writtenSteps >= 2 * STEPS_PER_UNION;
  await world.until(() => isReplaying() && raft.applier.isRestoring, 'the deposed leader does not replay slowly');
  return old;
}

/** Resolves to the time until some node of the group but `lost` acknowledges a write, and to that node. */
export async function nextWrite(world, group, tag, lost) {
  const startMs = world.scheduler.nowMs;
  let result;
  for (const machine of group.machines.filter((machine) => machine !== lost)) {
    void (async () => {
      while (!result) {
        const reply = await world.call(machine, 'SET', `${tag}next`, 'x');
        if (reply === 'OK') result ??= { waitedMs: world.scheduler.nowMs - startMs, machine };
        else await world.sleep(2);
      }
    })();
  }
  await world.until(() => result, 'no write is acknowledged');
  return result;
}

/** The group's leader fails, by `fault`, while `slow` rebuilds. Another node must serve within two election timeouts. */
export async function checkFailover(world, group, tag, slow, fault) {
  const lost = group.leader;
  fault(lost);
  const { waitedMs } = await nextWrite(world, group, tag, lost);
  assert.ok(waitedMs <= 2 * ELECTION_MS, `the next write waited for replay: ${Math.round(waitedMs)} ms`);
  assert.notEqual(group.leader, slow, 'the node that rebuilds still leads');
  assert.ok(slow.replica.raft.applier.isRestoring, 'the rebuild was over too soon to show anything');
}

/** As `checkFailover`, where `slow` alone has the last committed write, and so is the only node that can win. */
export async function checkFailoverWithLongestLog(world, group, tag, slow) {
  const { leader, followers } = group;
  const { id } = leader.replica.core;
  const mend = world.cut(
    [leader],
    followers.filter((machine) => machine !== slow),
  );
  await world.must(leader, 'SET', `${tag}last`, 'kept');
  await checkFailover(world, group, tag, slow, () => {
    leader.kill();
    for (const { replica } of followers) replica.raft.suspect(id);
  });
  mend();
  assert.equal(await world.call(group.leader, 'GET', `${tag}last`), 'kept');
}

/** The most that the cursors of each machine keep at the end of a turn, until `stop` is called. */
export function watchBacklogs(world) {
  const mostBytes = new Map();
  let isStopped = false;
  const note = (machine) => {
    const cursors = new Set(
      machine.replica.state.keyspace.stores.flatMap(({ walks }) => walks.map(({ saver }) => saver)),
    );
    const bytes = [...cursors].reduce((sum, { backlogBytes }) => sum + backlogBytes, 0);
    mostBytes.set(machine, Math.max(bytes, mostBytes.get(machine) ?? 0));
    return isStopped;
  };
  void (async () => {
    while (!isStopped) await world.nextTurn(note);
  })();
  return {
    mostBytes,
    stop() {
      isStopped = true;
    },
  };
}

/** Sets `count` keys to values of `valueBytes`, a few in each entry. */
export async function overwrite(world, leader, tag, count, valueBytes, fillByte) {
  const { send, close } = session(world, leader);
  for (let first = 0; first < count; first += 4) {
    const writes = Array.from({ length: 4 }, (_, i) => `SET ${tag}${first + i} ${fillByte.repeat(valueBytes)}`);
    assert.deepEqual(await send(...writes), Array(4).fill('OK'));
  }
  close();
}
