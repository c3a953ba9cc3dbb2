// Every node is a Sentinel. Before the storm the named node hands over and is cut off, and afterwards all must agree.
import assert from 'node:assert/strict';
import { isServing } from '#raft/core/membership.js';
import { session } from '../scenario.js';
import { agreedMaster, namedBy, switchesOn, WITH_SENTINELS } from '../sentinels.js';
import { ELECTION_MS } from '../world.js';

function isMember({ replica, group }) {
  const members = group.leader?.replica.core.log.membership.members ?? [];
  return replica !== undefined && members.some((member) => member.id === replica.core.id && isServing(member));
}

export function plan({ world, random }) {
  if (random.chance(0.9)) return undefined;

  async function disturb(named) {
    const others = world.machines.filter((machine) => machine !== named);
    const heard = await switchesOn(world, others);
    await world.call(named, 'RAFT.TRANSFER_LEADER');
    await world.sleep(5 * ELECTION_MS);
    assert.deepEqual(heard.flat(), [], 'a node that works and has a client is given up');
    const menders = [world.cut([named], others), world.cut(others, [named])];
    await world.sleep(4 * ELECTION_MS);
    assert.equal(await namedBy(world, named), null, 'a node that is cut off names a master');
    await agreedMaster(world, others, (machine) => machine !== named);
    await world.until(() => heard.every(({ length }) => length > 0), 'a switch is not published');
    for (const mend of menders) mend();
    await agreedMaster(world, world.machines);
    await named.group.workingLeader();
  }

  return {
    options: WITH_SENTINELS,

    async beforeStorm() {
      const named = await agreedMaster(world, world.machines, (machine) => machine === machine.group.leader);
      if (named.group.followers.length < 2) return;
      const client = session(world, named.standalone);
      await client.send('PING');
      await world.sleep(ELECTION_MS);
      await disturb(named);
      client.close();
    },

    // It looks into the nodes, since other activities may have left them with passwords.
    async check() {
      const agree = () => {
        const members = world.machines.filter(isMember);
        const ports = new Set(members.map(({ node }) => node.parts.sentinel.master?.port));
        return ports.size === 1 && members.some(({ standalone }) => ports.has(standalone.port));
      };
      await world.until(agree, 'the Sentinels of the healed cluster do not name one of its members');
    },
  };
}
