import assert from 'node:assert/strict';
import { listenOn } from '../listeners.js';
import { MOVE_FAULTS } from '../move-faults.js';
import { ELECTION_MS } from '../world.js';

const CHANNEL = 'committed';
const EVENTS = '__keyevent@0__:sadd';

/** A node can have a replica and no place in its group, if its joining was undone or it has missed its removal. */
function isMember({ replica, group }) {
  return group.leader?.replica.core.log.membership.members.some(({ id }) => id === replica?.core.id) === true;
}

/**
 * Subscribers on standalone ports, while transactions each add a token to a list, publish it, and cause a notification that
 * names it. In the end the list says which committed, and in what order. No subscriber may hear any other, one twice, or two
 * of one group out of order. One whose node survived must have heard them all, but for the losses that the manual allows. And
 * every node must count exactly the subscribers that are left.
 */
export function plan({ world, random, sizes, losesKeys }) {
  if (losesKeys || random.chance(sizes.length > 1 ? 0.55 : 0.85)) return undefined;
  const listeners = [];
  /** By token: `{ group, process, sentAtMs }`. */
  const sent = new Map();
  /** By the keyspace that each start or rebuild makes anew: `{ group, sinceMs, hasLed }`. */
  const copies = new Map();
  let list;
  let isStopped = false;

  async function listen(machine, isEarly) {
    const { process, replica } = machine;
    if (!replica?.knowsTopology) return;
    const entry = { machine, process, replica, isEarly, sinceMs: Infinity };
    const waiting = listenOn(world, machine.standalone, `SUBSCRIBE ${CHANNEL}`, `SUBSCRIBE ${EVENTS}`).then(
      (listener) => {
        listeners.push(Object.assign(entry, { listener, sinceMs: world.scheduler.nowMs }));
      },
    );
    // A node without power never answers.
    await Promise.race([waiting, world.sleep(4 * ELECTION_MS)]);
  }

  function noteCopies() {
    for (const { replica, group } of world.machines) {
      if (!replica) continue;
      const { keyspace } = replica.state;
      if (!copies.has(keyspace)) copies.set(keyspace, { group, sinceMs: 0, hasLed: false });
      const copy = copies.get(keyspace);
      if (replica.raft.applier.isRestoring || copy.sinceMs === 0) copy.sinceMs = world.scheduler.nowMs;
      copy.hasLed ||= replica.core.leader !== undefined;
    }
  }

  async function write() {
    const group = world.ownerOfKey(list);
    const leader = group?.leader;
    if (!leader) return;
    const token = `${list} ${sent.size}`;
    sent.set(token, { group, process: leader.process, sentAtMs: world.scheduler.nowMs });
    const commands = [
      ['RPUSH', list, token],
      ['SADD', token, 'x'],
      ['DEL', token],
      ['PUBLISH', CHANNEL, token],
    ];
    await Promise.race([world.transact(leader, ...commands), world.sleep(ELECTION_MS / 4)]);
  }

  /** Harms the leader when a write has just gone into its log, so that it never learns whether that commits. */
  async function strikeAtWrite() {
    const group = world.ownerOfKey(list);
    const { leader } = group ?? {};
    if (!leader || isStopped) return;
    const { sealed } = leader.node.parts.pubsub.committed.batch;
    void write();
    if (!(await world.nextTurn((machine) => machine === leader && sealed.first)) || world.isHealed) return;
    const isKilled = random.chance(0.5);
    world.note('fault', `${isKilled ? 'kill' : 'isolate'} ${leader.port} at a write with messages`);
    const mend = isKilled ? () => void leader.start() : world.isolate(leader);
    if (isKilled) leader.kill();
    else void write();
    await world.sleep(random.between(2, 3) * ELECTION_MS);
    mend();
  }

  async function repeat(work, maxPauseMs) {
    for (; !isStopped; await world.sleep(random.between(maxPauseMs / 10, maxPauseMs))) await work();
  }

  const survives = ({ machine, process, replica, listener }) =>
    machine.process === process && machine.replica === replica && !listener.isClosed;

  /** A copy that was loaded from a snapshot cannot pass on what that hides, to its own subscribers or as the leader. */
  function mayBeLost({ machine, replica }, { group, sentAtMs }) {
    const isLater = (copy) => copy.group === group && copy.sinceMs > sentAtMs;
    if (machine.group === group && !isLater(copies.get(replica.state.keyspace))) return false;
    return [...copies.values()].some((copy) => isLater(copy) && copy.hasLed);
  }

  function checkHeard(entry, channel, committed) {
    const { machine, listener, sinceMs, isEarly } = entry;
    const heard = listener.on(channel).filter((token) => token.startsWith(list));
    const where = `on ${channel} at ${machine.port}`;
    assert.equal(new Set(heard).size, heard.length, `a token is heard twice ${where}`);
    const lastPlaces = new Map();
    for (const token of heard) {
      const [place, { group }] = [committed.indexOf(token), sent.get(token)];
      assert.ok(place >= 0, `${token} is heard ${where}, and never committed`);
      assert.ok(place > (lastPlaces.get(group) ?? -1), `${token} is heard too late ${where}`);
      lastPlaces.set(group, place);
    }
    if (!survives(entry) || !isMember(machine)) return;
    for (const token of committed) {
      const write = sent.get(token);
      // A leader that a fault has kept from hearing of the subscriber makes no notification for it.
      const isDue = channel === CHANNEL ? write.sentAtMs > sinceMs : isEarly && firstProcesses.has(write.process);
      assert.ok(!isDue || heard.includes(token) || mayBeLost(entry, write), `${token} is not heard ${where}`);
    }
  }

  const firstProcesses = new Set();
  const stop = () => {
    isStopped = true;
  };
  return {
    options: { 'standalone-port': '1', 'notify-keyspace-events': 'Es' },
    faults: sizes.length > 1 ? [strikeAtWrite, strikeAtWrite, MOVE_FAULTS.moveSlots] : [strikeAtWrite],
    async beforeStorm() {
      for (const machine of world.machines) {
        firstProcesses.add(machine.process);
        await listen(machine, true);
      }
    },
    startClients() {
      list = world.workload.next(true).object.key.replace(/}.*/, '}published');
      const comeAndGo = () => {
        if (random.chance(0.3)) random.pick(listeners).listener.close();
        return listen(random.pick(world.machines), false);
      };
      const loops = [repeat(write, ELECTION_MS / 4), repeat(comeAndGo, 4 * ELECTION_MS)];
      return [...loops, repeat(noteCopies, 5)].map((done) => ({ stop, done }));
    },
    async check() {
      noteCopies();
      await world.sleep(2 * ELECTION_MS);
      let committed;
      const isRead = async () => {
        committed = await world.call(world.ownerOfKey(list)?.leader ?? world.machines[0], 'LRANGE', list, 0, -1);
        return Array.isArray(committed);
      };
      await world.until(isRead, `${list} cannot be read`);
      for (const entry of listeners) for (const channel of [CHANNEL, EVENTS]) checkHeard(entry, channel, committed);
      const members = world.machines.filter(isMember);
      for (const { machine, listener } of listeners) if (!members.includes(machine)) listener.close();
      const left = () =>
        listeners.filter(({ machine, process, listener }) => machine.process === process && !listener.isClosed).length;
      for (const { standalone, port } of members) {
        const isRight = async () => (await world.call(standalone, 'PUBSUB', 'NUMSUB', CHANNEL))[1] === left();
        await world.until(isRight, `${port} does not count ${left()} subscribers`);
      }
      for (const { listener } of listeners) listener.close();
    },
  };
}
