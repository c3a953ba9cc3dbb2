// The commands by which nodes pass on published messages, and open the links on which they count subscribers.
import { groupIdOf, isClusterId } from '../../../shardgroups/group-record.js';
import { type NodeCall, nodeFamily } from '../../dispatch/command.js';
import { FIRST_PEER_ARGUMENT as FIRST } from '../../net/credentials.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import { RUN_ID_DIGITS } from '../../pubsub/census-links.js';
import { ownClusterId } from '../../pubsub/cluster-nodes.js';
import { forEachParcel } from '../../pubsub/parcel.js';
import type { PubSub } from '../../pubsub/pubsub.js';
import { ADMINISTRATION } from '../administration.js';
import { addressAt, argumentsFrom, groupIdAt, refusingMalformed } from '../arguments.js';
import { publicationAt } from '../connection/pubsub.js';
import { addressee } from './peers.js';

type Parts = { pubsub: PubSub };

/** More than a full backlog takes. */
const MAX_PARCEL_ARGUMENTS = 32 * 1024;

function clusterIdAt(argv: Argv, position: number): string {
  const id = argv.keyword(position);
  if (isClusterId(id)) return id;
  throw new CommandError(`ERR invalid cluster id '${argv.excerpt(position)}'; expected 40 hex digits`);
}

function openCensusLink({ argv, node, client, parts, reply }: NodeCall<Parts>): void {
  if (reply.length > 0 || !client.outbox.isEmpty) throw new CommandError('ERR This is no census link');
  const { links } = parts.pubsub;
  const replica = node.lifecycle.requireReplica();
  const clusterId = clusterIdAt(argv, FIRST + 1);
  const caller = { clusterId, groupId: groupIdOf(clusterId), address: addressAt(argv, FIRST + 2) };
  if (clusterIdAt(argv, FIRST) !== ownClusterId(replica))
    throw new CommandError(`NOCLUSTER The node at ${node.env.address} is ${ownClusterId(replica)}`);
  links.checkCaller(replica, caller, argv.excerpt(FIRST + 3, RUN_ID_DIGITS));
  links.accept(client.link, caller, client.detach());
}

function takeParcels(call: NodeCall<Parts>): void {
  const { argv, parts } = call;
  const { executor } = addressee(call).replica.state;
  const groupId = groupIdAt(argv, FIRST + 1);
  const sentAtMs = argv.integer(FIRST + 2);
  executor.expectBytes(argv.requestEnd - argv.requestStart);
  const bytes = Buffer.concat(argumentsFrom(argv, FIRST + 3, MAX_PARCEL_ARGUMENTS));
  refusingMalformed('list of messages', () =>
    forEachParcel(bytes, (parcel) => parts.pubsub.committed!.onReceived(groupId, parcel, sentAtMs)),
  );
}

export const messageCommands = nodeFamily<Parts>({ ...ADMINISTRATION, forPeers: true }, [
  {
    name: 'raft.publish',
    arity: FIRST + 4,
    summary: "Between nodes: passes a message to this node's subscribers, and answers only to refuse.",
    run(call) {
      addressee(call);
      const kind = call.argv.is(FIRST + 1, '1') ? 'shard' : 'channel';
      call.parts.pubsub.subscriptions.deliver(publicationAt(call.argv, FIRST + 2, kind));
    },
  },
  {
    name: 'raft.messages',
    arity: -(FIRST + 4),
    summary: "Between nodes: passes on the messages of a shardgroup's committed batches, and answers only to refuse.",
    run: takeParcels,
  },
  {
    name: 'raft.census',
    arity: FIRST + 4,
    summary: 'Between nodes: makes this connection one on which both tell of their subscribers.',
    run: openCensusLink,
  },
]);
