/*
 * A majority or a whole group is lost, with slots on their way in or out. What only the lost nodes held is written
 * off. The keys of every other slot must keep their whole history, and so must all that are written afterwards.
 */

import { FENCED } from '#shardgroups/moves/move-state.js';
import { rangeAt } from '#shardgroups/slots.js';
import { MODELS } from '../../checking/models.js';
import { hasConverged } from '../ending.js';
import { haveMovesEnded } from '../move-faults.js';
import { atMode, beginMove } from '../steered-move.js';
import { ELECTION_MS } from '../world.js';
import { assignOrphans, insist, isServing, recover, writeOff } from './operator.js';

function move(world, slot, source, target) {
  return world.call(source.leader, 'CLUSTER', 'MIGRATESLOTS', 'SLOTSRANGE', slot, slot, 'NODE', target.leaderId);
}

/** A few counters in one slot of `group`, and a client of theirs. */
async function poolOn(world, group) {
  let pool;
  do pool = world.workload.addPool(2, { counter: MODELS.counter });
  while (world.ownerOf(pool.slot) !== group);
  const client = world.clientOf(pool, world.random, 'stricken', { timeoutMs: 4 * ELECTION_MS });
  await client.perform([pool.next(), pool.next()]);
  return { pool, client };
}

/**
 * The result writes off the objects of every slot that no group but `lost` has served from now until then. `heldSlot` is
 * one that its owner must go on serving, and so is never written off.
 */
function watchSurvivors(world, lost, heldSlot) {
  const marks = world.groups.flatMap((group) => (group === lost ? [] : [group.invariants.servedHistory]));
  const starts = marks.map(({ length }) => length - 1);
  const isSafe = (slot) =>
    slot === heldSlot || marks.some((history, i) => history.slice(starts[i]).every((ranges) => rangeAt(ranges, slot)));
  return () => world.workload.writeOff(({ slot }) => !isSafe(slot));
}

/** Works on the pool at each of the machines, whatever they answer, until the result is called. */
function pester(world, { pool, client }, machines) {
  let isRunning = true;
  const loops = machines.map(async (machine) => {
    while (isRunning) {
      await client.performAt(machine.address, [pool.next()]);
      await world.sleep(world.random.skewed(2, 100));
    }
  });
  return () => {
    isRunning = false;
    return Promise.all(loops);
  };
}

function cutBothWays(world, some, others) {
  const menders = [world.cut(some, others), world.cut(others, some)];
  return () => menders.map((mend) => mend());
}

/** A follower is down while slots move. It is then made the whole group, while the others are dead or cut off from it. */
export async function loseMajority(world) {
  const { random } = world;
  const group = random.pick(world.groups.filter(({ machines }) => machines.length === 3));
  const others = world.groups.filter((each) => each !== group);
  const [left, kept] = [await poolOn(world, group), await poolOn(world, others[0])];
  await move(world, kept.pool.slot, others[0], group);
  await world.until(() => haveMovesEnded(world) && hasConverged(world), 'a move does not end');
  const survivor = random.pick(group.followers);
  const lost = group.machines.filter((machine) => machine !== survivor);
  const isEarly = random.chance(0.7);
  if (isEarly) survivor.kill();
  beginMove(world, left.pool.slot);
  await world.sleep(random.skewed(1, 60));
  survivor.kill();
  if (random.chance(0.8)) {
    await world.until(() => haveMovesEnded(world), 'a move does not end');
    await left.client.perform([left.pool.next(), left.pool.next()]);
  }
  const addedSlot = random.chance(0.3) ? await addElsewhere(world, group, kept) : undefined;

  const fate = random.pick(['dead', 'dead', 'running', 'restarted']);
  world.note('fault', `recover ${survivor.port}; the others are ${fate}`);
  const excuse = watchSurvivors(world, group, addedSlot);
  if (fate !== 'running') for (const machine of lost) machine.kill();
  cutBothWays(world, lost, [survivor]);
  await recover(world, survivor);
  // An old majority is fenced only if the linked groups can reach it, so they are disturbed only when it is down.
  const mend =
    fate !== 'running' && random.chance(0.7)
      ? cutBothWays(
          world,
          [survivor],
          others.flatMap(({ machines }) => machines),
        )
      : undefined;
  const stopLeft = pester(world, left, [survivor]);
  void survivor.start();
  if (random.chance(0.3)) {
    await world.sleep(random.skewed(1, 2 * ELECTION_MS));
    survivor.cutPower();
    void survivor.start();
  }
  if (mend) await world.sleep(random.between(1, 4) * ELECTION_MS).then(mend);
  await world.until(() => isServing(survivor), 'a recovered node does not serve');
  excuse();

  const stopKept = pester(world, kept, [survivor, ...lost]);
  if (fate === 'restarted') for (const machine of lost) void machine.start();
  await world.sleep(4 * ELECTION_MS);
  await Promise.all([stopLeft(), stopKept()]);
  await importAgain(world, survivor, left);
}

