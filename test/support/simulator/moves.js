// What the scenarios of slot moves share. Keys tagged {b} are in a slot of the first group of two or three.
import assert from 'node:assert/strict';
import { LOST } from '../checking/connection.js';
import { isAtEndOf, stateOf } from './invariants.js';
import { haveMovesEnded } from './move-faults.js';
import { ELECTION_MS } from './world.js';

export const SLOT = 3300;
/** A small log makes for small parts, so that even a little data takes many. */
export const SMALL_PARTS = { 'log-max-file-size': '8000' };

export const movesOf = ({ replica }) => replica.state.moves;
export const owns = ({ replica }) => replica.state.topology.ownerOf(SLOT) === 'ours';

export function startMove(world, source, target, ranges = [SLOT, SLOT]) {
  return world.call(source.leader, 'MIGRATE', ...target.leader.address.split(':'), '', 0, -1, 'SLOTSRANGE', ...ranges);
}

/** Keys of every type, with one that is too long for a part and one that expires. Resolves to how many there are. */
export async function fill(world, { leader }) {
  const members = Array.from({ length: 300 }, (_, i) => `member${i}`);
  const commands = [
    ['SET', '{b}long', 'x'.repeat(20_000)],
    ['SET', '{b}\xff\r\n\0', 'odd', 'PXAT', 2 ** 42],
    ['RPUSH', '{b}list', ...members],
    ['SADD', '{b}set', ...members],
    ['HSET', '{b}hash', ...members],
    ['ZADD', '{b}zset', ...members.flatMap((member, i) => [i, member])],
    ['SET', '{b}count', 0],
  ];
  for (const command of commands) await world.must(leader, ...command);
  return commands.length;
}

/** Sends a command wherever it is redirected, until it is served or its outcome is unknown. */
export async function callAnywhere(world, ...command) {
  for (let machine = world.machines[0]; ; ) {
    const reply =
      machine.isUp && !machine.process.isPaused ? await world.call(machine, ...command) : { error: 'CLUSTERDOWN' };
    if (!/^(MOVED|TRYAGAIN|CLUSTERDOWN|LOADING)/.test(reply?.error)) return reply;
    machine = world.machines.find(({ address }) => reply.error.endsWith(address)) ?? world.random.pick(world.machines);
    await world.sleep(10);
  }
}

/** Increments a key of the moving slot. The result stops that, and checks that no increment was lost or doubled. */
export function keepCounting(world) {
  const tally = { done: 0, unknown: 0 };
  let isRunning = true;
  const running = (async () => {
    while (isRunning) {
      const reply = await callAnywhere(world, 'INCR', '{b}count');
      assert.ok(typeof reply === 'number' || reply === LOST || reply.error.startsWith('TIMEOUT'), reply.error);
      tally[typeof reply === 'number' ? 'done' : 'unknown']++;
      await world.sleep(15);
    }
  })();
  return async () => {
    isRunning = false;
    await running;
    const count = Number(await callAnywhere(world, 'GET', '{b}count'));
    assert.ok(count >= tally.done && count <= tally.done + tally.unknown, `${count} after ${JSON.stringify(tally)}`);
  };
}

/** Waits until nothing moves and all replicas are level, and checks that they are equal. */
export async function settle(world) {
  await world.until(() => haveMovesEnded(world), 'a move does not end by itself', 200 * ELECTION_MS);
  for (const group of world.groups) {
    const isLevel = ({ replica }) =>
      replica?.knowsTopology && group.leader && isAtEndOf(group.leader.replica, replica.raft);
    await world.until(() => group.machines.every(isLevel), 'a replica stays behind');
    for (const { replica } of group.followers) assert.equal(stateOf(replica), stateOf(group.leader.replica));
  }
}

export const sizesOf = (world) => Promise.all(world.groups.map(({ leader }) => world.call(leader, 'DBSIZE')));

/** A digest of all but the counter, which is deleted for it. */
export async function digestOf(world, { leader }) {
  await world.must(leader, 'DEL', '{b}count');
  return world.call(leader, 'DEBUG', 'DIGEST');
}

/** The newest row of CLUSTER GETSLOTMIGRATIONS. */
export async function statusOf(world, { leader }) {
  const [fields] = await world.call(leader, 'CLUSTER', 'GETSLOTMIGRATIONS');
  return Object.fromEntries(fields.flatMap((name, i) => (i % 2 === 0 ? [[name, fields[i + 1]]] : [])));
}

/** Each harms a group's leader, and returns the function that ends the harm. */
export const STRIKES = {
  killed(_, leader) {
    leader.cutPower();
    return () => leader.start();
  },
  paused(_, { process }) {
    process.pause();
    return () => process.resume();
  },
  'cut off from its group': (world, leader) => world.isolate(leader),
  'cut off from the other group'(world, { group }) {
    const others = world.machines.filter((machine) => machine.group !== group);
    const menders = [world.cut(group.machines, others), world.cut(others, group.machines)];
    return () => menders.map((mend) => mend());
  },
};

/** Resolves once a leader of `group` has logged a step, and with `isCommitted` once that has committed too. */
export async function atStep(world, group, hasHappened, isCommitted) {
  const leader = await world.nextTurn((machine) => machine === group.leader && hasHappened(machine));
  assert.ok(leader, 'the step was never reached');
  const { log } = leader.replica.core;
  const index = log.lastIndex;
  if (isCommitted) await world.nextTurn((machine) => machine === leader && log.commitIndex >= index);
}

/** Opens the slot for a key-by-key migration. */
export async function openSlot(world, source, target) {
  await world.must(target.leader, 'CLUSTER', 'SETSLOT', SLOT, 'IMPORTING', source.leaderId);
  await world.must(source.leader, 'CLUSTER', 'SETSLOT', SLOT, 'MIGRATING', target.leaderId);
}
