import { userNameAt } from '../../access/login.js';
import { CommandError } from '../../protocol/errors.js';
import { describeCoverage } from '../../proxy/fan-out.js';
import { Relay } from '../../proxy/relay.js';
import { cursorSlot, scanStep } from '../../proxy/scan.js';
import { FIRST_PEER_ARGUMENT as FIRST } from '../../replication/credentials.js';
import { TOO_MANY_CLIENTS } from '../../server/clients.js';
import { ADMINISTRATION, TRANSACTIONAL_ADMINISTRATION } from './administration.js';
import { type Command, type NodeCall, nodeFamily } from './call.js';

const NO_PROXY = 'ERR This command is for the connections of a proxying node';

function openRelay({ argv, client, reply }: NodeCall): void {
  if (client.isOverflow) {
    client.isClosing = true;
    throw new CommandError(TOO_MANY_CLIENTS);
  }
  client.relay = new Relay(argv.is(FIRST, 'shared'));
  reply.ok();
}

function beginBatch({ argv, client, node }: NodeCall): void {
  if (!client.relay) throw new CommandError(NO_PROXY);
  client.session.login = node.guard.loginThroughProxy(argv.is(5, 'cluster') ? undefined : userNameAt(argv, 6));
  client.relay.beginBatch(argv.integer(1), argv.integer(2), argv.integer(4));
  client.session.protocol = argv.is(3, '3') ? 3 : 2;
}

export const proxyCommands: readonly Command[] = [
  ...nodeFamily(ADMINISTRATION, [
    {
      name: 'raft.proxy',
      arity: FIRST + 1,
      forPeers: true,
      summary: 'Between nodes: makes this connection one that carries forwarded commands.',
      run: openRelay,
    },
    {
      name: 'raft.proxy.batch',
      arity: 7,
      summary: 'Between nodes: describes the client whose commands follow, and answers only to refuse.',
      run: beginBatch,
    },
    {
      ...TRANSACTIONAL_ADMINISTRATION,
      name: 'raft.proxy.slots',
      arity: 1,
      summary: 'Between nodes: lists the slots that the rest of a transaction covers.',
      run: ({ node, reply }) => reply.simple(describeCoverage(node.enrolment.requireMember())),
    },
  ]),
  {
    ...ADMINISTRATION,
    kind: 'routed',
    name: 'raft.proxy.scan',
    arity: -2,
    summary: 'Between nodes: one step of a SCAN of the whole cluster.',
    need({ argv, client }) {
      if (!client.relay || client.session.transaction) return NO_PROXY;
      try {
        return { slot: cursorSlot(argv), access: 'wide', writes: false, isAboutSlot: true, keys: () => [] };
      } catch (error) {
        if (!(error instanceof CommandError)) throw error;
        return error.message;
      }
    },
    run: scanStep,
  },
];
