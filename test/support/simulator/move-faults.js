import { SLOT_COUNT, withinRanges } from '#shardgroups/slots.js';
import { FAULTS } from './faults.js';
import { ELECTION_MS } from './world.js';

const MAX_REFUSALS = 20;

/** A slot, by default one that clients are working on, its owner, and another group. */
function chooseMove(world, slot = world.workload.busySlot(world.random)) {
  const source = world.ownerOf(slot);
  const target = world.random.pick(world.groups.filter((group) => group !== source));
  return source && target.leader ? { slot, source, target } : undefined;
}

function hostAndPort({ address }) {
  return address.split(':');
}

/** Strikes one side within the few milliseconds that a small move takes. */
async function perhapsStrike(world, ...groups) {
  const { random } = world;
  if (random.chance(0.4)) return;
  await world.sleep(random.between(0, 60));
  const fault = random.pick([FAULTS.kill, FAULTS.powerCut, FAULTS.pause, FAULTS.zombieLeader, FAULTS.cutBetweenGroups]);
  if (!world.isHealed) await fault(world, random.pick(groups));
}

/** As `valkey-cli --cluster reshard` does it, but every step is repeated until it works. */
export async function migrateKeys(world, { slot, source, target }) {
  let isLimitLifted = false;
  const limitTarget = (bytes) =>
    Promise.all(target.machines.map((machine) => world.call(machine, 'CONFIG', 'SET', 'maxmemory', bytes)));
  const insist = async (group, command, database = 0) => {
    for (let refusalsForRoom = 0; ; ) {
      const reply =
        group.leader && target.leader && source.leader && (await world.callIn(database, group.leader, ...command()));
      if (reply === 'OK' || reply === 'NOKEY' || Array.isArray(reply)) return reply;
      // Keys that arrive evict none, so a target that stays full needs its operator to make room.
      if (world.isHealed && /no room within its maxmemory/.test(reply?.error) && ++refusalsForRoom >= MAX_REFUSALS) {
        isLimitLifted = true;
        await limitTarget(0);
      }
      await world.sleep(ELECTION_MS / 4);
    }
  };
  await insist(target, () => ['CLUSTER', 'SETSLOT', slot, 'IMPORTING', source.leaderId]);
  await insist(source, () => ['CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.leaderId]);
  for (const database of [0, ...world.otherDatabases]) {
    for (;;) {
      const keys = await insist(source, () => ['CLUSTER', 'GETKEYSINSLOT', slot, 1], database);
      await world.sleep(world.random.between(0, 50));
      if (keys.length === 0) break;
      const migrate = () => ['MIGRATE', ...hostAndPort(target.leader), '', database, ELECTION_MS, 'KEYS', ...keys];
      await insist(source, migrate, database);
    }
  }
  for (const group of [target, source])
    await insist(group, () => ['CLUSTER', 'SETSLOT', slot, 'NODE', target.leaderId]);
  if (isLimitLifted) await limitTarget(target.options.maxmemory ?? 0);
}

/** By world: slots that an atomic move may have been asked for, and slots that are going key by key. */
const usedSlots = new WeakMap();

function usedIn(world) {
  if (!usedSlots.has(world)) usedSlots.set(world, { atomic: [], keyByKey: [] });
  return usedSlots.get(world);
}

export const MOVE_FAULTS = {
  async moveSlots(world) {
    const { slot, source, target } = chooseMove(world) ?? {};
    if (!source) return;
    const reach = world.random.pick([0, 100, 3000]);
    const around = [{ start: Math.max(0, slot - reach), end: Math.min(SLOT_COUNT - 1, slot + reach) }];
    const ranges = withinRanges(source.leader.replica.state.topology.ownClaims, around);
    if (withinRanges(ranges, usedIn(world).keyByKey).length > 0) return;
    usedIn(world).atomic.push(...ranges);
    const slots = ranges.flatMap(({ start, end }) => [start, end]);
    world.note('fault', `move ${slots.join(' ')} from ${source.leader.port} to ${target.leader.port}`);
    void world.call(source.leader, 'MIGRATE', ...hostAndPort(target.leader), '', 0, -1, 'SLOTSRANGE', ...slots);
    if (world.random.chance(0.1)) {
      await world.sleep(world.random.between(0, 20));
      await world.call(world.random.pick(source.machines), 'CLUSTER', 'CANCELSLOTMIGRATIONS');
    }
    await perhapsStrike(world, source, target);
  },

  /** An operator sees one migration of a slot through before starting the next. */
  async moveKeyByKey(world, _group, slot = undefined) {
    const move = chooseMove(world, slot);
    const { atomic, keyByKey } = usedIn(world);
    const range = move && { start: move.slot, end: move.slot };
    if (!move || withinRanges([range], [...atomic, ...keyByKey]).length > 0) return;
    keyByKey.push(range);
    world.note('fault', `migrate slot ${move.slot} from ${move.source.leader.port} to ${move.target.leader.port}`);
    await Promise.all([migrateKeys(world, move), perhapsStrike(world, move.source, move.target)]);
    keyByKey.splice(keyByKey.indexOf(range), 1);
  },
};

/** Nothing is moving, every slot has an owner, and all leaders know which. */
export function haveMovesEnded({ groups }) {
  const replicas = groups.map(({ leader }) => leader?.replica);
  if (replicas.some((replica) => !replica?.raft.workingLeader)) return false;
  if (replicas.some(({ state: { moves } }) => moves.modes || moves.transfers.size > 0)) return false;
  const mapOf = ({ state, identity }) =>
    state.topology.ownedRanges().map(({ start, end, owner }) => [start, end, owner.id ?? identity.groupId]);
  const [first, ...others] = replicas.map(mapOf);
  const isWhole = first.reduce((count, [start, end]) => count + end - start + 1, 0) === SLOT_COUNT;
  return isWhole && others.every((map) => JSON.stringify(map) === JSON.stringify(first));
}
