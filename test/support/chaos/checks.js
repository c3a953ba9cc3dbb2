// What must hold once every fault has ended.
import { MODELS } from '../checking/models.js';
import { callOnce } from '../nodes/processes.js';

const READS_PER_BATCH = 50;

/** Takes the place of an object that has passed. Keys are numbered by place, so the list must keep its length. */
const CHECKED = Object.freeze({ model: MODELS.log, operations: [] });

function requireEqual(nodes, name, values) {
  if (values.every((value) => value !== undefined && value === values[0])) return;
  throw new Error(`${name} is ${nodes.map(({ address }, i) => `${values[i]} at ${address}`).join(', ')}`);
}

/** Resolves to the leader's `INFO raft` once all nodes vote, follow it, and have applied its whole log. */
export function checkConvergence(cluster, { name, nodes }) {
  return cluster.eventually(`the healed ${name} to converge`, async () => {
    const infos = await Promise.all(nodes.map((node) => node.info()));
    for (const field of ['raft_state', 'raft_leader_id', 'raft_num_voting_nodes', 'raft_last_applied_index']) {
      const values = infos.map((info) => info[field]);
      requireEqual(nodes, field, values);
    }
    const leader = infos.find((info) => info.raft_role === 'leader');
    if (!leader) throw new Error('no node leads');
    const { raft_num_nodes: members, raft_num_voting_nodes: voters } = leader;
    if (Number(members) !== nodes.length || voters !== members) {
      throw new Error(`it has ${members} members and ${voters} voters, for ${nodes.length} nodes`);
    }
    return leader.raft_last_applied_index === leader.raft_current_index && leader;
  });
}

/** Every node names the same one owner for each slot: the group that it was last moved to. No move is left running. */
export function checkOwners(cluster, { name, nodes }) {
  const groupAt = (port) => cluster.groups.find((group) => group.nodes.some((node) => node.port === port));
  return cluster.eventually(`the nodes of ${name} to know the owner of every slot`, async () => {
    for (const node of nodes) {
      const named = cluster.owners.map(() => []);
      for (const [start, end, [, port]] of await callOnce(node, ['CLUSTER', 'SLOTS'])) {
        const owner = groupAt(port)?.name ?? `port ${port}`;
        for (let slot = start; slot <= end; slot++) named[slot].push(owner);
      }
      const slot = cluster.owners.findIndex((owner, each) => named[each].join() !== owner.name);
      if (slot >= 0) {
        throw new Error(
          `slot ${slot} belongs to ${cluster.owners[slot].name}, but ${node.address} names [${named[slot]}]`,
        );
      }
    }
    const running = await callOnce(nodes[0], ['CLUSTER', 'MTASKS']);
    if (running !== 0) throw new Error(`${running} moves are still running`);
    return true;
  });
}

/** Keys still expire after the clients have stopped, so digests may differ for a moment. */
export function checkDigests(cluster, { name, nodes }) {
  return cluster.eventually(`the replicas of ${name} to hold the same data`, async () => {
    const digests = await Promise.all(nodes.map((node) => node.ask('DEBUG', 'DIGEST')));
    requireEqual(nodes, 'DEBUG DIGEST', digests);
    if (!/^[0-9a-f]+$/.test(digests[0])) throw new Error(`DEBUG DIGEST gives ${digests[0]}`);
    return true;
  });
}

/** Reads each object that is new since the last check, checks its history, and forgets it. Resolves to their count. */
export async function checkHistories(cluster, workload, client) {
  const objects = workload.objects.filter((object) => object !== CHECKED);
  for (let i = 0; i < objects.length; i += READS_PER_BATCH) {
    const reads = objects.slice(i, i + READS_PER_BATCH).map((object) => workload.read(object));
    await cluster.eventually('the healed cluster to serve reads', () => client.perform(reads));
  }
  const violation = workload.findViolation();
  if (violation) throw new Error(violation);
  // The workload leaves an object that has had its share of operations.
  for (const object of objects) object.sent = Number.POSITIVE_INFINITY;
  workload.objects.fill(CHECKED);
  return objects.length;
}

/** The write is `FLUSHALL`. Snapshots are only as frequent as they are small, so the checked keys must go. */
export function checkProgress(cluster, { name, nodes }) {
  return cluster.eventually(`the healed ${name} to take a write`, async () => {
    const replies = await Promise.all(nodes.map((node) => node.ask('FLUSHALL')));
    if (!replies.includes('OK')) throw new Error(replies.join(', '));
    return true;
  });
}
