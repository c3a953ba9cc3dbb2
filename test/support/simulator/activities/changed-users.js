import assert from 'node:assert/strict';
import { Connection } from '../../checking/connection.js';
import { ELECTION_MS } from '../world.js';

/** What a login may try. The first two are answered by the node itself. */
const ATTEMPTS = [[['ACL', 'USERS']], [['READONLY'], ['DBSIZE']], [['DBSIZE']]];

/**
 * An operator changes a user's password again and again, also behind the back of a node that is cut off. Once a change
 * is acknowledged, the password before it opens nothing of that group, on its nodes or through another group's proxy.
 * And a user that any node has shown is one whose entry committed.
 */
export function plan({ world, random, options, sizes }) {
  const spansGroups = options['cluster-proxy'] === 'yes' && sizes.length > 1;
  if (random.chance(spansGroups ? 0.3 : 0.87)) return undefined;
  /** By group. A change of unknown outcome may still happen at any time, so its password never counts as revoked. */
  const latest = new Map();
  const revoked = new Map();
  const shown = [];
  let count = 0;
  let isUnderWay = false;

  async function replyIfServed(machine, commands) {
    const connection = new Connection(world.outside, machine.address);
    const replies = await Promise.all(connection.pipeline(commands, 5 * ELECTION_MS));
    connection.close();
    const isServed = replies.every((reply) => typeof reply !== 'symbol' && !reply?.error);
    return isServed ? replies.at(-1) : undefined;
  }

  async function changePassword(machine, isForAll) {
    const password = `pw${++count}`;
    const change = ['ACL', 'SETUSER', 'app', 'reset', 'on', `>${password}`, '~*', '+@all'];
    if ((await replyIfServed(machine, isForAll ? [change] : [['ASKING'], change])) !== 'OK') return;
    for (const group of isForAll ? world.groups : [machine.group]) {
      revoked.set(group, latest.get(group));
      latest.set(group, password);
    }
  }

  async function tryRevoked(group, machine) {
    const password = revoked.get(group);
    if (!password) return;
    // Another group's node may still take the password, but its DBSIZE needs every group that has slots.
    const attempt = machine.group === group ? random.pick(ATTEMPTS.slice(0, spansGroups ? 2 : 3)) : [['DBSIZE']];
    const hasSlots = () => group.invariants.served?.length > 0;
    const hadSlots = hasSlots();
    const reply = await replyIfServed(machine, [['AUTH', 'app', password], ...attempt]);
    if (machine.group !== group && !(hadSlots && hasSlots())) return;
    assert.equal(reply, undefined, `a revoked password opened ${attempt.join(' ')} on ${machine.port}`);
  }

  async function showUser(machine) {
    const name = `user${++count}`;
    void replyIfServed(machine, [['ASKING'], ['ACL', 'SETUSER', name]]);
    await world.sleep(random.between(1, 20));
    if (await replyIfServed(machine, [['ACL', 'GETUSER', name]])) shown.push([machine.group, name]);
  }

  async function strike(_, group) {
    if (isUnderWay) return;
    isUnderWay = true;
    await changePassword(random.pick(group.machines), spansGroups);
    const victim = (random.chance(0.5) && group.leader) || random.pick(group.machines);
    world.note('fault', `change users behind the back of ${victim.port}`);
    const mend = world.isolate(victim);
    await showUser(victim);
    if (victim === group.leader) await world.nextTurn((next) => next !== victim && next === group.leader);
    await changePassword(group.leader ?? victim, spansGroups && random.chance(0.3));
    const machines = [
      victim,
      random.pick((spansGroups ? random.pick(world.groups.filter((each) => each !== group)) : group).machines),
    ];
    await Promise.all(machines.map((machine) => tryRevoked(group, machine)));
    mend();
    isUnderWay = false;
  }

  return {
    faults: [strike],
    async check() {
      for (const [group, name] of shown) {
        const { replica } = await group.workingLeader();
        assert.ok(replica.state.users.get(name), `a node showed ${name}, whose entry never committed`);
      }
    },
  };
}
