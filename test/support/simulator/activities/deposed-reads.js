import { MODELS } from '../../checking/models.js';
import { ELECTION_MS } from '../world.js';

/**
 * A leader sleeps through its replacement and a write of its successor, and wakes to a read of that key. Sometimes the
 * answers to its last round of heartbeats were held up, and arrive just after the read. Neither may let it answer.
 */
export function plan({ world, random, sizes }) {
  if (Math.max(...sizes) < 3 || random.chance(0.85)) return undefined;
  let pool;

  async function readFromDeposed(group) {
    const { leader, followers } = group;
    const { process, address } = leader;
    const { object } = pool.next();
    const [reader, writer] = ['reader', 'writer'].map((name) => world.clientOf(pool, random, name));
    const read = () => reader.performAt(address, [world.workload.read(object)]);
    await read();
    world.note('fault', `${leader.port} sleeps through its replacement`);
    const menders = [world.cut(followers, [leader])];
    const reads = random.chance(0.6) ? [read()] : [];
    if (reads.length > 0) await world.sleep(5);
    menders.push(world.cut([leader], followers));
    process.pause();
    const successor = await world.nextTurn(
      (next) => next !== leader && next === group.leader && next.replica.raft.workingLeader,
    );
    if (successor)
      await writer.performAt(successor.address, [{ object, command: ['INCR', object.key], isRead: false }]);
    reads.push(read());
    await world.sleep(2);
    process.resume();
    await world.sleep(random.between(2, ELECTION_MS / 10));
    for (const mend of menders) mend();
    await Promise.all(reads);
    await world.until(() => !leader.replica.core.leader || leader === group.leader, 'a deposed leader leads on');
    await group.workingLeader();
  }

  return {
    // Not during the storm, in which some write reaches the sleeper first and holds the read back by itself.
    async beforeStorm() {
      pool = world.workload.addPool(1, { counter: MODELS.counter });
      const group = world.ownerOf(pool.slot);
      if (group?.followers.length > 1) await readFromDeposed(group);
    },
  };
}
