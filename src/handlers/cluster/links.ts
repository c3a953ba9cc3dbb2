// What a node can say of its ties to the others: its links, the failures that it has heard of, and its saved topology.
import { clusterIdOf } from '../../../shardgroups/group-record.js';
import { type NodeCall, nodeFamily, OK } from '../../dispatch/command.js';
import { CommandError } from '../../protocol/errors.js';
import { UNKNOWN_NODE } from '../../protocol/refusals.js';

const SYNC_WAIT_ELECTION_TIMEOUTS = 30;

function links({ node: { lifecycle }, reply }: NodeCall): void {
  const { replica } = lifecycle;
  const rows = replica?.peers.openLinks().map(({ peerId, wasDialled, createdAtWallMs, unsentBytes }) => ({
    direction: wasDialled ? 'to' : 'from',
    node: clusterIdOf(replica.identity.groupId, peerId),
    'create-time': Math.floor(createdAtWallMs),
    events: unsentBytes > 0 ? 'rw' : 'r',
    'send-buffer-allocated': unsentBytes,
    'send-buffer-used': unsentBytes,
  }));
  reply.value(rows ?? []);
}

/** Only a node's own leader marks it as failed, so there is one report or none. */
function countFailureReports({ argv, node, reply }: NodeCall): void {
  const nodes = node.lifecycle
    .requireGroup()
    .gossip.records()
    .flatMap((group) => group.nodes);
  const named = nodes.find(({ clusterId }) => argv.is(2, clusterId));
  if (!named) throw new CommandError(`${UNKNOWN_NODE} ${argv.excerpt(2)}`);
  reply.integer(named.isFailed ? 1 : 0);
}

/** The topology is in the log, so to save it is to sync that. An empty node has none. */
function saveConfig({ node: { lifecycle, env }, reply, later }: NodeCall): void {
  const { replica } = lifecycle;
  if (!replica) {
    reply.ok();
    return;
  }
  const { log } = replica.core;
  const index = log.lastIndex;
  const isSynced = (): boolean => log.syncedIndex >= Math.min(index, log.lastIndex);
  replica.raft.syncer.hurry(index);
  later(
    env.turns.waitFor(isSynced, SYNC_WAIT_ELECTION_TIMEOUTS * env.settings.electionTimeoutMs).then((isInTime) => {
      if (isInTime) return OK;
      throw new CommandError('TIMEOUT the log is not known to be synced');
    }),
  );
}

export const linkCommands = nodeFamily(
  { group: 'cluster', flags: ['loading', 'stale'], tips: ['nondeterministic_output'] },
  [
    { name: 'cluster|links', arity: 2, summary: "Lists this node's connections within its group.", run: links },
    {
      name: 'cluster|count-failure-reports',
      arity: 3,
      flags: ['admin', 'loading', 'stale'],
      summary: "Gives 1 if a node's leader has marked it as failed, and else 0.",
      run: countFailureReports,
    },
    {
      name: 'cluster|saveconfig',
      arity: 2,
      flags: ['admin', 'noscript', 'stale', 'no_async_loading', 'no_multi'],
      tips: [],
      summary: "Answers once this node's log, which holds the topology, is synced.",
      run: saveConfig,
    },
  ],
);
