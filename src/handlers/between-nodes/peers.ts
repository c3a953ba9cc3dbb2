import { MalformedError, pack, unpack } from '../../../raft/codec/codec.js';
import { MAX_DATABASES } from '../../../shardgroups/databases.js';
import { DIGEST_BYTES, decodeGossip, encodeGossip } from '../../../shardgroups/gossip-message.js';
import { asMoveMessage } from '../../../shardgroups/moves/messages.js';
import { ANY_GROUP } from '../../cluster/gossip/gossip.js';
import { countKeys } from '../../cluster/key-census.js';
import { answerSourceCheck, MAX_KEYS_PER_QUESTION } from '../../cluster/moves/source-checks.js';
import { databaseAt } from '../../commands/data/database.js';
import { type NodeCall, nodeFamily, OK, rendered } from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import { TOKEN_DATABASE } from '../../keyspace/tokens.js';
import { FIRST_PEER_ARGUMENT as FIRST, wireVersionOf } from '../../net/credentials.js';
import { Argv } from '../../protocol/argv.js';
import { CommandError, wrongArity } from '../../protocol/errors.js';
import { NotLeaderError } from '../../protocol/refusals.js';
import { LANES } from '../../replication/peers/peer.js';
import type { Greeting } from '../../replication/peers/peers.js';
import { ADMINISTRATION, requireSharding } from '../administration.js';
import { addressAt, argumentsFrom, groupIdAt, nodeIdAt, refusingMalformed } from '../arguments.js';
import { reportGroup } from '../cluster/group-report.js';
import { forwarded } from '../forwarded.js';
import { planAdd } from '../membership/raft.js';

/*
 * The commands that only nodes send. Each starts with the sender's wire version and credentials, so its own arguments
 * start at `FIRST`. Most name the group that they are meant for, since an address may have passed to another.
 */

const MAX_MESSAGE_BYTES = 32 * 1024 * 1024;
const MAX_FORWARDED_ARGUMENTS = 128 * 1024;

const bulkReply = (bytes: Buffer): Buffer => rendered((reply) => reply.bulk(bytes));

/** This node's group, if it is the one that the sender means. */
export function addressee({ argv, node }: NodeCall): LocalGroup {
  const group = node.lifecycle.requireGroup();
  const { groupId } = group.replica.identity;
  if (argv.is(FIRST, ANY_GROUP) || argv.is(FIRST, groupId)) return group;
  throw new CommandError(`NOCLUSTER The node at ${node.env.address} belongs to shardgroup ${groupId}`);
}

function openPeerLink({ argv, node, client, reply }: NodeCall): void {
  const lane = LANES.find((name) => argv.is(FIRST + 3, name));
  if (!lane || reply.length > 0 || !client.outbox.isEmpty) throw new CommandError('ERR This is no peer link');
  const greeting: Greeting = {
    groupId: groupIdAt(argv, FIRST),
    from: nodeIdAt(argv, FIRST + 1, 1),
    to: nodeIdAt(argv, FIRST + 2, 1),
    lane,
    address: addressAt(argv, FIRST + 4),
    wireVersion: wireVersionOf(argv),
  };
  try {
    const { peers } = node.lifecycle.requireReplica();
    peers.check(greeting);
    client.link.write([OK]);
    peers.accept(client.link, greeting, client.detach());
  } catch (error) {
    if (error instanceof CommandError) node.lifecycle.noteRefusedPeer(greeting, error.message);
    client.closeAfterReplies();
    throw error;
  }
}

function decoded<T>(argv: Argv, position: number, decode: (bytes: Buffer) => T): T {
  return refusingMalformed(argv.is(0, 'raft.probe') ? 'probe' : 'message', () => {
    if (argv.length(position) > MAX_MESSAGE_BYTES) throw new MalformedError('too long');
    return decode(argv.bytes(position));
  });
}

/** A follower redirects another group instead of forwarding, so that the sender notices when the leader dies. */
function leadingAddressee(call: NodeCall): LocalGroup {
  const group = addressee(call);
  const { otherLeaderAddress, homeSlot } = group.replica;
  if (otherLeaderAddress) throw new CommandError(`MOVED ${homeSlot} ${otherLeaderAddress}`);
  return group;
}

/** A digest is answered as a hint, without the gate: a wrong answer only delays news until the next round. */
function answerDigest(call: NodeCall): void {
  const { replica, gossip } = leadingAddressee(call);
  gossip.requireEnabled();
  if (!replica.core.leader) throw new NotLeaderError();
  const digest = gossip.digest();
  if (call.argv.bytes(FIRST + 1).toString('hex') === digest) call.reply.ok();
  else call.reply.bulk(Buffer.from(digest, 'hex'));
}

