// A fault is a function of `{ cluster, group, random, workload, note }` that strikes, lasts a while, and undoes what it did.
import { callOnce } from '../nodes/processes.js';
import { ELECTION_MS, GROUP_SIZE } from './cluster.js';
import { CLIENT } from './relay.js';

const MAX_GROUP_SIZE = 5;

const listOf = (nodes) => nodes.map(({ address }) => address).join(', ');

/** Some outages end before anyone has noticed, and others outlast an election and many snapshots. */
function outage({ cluster, random }) {
  return cluster.sleep(random.between(0.1, 6) * ELECTION_MS);
}

/** The leader, more often than not. */
async function victim({ cluster, group, random }) {
  return random.chance(0.6) ? cluster.leaderOf(group) : random.pick(group.nodes);
}

function takeDown(scene, wanted, signal) {
  const { cluster, note } = scene;
  return cluster.claim(wanted, async (nodes) => {
    note(`${signal} ${listOf(nodes)}`);
    await Promise.all(nodes.map((node) => (signal === 'SIGKILL' ? node.kill() : node.stop())));
    await outage(scene);
    await cluster.restart(nodes);
    note(`restarted ${listOf(nodes)}`);
  });
}

async function hold(scene, what, rule) {
  scene.note(`hold ${what}`);
  const release = scene.cluster.partitions.hold((from, to) => from !== CLIENT && to !== CLIENT && rule(from, to));
  await outage(scene);
  release();
  scene.note(`release ${what}`);
}

async function addMember({ cluster, group, note }) {
  const node = await cluster.startNode(group);
  await cluster.until(async () => {
    const { raft_state: state, raft_is_voting: votes } = await node.info();
    if (state === 'uninitialized') {
      const others = group.nodes.filter((other) => other !== node).map(({ address }) => address);
      note(`${node.address} joins`);
      note(`join of ${node.address}: ${await node.ask('RAFT.CLUSTER', 'JOIN', ...others)}`);
    }
    return votes === 'yes';
  });
  note(`${node.address} votes`);
}

async function removeMember(scene, node) {
  const { cluster, group, random, note } = scene;
  const id = await cluster.until(async () => (await node.info()).raft_node_id);
  note(`remove ${node.address}, which is node ${id}`);
  await cluster.until(async () => {
    const reply = await random.pick(group.nodes).ask('RAFT.NODE', 'REMOVE', id);
    note(`removal of ${node.address}: ${reply}`);
    // The second answer follows an attempt whose outcome was not known.
    return reply === 'OK' || reply.includes('is not a member');
  });
  // It runs on for a while, since clients still come to it, and it may not know that it is out.
  await outage(scene);
  await cluster.claim([node], () => node.retire());
  group.nodes = group.nodes.filter((other) => other !== node);
}

/** Changes of membership overlap with every other fault, but not with each other, so that the members are known. */
function changingMembers(change) {
  return async (scene) => {
    const { cluster, group } = scene;
    while (group.isChanging) await cluster.sleep(ELECTION_MS / 5);
    group.isChanging = true;
    await change(scene);
    if (group.nodes.length < GROUP_SIZE) await addMember(scene);
    group.isChanging = false;
  };
}

/**
 * Has a follower take over while the leader still believes that it leads, and asks the leader for what has just been
 * overwritten. Chance hardly gets there: with other clients let in, the read would wait behind their writes.
 */
async function usurp({ cluster, group, random, note }) {
  const leader = await cluster.leaderOf(group);
  const { address, relay } = leader;
  const usurper = random.pick(group.nodes.filter((node) => node !== leader));
  const key = `{${group.homeKey}}usurp:${random.next()}`;
  const call = (node, ...command) => callOnce(node, command, { timeoutMs: ELECTION_MS }).catch((error) => error);
  note(`hold all from clients to ${address}`);
  const releases = [cluster.partitions.hold((from, to) => from === CLIENT && to === address)];
  if ((await call(relay.target, 'SET', key, 'old')) === 'OK') {
    note(`hold all to and from ${address}, and RAFT.TIMEOUT_NOW at ${usurper.address}`);
    releases.push(cluster.partitions.hold((from, to) => from === address || to === address));
    await call(usurper, 'RAFT.TIMEOUT_NOW');
    if ((await call(usurper, 'SET', key, 'new')) === 'OK') {
      const reply = await call(relay.target, 'GET', key);
      note(`GET ${key} at ${address}: ${reply}`);
      if (reply !== 'new' && !(reply instanceof Error)) {
        throw new Error(`a stale read: ${usurper.address} set ${key} to "new", then ${address} gave "${reply}"`);
      }
    }
  }
  for (const release of releases) release();
  note(`release all of ${address}`);
}

