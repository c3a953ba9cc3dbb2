// The commands by which a proxy has its replies kept, confirms them, and asks for them after a break. And the one by
// which a deposed leader asks about the commands of its own clients.
import { MAX_COUNTER } from '../../../raft/codec/codec.js';
import type { ProxySessions } from '../../connection/proxy-sessions.js';
import { type Command, type NodeCall, nodeFamily, type RoutedCall } from '../../dispatch/command.js';
import { FIRST_PEER_ARGUMENT } from '../../net/credentials.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import { KEPT_REPLIES_LEVEL } from '../../state/sections/kept-replies.js';
import { ADMINISTRATION } from '../administration.js';
import { addressee } from './peers.js';
import { NO_PROXY, ON_LEADER_FOR_PROXY } from './proxy.js';

type Parts = { proxySessions: ProxySessions };

function counterAt(argv: Argv, position: number): number {
  const value = argv.integer(position);
  if (value < 0 || value > MAX_COUNTER) throw new CommandError('ERR value is out of range');
  return value;
}

function open({ client, parts, replica, reply }: RoutedCall<Parts>): void {
  const keepsReplies = replica.state.featureLevel >= KEPT_REPLIES_LEVEL;
  const id = keepsReplies ? parts.proxySessions.open(replica, client.fromProxy!) : undefined;
  if (id === undefined) reply.nil();
  else reply.integer(id);
}

function noteSeen({ argv, client, parts }: NodeCall<Parts>): void {
  const connection = client.fromProxy;
  if (!connection) throw new CommandError(NO_PROXY);
  // Both ends count the requests. If they ever disagreed, a reply could be taken for another's.
  if (argv.integer(2) !== client.totals.requests) {
    client.closeAfterReplies();
    return;
  }
  connection.recorder?.noteSeen(argv.integer(1));
  if (argv.count <= 3) return;
  parts.proxySessions.release(connection, true);
  client.closeAfterReplies();
}

function tellOutcomes({ argv, parts, replica, reply }: RoutedCall<Parts>): void {
  // The group is named, since an address may have come to be another group's.
  const isOurs = argv.is(1, replica.identity.groupId) && replica.state.featureLevel >= KEPT_REPLIES_LEVEL;
  const runs = isOurs ? parts.proxySessions.close(replica, counterAt(argv, 2), counterAt(argv, 3)) : undefined;
  if (!runs) {
    reply.nil();
    return;
  }
  reply.array(2 * runs.length);
  for (const { lastNumber, bytes } of runs) {
    reply.integer(lastNumber);
    reply.bulk(bytes);
  }
}

function tellTermEnd(call: NodeCall): void {
  const end = addressee(call).replica.core.log.endOfTerm(counterAt(call.argv, FIRST_PEER_ARGUMENT + 1));
  if (end) call.reply.value([end.index, end.term]);
  else call.reply.nil();
}

export const proxySessionCommands: readonly Command<Parts>[] = [
  {
    ...ON_LEADER_FOR_PROXY,
    name: 'raft.proxy.open',
    arity: 1,
    summary: "Between nodes: has this shardgroup keep the replies to this connection's writes.",
    run: open,
  },
  ...nodeFamily<Parts>(ADMINISTRATION, [
    {
      name: 'raft.proxy.seen',
      traits: ['proxy-only', 'needs-no-login'],
      arity: -3,
      summary: 'Between nodes: frees the replies that the proxy has received, and answers only to refuse.',
      run: noteSeen,
    },
    {
      name: 'raft.termend',
      arity: FIRST_PEER_ARGUMENT + 2,
      forPeers: true,
      summary: "Between nodes: tells a deposed leader where its term ends in the group's log.",
      run: tellTermEnd,
    },
  ]),
  {
    ...ON_LEADER_FOR_PROXY,
    name: 'raft.proxy.outcomes',
    arity: 4,
    summary: 'Between nodes: bars the requests of a broken connection, and gives the replies of those that ran.',
    run: tellOutcomes,
  },
];
