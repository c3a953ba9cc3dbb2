import { MODELS } from '../../checking/models.js';

/** A leader and one follower are cut off from a majority that writes on. That follower is then asked for the key. */
export function plan({ world, random, sizes, options }) {
  if (sizes[0] < 5 || options['replica-reads'] !== 'linearizable') return undefined;
  return {
    async beforeStorm() {
      const [group] = world.groups;
      const leader = await group.workingLeader();
      const [stranded, ...others] = group.followers;
      const pool = world.workload.addPool(1, { counter: MODELS.counter });
      const { object } = pool.next();
      const reader = world.clientOf(pool, random, 'reader', { triesFollowers: true });
      const read = () => reader.performAt(stranded.address, [world.workload.read(object)]);
      await read();
      world.note('fault', `${leader.port} is replaced, and keeps ${stranded.port} as its follower`);
      const mend = world.isolate(leader, stranded);
      await world.call(others[0], 'RAFT.TIMEOUT_NOW');
      const successor = await world.nextTurn((next) => others.includes(next) && next.replica.raft.workingLeader);
      const write = { object, command: ['INCR', object.key], isRead: false };
      if (successor) await world.clientOf(pool, random, 'writer').performAt(successor.address, [write]);
      const answered = read();
      await world.sleep(10);
      mend();
      await answered;
      await world.until(() => !leader.replica.core.leader || leader === group.leader, 'a deposed leader leads on');
      await group.workingLeader();
    },
  };
}
