import assert from 'node:assert/strict';
import { Connection, LOST } from '../../checking/connection.js';
import { ELECTION_MS } from '../world.js';

/** A client waits in `XREAD` on a follower, which is then cut off. It must be told, and not be left waiting. */
export function plan({ world, random, sizes, options }) {
  if (sizes[0] < 3 || options['cluster-proxy'] || options['follower-proxy'] || random.chance(0.7)) return undefined;
  return {
    async beforeStorm() {
      const [group] = world.groups;
      await group.workingLeader();
      const follower = random.pick(group.followers);
      const key = Array.from({ length: 99 }, (_, i) => `stranded${i}`).find((each) => world.ownerOfKey(each) === group);
      const connection = new Connection(world.outside, follower.address);
      const [, read] = connection.pipeline(
        [['READONLY'], ['XREAD', 'BLOCK', 0, 'STREAMS', key, '$']],
        15 * ELECTION_MS,
      );
      await world.nextTurn((machine) => machine === follower && machine.node.parts.blocked.count > 0);
      world.note('fault', `${follower.port} is cut off with a reader waiting`);
      const mend = world.isolate(follower);
      assert.notEqual(await read, LOST, `${follower.port} keeps a reader waiting while it is cut off`);
      mend();
      connection.close();
      await group.workingLeader();
    },
  };
}
