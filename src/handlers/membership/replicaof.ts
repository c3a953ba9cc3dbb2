import { isGroupId } from '../../../shardgroups/group-record.js';
import { onlyOnClusterPort } from '../../dispatch/admit/standalone-refusals.js';
import { type NodeCall, type NodeContext, nodeFamily, OK } from '../../dispatch/command.js';
import { leaveGroup } from '../../group/leaving.js';
import { peerRequest } from '../../net/credentials.js';
import { callNode } from '../../net/remote-node.js';
import { CommandError } from '../../protocol/errors.js';
import type { Replica } from '../../replication/replica.js';
import { ADMINISTRATION, requireCurrent, requireNothingToLose } from '../administration.js';
import { hostAndPortAt } from '../arguments.js';

const ALREADY_THERE = Buffer.from('+OK Already connected to specified master\r\n');

async function groupAt(address: string, { env }: NodeContext): Promise<string> {
  const request = peerRequest('RAFT.GROUP', env.settings, []);
  const outcome = await callNode(address, env, request, env.settings.connectionTimeoutMs);
  if (outcome.kind === 'reply' && isGroupId(String(outcome.value))) return String(outcome.value);
  const cause = outcome.kind === 'reply' ? 'that is not a shardraft node' : outcome.message.replace(/^ERR /, '');
  throw new CommandError(`ERR Cannot follow ${address}: ${cause}`);
}

function requireEmpty(replica: Replica): void {
  requireCurrent(replica);
  if (replica.state.holdsData) {
    throw new CommandError('ERR This node holds data, and only an empty node can join another shardgroup');
  }
  requireNothingToLose(replica);
}

/** The other group is shown to be there before this node leaves its own. */
async function follow(address: string, node: NodeContext): Promise<Buffer> {
  const { lifecycle, env } = node;
  if ((await groupAt(address, node)) === lifecycle.replica?.identity.groupId) return ALREADY_THERE;
  if (lifecycle.replica) await leaveGroup(lifecycle, requireEmpty, env);
  await lifecycle.join([address]);
  return OK;
}

function replicaOf({ argv, client, node, reply, later }: NodeCall): void {
  const { isStandalone } = client;
  if (!argv.is(1, 'no') || !argv.is(2, 'one')) {
    if (isStandalone)
      throw new CommandError(
        onlyOnClusterPort('Following another server', 'every node is a master there', node.env.settings),
      );
    const address = hostAndPortAt(argv, 1);
    if (address === node.env.address) throw new CommandError('ERR A node cannot follow itself');
    later(follow(address, node));
  } else if (!isStandalone && node.lifecycle.replica && !node.lifecycle.replica.core.leader) {
    throw new CommandError(
      'ERR A follower cannot serve by itself. CLUSTER FAILOVER makes it the leader, and CLUSTER RESET an empty node',
    );
  } else reply.ok();
}

export const replicaOfCommands = nodeFamily({ ...ADMINISTRATION, group: 'server' }, [
  {
    name: 'replicaof',
    arity: 3,
    summary: 'Joins the shardgroup of the node at the host and port, unless this node holds data.',
    run: replicaOf,
  },
  { name: 'slaveof', arity: 3, summary: 'The older name of REPLICAOF.', run: replicaOf },
]);