/** The survivor may have stray keys of the pool's slot. It opens that slot, and a client of the pool says ASKING there. */
async function importAgain(world, survivor, { pool, client }) {
  const owner = world.ownerOf(pool.slot);
  if (!owner || owner === survivor.group) return;
  const setState = (...state) => world.call(survivor, 'CLUSTER', 'SETSLOT', pool.slot, ...state);
  if (/stray keys/.test((await setState('IMPORTING', owner.leaderId))?.error)) {
    world.reach('stray keys kept from coming back');
    await world.must(survivor, 'RAFT.STRAY', 'DELETE', 0, 16383);
    await setState('IMPORTING', owner.leaderId);
  }
  await client.perform(pool.active.map((object) => ({ ...world.workload.read(object), askAt: survivor.address })));
  await insist(world, survivor.group, () => ['CLUSTER', 'SETSLOT', pool.slot, 'STABLE']);
}

/** The pool's slot changes hands without a move, and without its keys, and gets new ones. Resolves to the slot. */
async function addElsewhere(world, group, { pool, client }) {
  const { slot } = pool;
  await insist(world, group, () => ['CLUSTER', 'DELSLOTS', slot]);
  await insist(world, world.random.pick(world.groups.filter((each) => each !== group)), () => [
    'CLUSTER',
    'ADDSLOTS',
    slot,
  ]);
  world.workload.writeOff((object) => object.slot === slot);
  await client.perform([pool.next(), pool.next()]);
  return slot;
}

/** A slot is fenced for a group, which may take it and pass it on, and is then lost. It may come back all the same. */
export async function loseGroup(world) {
  const { random } = world;
  const source = random.pick(world.groups);
  const moving = await poolOn(world, source);
  const { slot } = moving.pool;
  const target = random.pick(world.groups.filter((group) => group !== source));
  const lostId = target.leader.replica.identity.groupId;
  const third = world.groups.find((group) => group !== source && group !== target);
  const own = await poolOn(world, target);
  void move(world, slot, source, target);
  await atMode(world, source, slot, FENCED);
  const hasTaken = (machine) => machine === target.leader && machine.replica.state.topology.ownerOf(slot) === 'ours';
  if (random.chance(0.7)) await world.nextTurn(hasTaken);
  const mend = world.cut([...target.machines, ...(third?.machines ?? [])], source.machines);
  if (third && random.chance(0.7)) {
    await move(world, slot, target, third);
    await world.sleep(ELECTION_MS);
    await moving.client.performAt(third.leader.address, [moving.pool.next()]);
  }

  world.note('fault', `write off the group of ${target.machines[0].port}`);
  const excuse = watchSurvivors(world, target);
  for (const machine of target.machines) machine.kill();
  await writeOff(world, source, target, lostId);
  const stop = pester(world, moving, source.machines);
  await world.sleep(random.between(0, 3) * ELECTION_MS).then(mend);
  const knows = ({ leader }) =>
    leader && !leader.replica.state.topology.linked.has(lostId) && !leader.replica.state.moves.modes;
  await world.until(() => world.groups.every(knows), 'a write-off does not end the moves');
  excuse();
  await assignOrphans(world);

  const stopOwn = pester(world, own, [...target.machines, ...world.groups.map(({ leader }) => leader)]);
  if (random.chance(0.5)) for (const machine of target.machines) void machine.start();
  await world.sleep(4 * ELECTION_MS);
  await Promise.all([stop(), stopOwn()]);
}
