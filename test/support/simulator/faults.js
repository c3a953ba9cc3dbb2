import { ELECTION_MS } from './world.js';

/*
 * A fault is `async (world, group)`. It does its harm, and mostly undoes it after a while; whatever it leaves is
 * undone when the run heals.
 */

function lasting({ random, scheduler }) {
  return scheduler.sleep(random.chance(0.4) ? random.between(1, 7) * ELECTION_MS : random.skewed(10, 2 * ELECTION_MS));
}

/** The leader, as often as all the others together. */
function victim({ random }, group) {
  const running = group.machines.filter(({ isUp }) => isUp);
  return (random.chance(0.5) && group.leader) || random.pick(running.length > 0 ? running : group.machines);
}

async function downFor(world, machine, how) {
  world.note('fault', `${how} ${machine.port}`);
  machine[how]();
  await lasting(world);
  void machine.start();
}

async function undoLater(world, what, undo) {
  world.note('fault', what);
  await lasting(world);
  world.note('fault', `over: ${what}`);
  undo();
}

/** Moments in the life of a leader that is elected after `term`. Each gives a test for one turn of one node. */
const MOMENTS = [
  (term) => (core) => core.term > term && core.roleName === 'candidate',
  (term) => (core) => core.term > term && core.leader,
  (term) => {
    const commitAtElection = new Map();
    return (core) => {
      if (core.term <= term || !core.leader) return false;
      if (!commitAtElection.has(core)) commitAtElection.set(core, core.log.commitIndex);
      return core.log.commitIndex > commitAtElection.get(core);
    };
  },
];

/**
 * Silences one leader after another at a tender moment, and lets the one before back in. This leaves rival tails of
 * several terms in the group, as in figure 8 of the Raft paper.
 */
async function ambush(world, group) {
  const { random } = world;
  let target = group.leader;
  for (let strikes = random.integer(3, 6); target?.replica && strikes > 0 && !world.isHealed; strikes--) {
    const silenced = target;
    const isMoment = random.pick(MOMENTS)(silenced.replica.core.term);
    const others = group.machines.filter((machine) => machine !== silenced);
    world.note('fault', `silence ${silenced.port}`);
    const menders = [world.cut([silenced], others)];
    // It hears for a little longer, so that a candidate still wins, and it takes writes that go nowhere.
    for (let writes = 0; writes < 4; writes++) {
      void world.call(silenced, 'INCR', 'unchecked');
      await world.sleep(5);
    }
    menders.push(world.cut(others, [silenced]));
    target = await world.nextTurn((machine) => others.includes(machine) && isMoment(machine.replica.core));
    for (const { process } of group.machines) for (const link of [...(process?.links ?? [])]) link.breakIfHeldUp();
    for (const mend of menders) mend();
  }
}

