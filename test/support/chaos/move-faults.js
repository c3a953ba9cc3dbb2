// Faults that move slots which clients are working on. Each sees its move through, so the run always knows the owners.
import { SLOT_COUNT } from '#shardgroups/slots.js';
import { slotOf } from '../nodes/processes.js';
import { keyInSlot, migrateTo } from '../nodes/slot-moves.js';
import { ELECTION_MS } from './cluster.js';
import { FAULTS } from './faults.js';

const REACHES = [0, 100, 3000];
const STRIKES = ['kill-leader', 'terminate', 'pause', 'isolate', 'reset', 'transfer'];
/** About as long as a small move takes. */
const MAX_STRIKE_DELAY_MS = 150;
const OWNER_POLL_MS = 20;
const MAX_DRAWS = 20;

/** A busy slot of the group that no other fault is moving, with up to `reach` such slots on each side. */
function chooseMove({ cluster, group, random, workload }, reach, isWanted = () => true) {
  const isFree = (slot) =>
    cluster.owners[slot] === group && slot !== slotOf(group.homeKey) && !cluster.movingSlots.has(slot);
  const slot = Array.from({ length: MAX_DRAWS }, () => workload.busySlot(random)).find(
    (each) => isFree(each) && isWanted(each),
  );
  if (slot === undefined) return undefined;
  let [start, end] = [slot, slot];
  while (start > Math.max(0, slot - reach) && isFree(start - 1)) start--;
  while (end < Math.min(SLOT_COUNT - 1, slot + reach) && isFree(end + 1)) end++;
  return { slot, start, end, source: group, target: random.pick(cluster.groups.filter((other) => other !== group)) };
}

/**
 * The check for one owner. The slot goes only one way while this runs, so once the target has served it, no node of the
 * source may serve a later request, or answer it with `-ASK`, which only an owner does.
 */
async function watchOwner({ cluster }, { slot, source, target }) {
  const read = (node) => node.askItself('EXISTS', keyInSlot(slot));
  const serves = async (node) => (typeof (await read(node)) === 'number' ? node : Promise.reject());
  let owner;
  while (!owner) {
    await cluster.sleep(OWNER_POLL_MS);
    owner = await Promise.any(target.nodes.map(serves)).catch(() => undefined);
  }
  await cluster.until(async () => {
    const nodes = [...source.nodes];
    const replies = await Promise.all(nodes.map(read));
    const rival = replies.findIndex((reply) => typeof reply === 'number' || reply.startsWith('ASK '));
    if (rival >= 0) {
      throw new Error(
        `two owners: ${owner.address} served slot ${slot}, then ${nodes[rival].address} gave ${replies[rival]}`,
      );
    }
    return target.nodes.some(({ address }) => replies.includes(`MOVED ${slot} ${address}`));
  });
}

async function perhapsStrike(scene, { source, target }) {
  const { cluster, random } = scene;
  if (random.chance(0.3)) return;
  await cluster.sleep(random.between(0, MAX_STRIKE_DELAY_MS));
  await FAULTS[random.pick(STRIKES)]({ ...scene, group: random.pick([source, target]) });
}

/** `drive(isOver)` sends the commands. */
async function carryOut(scene, move, drive) {
  const { cluster, note } = scene;
  const { start, end, target } = move;
  const what = `slots ${start}-${end} to ${target.name}`;
  note(`move ${what}`);
  for (let slot = start; slot <= end; slot++) cluster.movingSlots.add(slot);
  let isOver = false;
  const watched = watchOwner(scene, move).then(() => {
    isOver = true;
    note(`moved ${what}`);
  });
  await Promise.all([watched, drive(() => isOver), perhapsStrike(scene, move)]);
  cluster.owners.fill(target, start, end + 1);
  for (let slot = start; slot <= end; slot++) cluster.movingSlots.delete(slot);
}

async function moveAtomically(scene) {
  const { cluster, random, note } = scene;
  const move = chooseMove(scene, random.pick(REACHES));
  if (!move) return;
  const { start, end, source, target } = move;
  await carryOut(scene, move, async (isOver) => {
    // It is refused while the move runs, and starts it again if it failed or was cancelled.
    while (!isOver()) {
      const command = migrateTo(await cluster.leaderOf(target), 'SLOTSRANGE', start, end);
      const reply = await random.pick(source.nodes).ask(...command);
      note(`MIGRATE of ${start}-${end}: ${reply}`);
      if (reply === 'OK' && random.chance(0.2)) {
        note(`CANCELSLOTMIGRATIONS: ${await random.pick(source.nodes).ask('CLUSTER', 'CANCELSLOTMIGRATIONS')}`);
      }
      await cluster.sleep(ELECTION_MS);
    }
  });
}

/** As `redis-cli --cluster reshard` does it, but slowly, and with every step repeated until it works. */
async function moveKeyByKey(scene) {
  const { cluster, random, note } = scene;
  // The protocol cannot tell a client's late `ASKING` from one of a later migration, so a slot goes this way only once.
  const move = chooseMove(scene, 0, (slot) => !cluster.migratedSlots.has(slot));
  if (!move) return;
  const { slot, source, target } = move;
  cluster.migratedSlots.add(slot);
  const setSlot = async (group, action, named) => {
    const id = await (await cluster.leaderOf(named)).ask('CLUSTER', 'MYID');
    const reply = await random.pick(group.nodes).ask('CLUSTER', 'SETSLOT', slot, action, id);
    note(`SETSLOT ${slot} ${action} at ${group.name}: ${reply}`);
    return reply === 'OK';
  };
  await carryOut(scene, move, async () => {
    await cluster.until(() => setSlot(target, 'IMPORTING', source));
    await cluster.until(() => setSlot(source, 'MIGRATING', target));
    await cluster.until(async () => {
      await cluster.sleep(random.between(0, MAX_STRIKE_DELAY_MS));
      const leader = await cluster.leaderOf(source);
      const keys = await leader.ask('CLUSTER', 'GETKEYSINSLOT', slot, 1);
      if (!Array.isArray(keys)) return false;
      if (keys.length === 0) return setSlot(random.pick([source, target]), 'NODE', target);
      const { host, port } = await cluster.leaderOf(target);
      note(`MIGRATE ${keys[0]}: ${await leader.ask('MIGRATE', host, port, keys[0], 0, ELECTION_MS)}`);
      return false;
    });
  });
}

/** They need two groups or more. */
export const MOVE_FAULTS = { 'move-slots': moveAtomically, 'move-keys': moveKeyByKey };
