import { MODELS } from '../../checking/models.js';
import { ELECTION_MS } from '../world.js';

const RACES_PER_RUN = 3;
const campaign = (world, { followers }) => world.call(world.random.pick(followers), 'RAFT.TIMEOUT_NOW');

/**
 * Each way to have a leader replaced within its lease. `before` runs while it is still connected. `oust` runs once it is
 * cut off, and may return what to do just before it is asked to read.
 */
const RACES = {
  'a forced vote': { oust: (world, group) => void campaign(world, group) },

  'a false hint': {
    oust(_, { leader, followers }) {
      const { id } = leader.replica.core;
      for (const { replica, process } of followers) process.run(() => replica.raft.suspect(id));
    },
  },

  'a restart of its followers': {
    async oust(world, group) {
      for (const machine of group.followers) machine.kill();
      await Promise.all(group.followers.map((machine) => machine.start()));
      await campaign(world, group);
    },
  },

  'followers that announced a stall': {
    async before(world, { followers }) {
      for (const { replica, process } of followers) process.run(() => replica.raft.expectStall(ELECTION_MS));
      await world.sleep(3);
    },
    oust: (world, group) => void campaign(world, group),
  },

  'followers whose grants came late': {
    async before(world, { leader, followers }) {
      const mend = world.cut(followers, [leader]);
      await world.sleep(ELECTION_MS / 4 + 5);
      // The isolation that follows keeps this cut, and its end mends it.
      world.cut([leader], followers);
      await world.sleep(ELECTION_MS / 2);
      mend();
      await world.sleep(3);
    },
    oust: (world, group) => void campaign(world, group),
  },

  'a pause': {
    oust(_, { leader: { process } }) {
      process.pause();
      return () => process.resume();
    },
  },

  'a suspension': { oust: (_, { leader }) => leader.process.suspend() },
};

/**
 * In a run with leases, a leader with a fresh lease is cut off and replaced as fast as can be, and is asked for a key as
 * soon as its successor has written it. During the storm, nodes change the options that bear on leases.
 */
export function plan({ world, random, sizes }) {
  if (!world.hasLeases) return undefined;

  async function race(pool, group, name) {
    const leader = await group.workingLeader();
    const cast = { leader, followers: group.followers };
    const { object } = pool.next();
    const [reader, writer] = ['reader', 'writer'].map((role) => world.clientOf(pool, random, role));
    const read = () => reader.performAt(leader.address, [world.workload.read(object)]);
    await world.must(leader, 'CONFIG', 'SET', 'quorum-reads', 'lease', 'lease-time', ELECTION_MS);
    await read();
    await world.nextTurn((next) => next === leader && next.replica.raft.leaseLeftMs > 0.7 * ELECTION_MS);
    world.note('fault', `${leader.port} is replaced within its lease, through ${name}`);
    await RACES[name].before?.(world, cast);
    const mend = world.isolate(leader);
    const wake = await RACES[name].oust(world, cast);
    const successor = await world.nextTurn((next) => cast.followers.includes(next) && next.replica.raft.workingLeader);
    if (successor)
      await writer.performAt(successor.address, [{ object, command: ['INCR', object.key], isRead: false }]);
    const answered = read();
    await world.sleep(2);
    wake?.();
    await world.sleep(5);
    mend();
    await answered;
    await world.until(() => !leader.replica.core.leader || leader === group.leader, 'a deposed leader leads on');
  }

  function reconfigure(_, group) {
    const change = random.pick([
      ['quorum-reads', random.pick(['yes', 'lease', 'lease'])],
      ['lease-time', random.pick([10, 60, 10_000])],
      ['election-timeout', random.pick([ELECTION_MS, 1.25 * ELECTION_MS])],
    ]);
    const machine = random.pick(group.machines);
    world.note('fault', `CONFIG SET ${change.join(' ')} on ${machine.port}`);
    return world.call(machine, 'CONFIG', 'SET', ...change);
  }

  return {
    faults: random.chance(0.4) ? [reconfigure] : [],
    async beforeStorm() {
      if (Math.max(...sizes) < 3 || random.chance(0.4)) return;
      const pool = world.workload.addPool(1, { counter: MODELS.counter });
      const group = world.ownerOf(pool.slot);
      if (!(group?.followers.length > 1)) return;
      for (let i = 0; i < RACES_PER_RUN; i++) await race(pool, group, random.pick(Object.keys(RACES)));
      await group.workingLeader();
    },
  };
}