export const FAULTS = {
  kill: (world, group) => downFor(world, victim(world, group), 'kill'),

  terminate: (world, group) => downFor(world, victim(world, group), 'terminate'),

  powerCut: (world, group) => downFor(world, victim(world, group), 'cutPower'),

  blackout: (world, group) => Promise.all(group.machines.map((machine) => downFor(world, machine, 'cutPower'))),

  /** Dies between two operations of its disk, which the clock alone would seldom hit. */
  async crashAtDiskStep(world, group) {
    const machine = victim(world, group);
    let steps = world.random.integer(1, 40);
    machine.onDiskStep = () => {
      if (--steps > 0) return;
      machine.onDiskStep = undefined;
      void downFor(world, machine, world.random.pick(['kill', 'cutPower']));
    };
  },

  async diskError(world, group) {
    const machine = victim(world, group);
    machine.failDisk(world.random.pick(['write', 'sync']));
    await lasting(world);
    void machine.start();
  },

  slowDisk(world, group) {
    const machine = victim(world, group);
    machine.diskSlowness = world.random.skewed(10, 300);
    return undoLater(world, `slow disk on ${machine.port}`, () => {
      machine.diskSlowness = 1;
    });
  },

  /** The leader is replaced while its last entries are still on their way to its disk. */
  async stallLeader(world, { leader }) {
    if (!leader) return;
    world.note('fault', `stall the disk of ${leader.port}, and isolate it`);
    leader.diskSlowness = 8 * ELECTION_MS;
    const mend = world.isolate(leader);
    await world.sleep(world.random.between(1.5, 2.5) * ELECTION_MS);
    leader.diskSlowness = 1;
    mend();
  },

  /** The leader is replaced without noticing, and for a while two nodes believe that they lead. */
  async zombieLeader(world, { leader, followers }) {
    if (!leader || followers.length === 0) return;
    const { process } = leader;
    const mend = world.isolate(leader);
    world.note('fault', `isolate ${leader.port}, and have it replaced`);
    if (world.random.chance(0.5)) {
      await world.call(world.random.pick(followers), 'RAFT.TIMEOUT_NOW');
    } else {
      process.pause();
      await world.sleep(world.random.between(1.5, 3) * ELECTION_MS);
      process.resume();
    }
    await world.sleep(world.random.between(0.2, 2) * ELECTION_MS);
    mend();
  },

  pause(world, group) {
    const { process, port } = victim(world, group);
    process.pause();
    return undoLater(world, `pause ${port}`, () => process.resume());
  },

  isolate(world, group) {
    const side = [...new Set([victim(world, group), victim(world, group)])];
    return undoLater(world, `isolate ${side.map(({ port }) => port)}`, world.isolate(...side));
  },

  oneWayPartition(world, group) {
    const one = [victim(world, group)];
    const others = group.machines.filter((machine) => machine !== one[0] && world.random.chance(0.7));
    const [from, to] = world.random.chance(0.5) ? [one, others] : [others, one];
    return undoLater(world, `cut ${from.map(({ port }) => port)} → ${to.map(({ port }) => port)}`, world.cut(from, to));
  },

  cutBetweenGroups(world, group) {
    const others = world.machines.filter((machine) => machine.group !== group);
    return undoLater(world, `cut the group of ${group.machines[0].port} off`, world.cut(group.machines, others));
  },

  badNetwork(world) {
    const { network, random } = world;
    network.chaos = { loss: random.between(0, 0.3), repeat: random.between(0, 0.3), delayMs: 3 * ELECTION_MS };
    return undoLater(world, 'loss, repeats and reordering', () => {
      network.chaos = undefined;
    });
  },

  slowNetwork(world) {
    world.network.maxLatencyMs = world.random.skewed(5, ELECTION_MS);
    return undoLater(world, 'delay', () => {
      world.network.maxLatencyMs = 1;
    });
  },

  async resetLinks(world, group) {
    const machine = victim(world, group);
    world.note('fault', `reset links of ${machine.port}`);
    for (const link of [...machine.process.links]) if (world.random.chance(0.7)) link.destroy();
  },

  async falseHint(_, group) {
    const leaderId = group.leader?.replica.core.id;
    for (const { replica, process } of leaderId ? group.followers : [])
      process.run(() => replica.raft.suspect(leaderId));
  },

  async clockJump(world, group) {
    const machine = victim(world, group);
    const { workload, scheduler } = world;
    workload.exactExpiryUntilMs = Math.min(workload.exactExpiryUntilMs, scheduler.nowMs);
    machine.wallOffsetMs += world.random.pick([-1, 1]) * world.random.skewed(50, 1e7);
    world.note('fault', `the clock of ${machine.port} jumps`);
  },

  ambush,

  async operator(world, group) {
    const command = world.random.pick([
      ['RAFT.TRANSFER_LEADER'],
      ['RAFT.TIMEOUT_NOW'],
      ['CLUSTER', 'FAILOVER'],
      ['RAFT.DEBUG', 'COMPACT'],
      ['BGSAVE'],
      ['COMMITAOF'],
      ['WAITAOF', 1, 1, ELECTION_MS],
    ]);
    const machine = victim(world, group);
    world.note('fault', `${command.join(' ')} on ${machine.port}`);
    await world.call(machine, ...command);
  },
};