export const FAULTS = {
  kill: (scene) => takeDown(scene, [scene.random.pick(scene.group.nodes)], 'SIGKILL'),
  'kill-leader': async (scene) => takeDown(scene, [await scene.cluster.leaderOf(scene.group)], 'SIGKILL'),
  'kill-group': (scene) => takeDown(scene, [...scene.group.nodes], 'SIGKILL'),
  terminate: async (scene) => takeDown(scene, [await victim(scene)], 'SIGTERM'),

  async pause(scene) {
    await scene.cluster.claim([await victim(scene)], async ([node]) => {
      scene.note(`SIGSTOP ${node.address}`);
      node.pause();
      await outage(scene);
      node.resume();
      scene.note(`SIGCONT ${node.address}`);
    });
  },

  async isolate(scene) {
    const { address } = await scene.cluster.leaderOf(scene.group);
    await hold(scene, `all between ${address} and other nodes`, (from, to) => from === address || to === address);
  },

  async 'one-way'(scene) {
    const { address } = await victim(scene);
    if (scene.random.chance(0.5)) await hold(scene, `all from ${address} to other nodes`, (from) => from === address);
    else await hold(scene, `all from other nodes to ${address}`, (_, to) => to === address);
  },

  async 'cut-link'(scene) {
    const one = await victim(scene);
    const ends = [one, scene.random.pick(scene.group.nodes.filter((node) => node !== one))].map((end) => end.address);
    await hold(scene, `all between ${ends.join(' and ')}`, (from, to) => ends.includes(from) && ends.includes(to));
  },

  usurp,

  async reset(scene) {
    const { address, relay } = await victim(scene);
    scene.note(`reset every connection of ${address}`);
    relay.reset();
    for (const other of scene.group.nodes) other.relay.reset((dialer) => dialer === address);
  },

  add: changingMembers(async (scene) => {
    if (scene.group.nodes.length >= MAX_GROUP_SIZE) await removeMember(scene, await victim(scene));
    await addMember(scene);
  }),
  remove: changingMembers((scene) => removeMember(scene, scene.random.pick(scene.group.nodes))),
  'remove-leader': changingMembers(async (scene) => removeMember(scene, await scene.cluster.leaderOf(scene.group))),

  /** Only in a group that keeps three voters meanwhile. */
  'stop-voting': changingMembers(async (scene) => {
    const { cluster, group, note } = scene;
    if (group.nodes.length <= GROUP_SIZE) await addMember(scene);
    const node = await victim(scene);
    const id = await cluster.until(async () => (await node.info()).raft_node_id);
    for (const votes of ['no', 'yes']) {
      await cluster.until(async () => (await node.ask('RAFT.NODE', 'VOTING', id, votes)) === 'OK');
      note(`voting of ${node.address}: ${votes}`);
      await outage(scene);
    }
  }),

  /** Lasts until the node restarts. */
  async diskless({ group, note }) {
    for (const node of group.nodes)
      note(`${node.address}: ${await node.ask('CONFIG', 'SET', 'repl-diskless-sync', 'yes')}`);
  },

  async transfer({ group, random, note }) {
    const [asked, target] = [random.pick(group.nodes), random.pick(group.nodes)];
    const id = (await target.info()).raft_node_id;
    const command = random.pick([['RAFT.TRANSFER_LEADER'], ['RAFT.TRANSFER_LEADER', id ?? 1], ['RAFT.TIMEOUT_NOW']]);
    note(`${command.join(' ')} at ${asked.address}`);
    note(`${command[0]} at ${asked.address}: ${await asked.ask(...command)}`);
  },

  async compact({ group, random, note }) {
    const node = random.pick(group.nodes);
    const command = random.pick([['RAFT.DEBUG', 'COMPACT'], ['BGREWRITEAOF'], ['SAVE'], ['COMMITAOF']]);
    note(`${command.join(' ')} at ${node.address}: ${await node.ask(...command)}`);
  },
};
