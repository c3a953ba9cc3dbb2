import assert from 'node:assert/strict';
import { Connection } from '../../checking/connection.js';
import { ELECTION_MS } from '../world.js';

const FIELDS = ['f', 'v'];

/**
 * A client of a proxy blocks in `XREAD $`, and the stream's group changes leader. The new leader gets two entries, one at
 * once and one later. A reader that gets any must get the first.
 */
export function plan({ world, random, options, sizes, losesKeys }) {
  const spansGroups = options['cluster-proxy'] === 'yes';
  if ((!spansGroups && !options['follower-proxy']) || losesKeys || Math.max(...sizes) < 2 || random.chance(0.7))
    return undefined;
  let count = 0;

  /** Until a quorum has confirmed the leader on which it blocked, `$` may still come to mean a later id. */
  const hasBlocked = ({ node }, key) =>
    [...node.parts.clients.all].some(
      ({ block, inbox: { parked } }) => block?.firstRun.verdict === 'open' && parked?.text(parked.count - 2) === key,
    );

  async function strike() {
    const key = world.workload.next(true).object.key.replace(/}.*/, `}reader${++count}`);
    const group = world.ownerOfKey(key);
    if (!group || (await world.call(group.leader, 'XADD', key, '1-0', ...FIELDS)) !== '1-0') return;
    const proxy = random.pick(spansGroups ? world.machines : group.machines);
    const connection = new Connection(world.outside, proxy.address);
    const read = connection.call(['XREAD', 'BLOCK', 0, 'STREAMS', key, '$'], 15 * ELECTION_MS);
    const add = (id) => world.call(world.ownerOfKey(key)?.leader ?? proxy, 'XADD', key, id, ...FIELDS);
    const old = await world.nextTurn((machine) => machine.group === group && hasBlocked(machine, key));
    if (old) {
      void world.call(old, 'RAFT.TRANSFER_LEADER');
      await world.nextTurn((next) => next !== old && next === group.leader);
      const isAcknowledged = (await add('2-0')) === '2-0';
      await world.sleep(ELECTION_MS);
      await add('3-0');
      const reply = await read;
      if (isAcknowledged && Array.isArray(reply))
        assert.equal(reply[0][1][0][0], '2-0', `a blocked XREAD $ on ${proxy.port} missed an acknowledged entry`);
    }
    connection.close();
  }

  return { faults: [strike] };
}
