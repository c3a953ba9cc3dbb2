// The far end of a proxy's connection: the commands by which a proxying node opens it, says whose requests follow, and
// asks what it needs to know.
import { MAX_DATABASES } from '../../../shardgroups/databases.js';
import { CLAIM_KINDS, JUDGES_CLAIMS } from '../../acl/claim.js';
import { userNameAt } from '../../acl/login.js';
import { databaseAt } from '../../commands/data/database.js';
import { replyLastIds } from '../../commands/data/streams/last-ids.js';
import { type DataCommand, everyKey } from '../../commands/definition.js';
import { commandSlot } from '../../commands/key-positions.js';
import { TOO_MANY_CLIENTS } from '../../connection/clients.js';
import { ProxyConnection } from '../../connection/proxy-connection.js';
import type { Guard } from '../../dispatch/admit/guard.js';
import {
  type Command,
  type NodeCall,
  nodeFamily,
  type RoutedCall,
  type RoutedCommand,
} from '../../dispatch/command.js';
import { FIRST_PEER_ARGUMENT as FIRST } from '../../net/credentials.js';
import { CommandError } from '../../protocol/errors.js';
import { describeCoverage } from '../../proxy/fan-out.js';
import { cursorSlot } from '../../proxy/scan.js';
import { ADMINISTRATION, onLeader, TRANSACTIONAL_ADMINISTRATION } from '../administration.js';
import { scanStep } from './cluster-scan.js';

type Parts = { guard: Guard };

export const NO_PROXY = 'ERR This command is for the connections of a proxying node';

function acceptProxy({ argv, client, node, reply }: NodeCall): void {
  if (client.isOverflow) {
    client.closeAfterReplies();
    throw new CommandError(TOO_MANY_CLIENTS);
  }
  client.fromProxy = new ProxyConnection(argv.is(FIRST, 'shared'));
  reply.simple(`${JUDGES_CLAIMS}${node.lifecycle.replica?.identity.groupId ?? ''}`);
}

function beginBatch({ argv, client, parts }: NodeCall<Parts>): void {
  if (!client.fromProxy) throw new CommandError(NO_PROXY);
  const kind = CLAIM_KINDS.find((each) => argv.is(5, each)) ?? 'password';
  const evidence = argv.count > 7 ? argv.excerpt(7) : '';
  client.session.login = parts.guard.loginThroughProxy({ kind, name: userNameAt(argv, 6), evidence });
  client.fromProxy.beginBatch(argv.integer(1), argv.integer(2), argv.integer(4));
  client.fromProxy.followsSelect = argv.count > 7;
  client.fromProxy.isStandalone = argv.count > 10 && argv.is(10, 'standalone');
  client.session.protocol = argv.is(3, '3') ? 3 : 2;
  client.session.database = argv.count > 8 ? databaseAt(argv, 8, MAX_DATABASES) : 0;
  client.session.noTouch = argv.count > 9 && argv.is(9, 'no-touch');
}

/** `ProxiedRequests` sees to it that the answer waits for a read round, so its leader had every acknowledged change of users. */
function judgeLogin({ argv, client, replica, reply }: RoutedCall): void {
  const { rights, refusal } = client.session.login!;
  if (refusal === undefined && argv.is(1, replica.identity.groupId)) reply.bulkText(rights.user.serial);
  else reply.nil();
}

const FOR_PROXY = { ...ADMINISTRATION, kind: 'routed', traits: ['proxy-only'] } as const;

/** A proxy's own question to the leader, whoever its current client is. */
export const ON_LEADER_FOR_PROXY = {
  ...FOR_PROXY,
  traits: ['proxy-only', 'needs-no-login'],
  need: (call) => (call.client.fromProxy ? onLeader('read')(call) : NO_PROXY),
} as const satisfies Partial<RoutedCommand>;

const lastIds: RoutedCommand = {
  ...FOR_PROXY,
  name: 'raft.proxy.lastids',
  arity: -2,
  keys: [everyKey(1, 'RO')],
  summary: 'Between nodes: says what `$` means in each stream, for an XREAD that may block.',
  need({ argv, client }) {
    if (!client.fromProxy || client.session.transaction) return NO_PROXY;
    return { slot: commandSlot(lastIds, argv), access: 'read' };
  },
  run({ argv, client, replica, node, reply }) {
    const xread = node.commands.named('xread') as DataCommand;
    replica.batcher.runAdmitted(client.session.database, { ...xread, run: replyLastIds }, argv, reply);
  },
};

export const proxyCommands: readonly Command<Parts>[] = [
  ...nodeFamily<Parts>(ADMINISTRATION, [
    {
      name: 'raft.proxy',
      arity: FIRST + 1,
      forPeers: true,
      summary: 'Between nodes: makes this connection one that carries forwarded commands.',
      run: acceptProxy,
    },
    {
      name: 'raft.proxy.batch',
      traits: ['proxy-only', 'needs-no-login'],
      arity: -7,
      summary: 'Between nodes: describes the client whose commands follow, and answers only to refuse.',
      run: beginBatch,
    },
    {
      ...TRANSACTIONAL_ADMINISTRATION,
      name: 'raft.proxy.slots',
      traits: ['proxy-only'],
      arity: 1,
      summary: 'Between nodes: lists the slots that the rest of a transaction covers.',
      run: ({ node, reply }) => reply.simple(describeCoverage(node.lifecycle.requireReplica())),
    },
  ]),
  lastIds,
  {
    ...ON_LEADER_FOR_PROXY,
    name: 'raft.proxy.login',
    arity: 2,
    summary: "Between nodes: says whether this shardgroup accepts the login of a proxy's client.",
    run: judgeLogin,
  },
  {
    ...FOR_PROXY,
    name: 'raft.proxy.scan',
    arity: -2,
    summary: 'Between nodes: one step of a SCAN of the whole cluster.',
    need({ argv, client }) {
      if (!client.fromProxy || client.session.transaction) return NO_PROXY;
      try {
        return { slot: cursorSlot(argv), access: 'read', isAboutSlot: true };
      } catch (error) {
        if (!(error instanceof CommandError)) throw error;
        return error.message;
      }
    },
    run: scanStep,
  },
];