function answerGossip(call: NodeCall): void {
  const message = decoded(call.argv, FIRST + 1, decodeGossip);
  const { gossip } = leadingAddressee(call);
  gossip.requireEnabled();
  if (message.scope === 'link') requireSharding(call.node);
  call.later(gossip.answer(message).then((answer) => bulkReply(encodeGossip(answer))));
}

function answerMove(call: NodeCall): void {
  const { argv } = call;
  const message = decoded(argv, FIRST + 1, (bytes) => asMoveMessage(unpack(bytes)));
  const { importer } = leadingAddressee(call);
  const bytes = Buffer.concat(argumentsFrom(argv, FIRST + 2, MAX_FORWARDED_ARGUMENTS));
  call.later(importer.receive(message, bytes).then((answer) => bulkReply(pack(answer))));
}

function answerAsked(call: NodeCall): void {
  const { argv } = call;
  const { replica, recovery } = leadingAddressee(call);
  const askerId = groupIdAt(argv, FIRST + 1);
  const words = argumentsFrom(argv, FIRST + 2, 2 * MAX_KEYS_PER_QUESTION);
  if (words.length % 2 !== 0) throw wrongArity('raft.asked');
  const keys = Array.from({ length: words.length / 2 }, (_, i) => ({
    database: databaseAt(
      argv,
      FIRST + 2 + 2 * i,
      argv.is(FIRST + 2 + 2 * i, `${TOKEN_DATABASE}`) ? TOKEN_DATABASE + 1 : MAX_DATABASES,
    ),
    key: Buffer.from(words[2 * i + 1]!),
  }));
  const answer = replica.batcher.asLeader(() => {
    recovery.requireOver();
    return answerSourceCheck(replica, askerId, keys);
  });
  call.later(answer.then(bulkReply));
}

function runForFollower(call: NodeCall): void {
  const { argv: outer, node } = call;
  const group = addressee(call);
  const argv = Argv.of(argumentsFrom(outer, FIRST + 1, MAX_FORWARDED_ARGUMENTS));
  const command = node.commands.resolve(argv);
  if (command.kind !== 'node' || !command.plan) throw new CommandError('ERR That command is not forwarded');
  const action = command.plan(argv, node);
  call.later(action(group).then(bulkReply));
}

export const betweenNodesCommands = nodeFamily({ ...ADMINISTRATION, forPeers: true }, [
  {
    name: 'raft.hello',
    arity: FIRST,
    summary: 'Between nodes: checks the credentials.',
    run: ({ reply }) => reply.ok(),
  },
  {
    name: 'raft.login',
    arity: FIRST,
    summary: "Between nodes: shows the cluster's credentials, and answers only to refuse.",
    run() {},
  },
  {
    name: 'raft.group',
    arity: FIRST,
    summary: "Between nodes: gives the id of this node's shardgroup.",
    run: ({ node, reply }) => reply.bulkText(node.lifecycle.requireReplica().identity.groupId),
  },
  {
    name: 'raft.report',
    arity: FIRST + 1,
    summary: 'Between nodes: says how this shardgroup is, for the status page.',
    run(call) {
      const group = addressee(call);
      const databases = countKeys(group.replica, call.node.env.clock.wallMs());
      call.reply.bulk(pack({ ...reportGroup(group), databases }));
    },
  },
  {
    name: 'raft.peer',
    arity: FIRST + 5,
    summary: 'Between nodes: makes this connection a peer link.',
    run: openPeerLink,
  },
  {
    name: 'raft.probe',
    arity: FIRST + 2,
    summary: 'Between nodes: exchanges topologies.',
    run: (call) => (call.argv.length(FIRST + 1) === DIGEST_BYTES ? answerDigest(call) : answerGossip(call)),
  },
  {
    name: 'raft.move',
    arity: -(FIRST + 2),
    summary: 'Between nodes: one step of moving slots or keys.',
    run: answerMove,
  },
  {
    name: 'raft.asked',
    arity: -(FIRST + 4),
    summary: 'Between nodes: says which of the keys this group would send on to the asking group with -ASK.',
    run: answerAsked,
  },
  {
    name: 'raft.forward',
    arity: -(FIRST + 2),
    summary: "Between nodes: runs a follower's administrative command on the leader.",
    run: runForFollower,
  },
  {
    name: 'raft.join',
    arity: FIRST + 4,
    summary: 'Between nodes: asks for a place in the group.',
    ...forwarded((argv) => {
      const joinToken = argv.keyword(FIRST + 2);
      if (!/^[0-9a-f]{32}$/.test(joinToken)) throw new CommandError('ERR invalid join token');
      return planAdd(argv, FIRST, joinToken, argv.is(FIRST + 3, '1'), wireVersionOf(argv));
    }),
  },
]);
