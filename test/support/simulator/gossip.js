import { SLOT_COUNT } from '#shardgroups/slots.js';
import { World } from './world.js';

const NODES_PER_GROUP = 3;
/** The default `shardgroup-update-interval`. */
export const ROUND_MS = 5000;
const MAX_ROUNDS = 20;

/** Links halves that have been linked in the same way. Each node then logs a few changes, not one for each group. */
async function linkAll(world, groups) {
  if (groups.length === 1) return;
  const halves = [groups.slice(0, groups.length >> 1), groups.slice(groups.length >> 1)];
  await Promise.all(halves.map((half) => linkAll(world, half)));
  await world.must(halves[0][0].leader, 'RAFT.SHARDGROUP', 'LINK', halves[1][0].leader.address);
  const knowsAll = ({ leader }) => leader.replica.state.topology.linked.size === groups.length - 1;
  await world.until(() => groups.every(knowsAll), 'the groups do not learn of each other');
}

async function form(world, count) {
  const boundary = (i) => Math.floor((SLOT_COUNT * i) / count);
  for (let i = 0; i < count; i++) {
    world.groups.push(world.createGroup({ sharding: 'yes', 'slot-config': `${boundary(i)}:${boundary(i + 1) - 1}` }));
  }
  const enrolAll = async (group) => {
    for (let n = 0; n < NODES_PER_GROUP; n++) await world.enrol(group.addMachine());
  };
  await Promise.all(world.groups.map(enrolAll));
  await linkAll(world, world.groups);
}

/** What the busiest node writes to other groups in one round, messages and answers, in bytes per second. */
async function steadyTraffic(world) {
  const sent = new Map();
  world.network.onWrite = (link, bytes) => {
    if (!link.isPeerLink && !link.other.isPeerLink)
      sent.set(link.hostName, (sent.get(link.hostName) ?? 0) + bytes.length);
  };
  await world.sleep(ROUND_MS);
  world.network.onWrite = undefined;
  return Math.max(...sent.values()) / (ROUND_MS / 1000);
}

/** Changes the group's leader, and measures from the election until every node of the cluster has the new record. */
async function spreadingMs(world, group) {
  const { machines, scheduler } = world;
  const { id, term } = group.leader.replica.ownRecord();
  const handOver = world.must(group.leader, 'RAFT.TRANSFER_LEADER');
  await world.nextTurn(
    ({ replica }) => replica.identity.groupId === id && replica.core.leader && replica.core.term > term,
  );
  const startMs = scheduler.nowMs;
  const knows = (machine) => machine.group === group || machine.replica.state.topology.linked.get(id).term > term;
  await world.until(() => machines.every(knows), 'the change does not spread', MAX_ROUNDS * ROUND_MS);
  const tookMs = scheduler.nowMs - startMs;
  await handOver;
  await world.sleep(ROUND_MS / 50);
  return tookMs;
}

/** The same, while the group can reach only one other, so that the periodic rounds must carry the change. */
async function unannouncedSpreadingMs(world, group, witness) {
  const others = world.machines.filter((machine) => machine.group !== group && machine.group !== witness);
  const menders = [world.cut(group.machines, others), world.cut(others, group.machines)];
  const tookMs = await spreadingMs(world, group);
  for (const mend of menders) mend();
  return tookMs;
}

/** Forms a cluster of groups of three at the default timings, and measures it at each `gossip-sp` in turn. */
export function measureGossip(groupCount, percents, seed = 1) {
  const world = new World(seed);
  world.scheduler.maxEvents = 100_000 * groupCount;
  // The invariants compare every group with every other, which would cost more than all the nodes do.
  world.checksInvariants = false;
  return world.scheduler.run(async () => {
    await form(world, groupCount);
    await world.sleep(ROUND_MS / 10);
    const sample = (percent) =>
      Promise.all(world.machines.map((machine) => world.must(machine, 'CONFIG', 'SET', 'gossip-sp', percent)));
    const rows = [];
    for (const percent of percents) {
      await sample(percent);
      const bytesPerSecond = await steadyTraffic(world);
      rows.push({ percent, bytesPerSecond, announcedMs: await spreadingMs(world, world.groups[0]) });
    }
    // These come last, since the retries after a partition are no steady traffic.
    for (const [i, row] of rows.entries()) {
      await sample(row.percent);
      row.unannouncedMs = await unannouncedSpreadingMs(world, world.groups[1 + (i % 2)], world.groups[3]);
    }
    return rows;
  });
}
