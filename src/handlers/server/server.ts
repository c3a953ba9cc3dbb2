// The commands about this node as a whole: `INFO`, `ROLE`, `TIME` and `SHUTDOWN`.
import { type NodeCall, nodeFamily, rendered } from '../../dispatch/command.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import { positionsFrom } from '../arguments.js';
import { isOnReplicaPort, roleAsReplica } from '../sentinel/replica-port.js';
import { infoText, sectionsNamed } from './info.js';
import { followersOf, isReplica, leaderAddress } from './info-replication.js';
import { standaloneSections } from './info-standalone.js';
import type { Readings } from './readings.js';

type Parts = { readings: Readings; shutDown(transfersLeadership: boolean): void };

const MAX_WORDS = 64;

export function keywords({ argv }: NodeCall): string[] {
  return positionsFrom(argv, 1, MAX_WORDS).map((position) => argv.keyword(position));
}

/** A transaction or a script cannot wait, and gets the keys that the other groups last told of. */
function standaloneInfo(call: NodeCall<Parts>, titles: readonly string[]): void {
  const { readings } = call.parts;
  const asks = titles.includes('Keyspace') && !call.isInTransaction;
  const refreshed = asks ? readings.lifecycle.group?.census.refresh() : undefined;
  const { protocol } = call.reply;
  const write = (reply: ReplyWriter): void => {
    reply.protocol = protocol;
    reply.verbatim(infoText(readings, titles, standaloneSections(readings, refreshed !== undefined, call.client)));
  };
  if (refreshed) call.later(refreshed.then(() => rendered(write)));
  else write(call.reply);
}

function info(call: NodeCall<Parts>): void {
  const titles = sectionsNamed(keywords(call));
  if (call.client.speaksForStandalone) standaloneInfo(call, titles);
  else call.reply.verbatim(infoText(call.parts.readings, titles));
}

function role({ client, node, reply, parts }: NodeCall<Parts>): void {
  const { replica } = node.lifecycle;
  const offset = replica?.raft.applier.index ?? 0;
  if (isOnReplicaPort(client, node.env)) reply.value(roleAsReplica(parts.readings, offset));
  else if (client.isStandalone) reply.value(['master', offset, []]);
  else if (replica && isReplica(replica)) {
    const leader = leaderAddress(replica);
    reply.value(['slave', leader?.host ?? '?', leader?.port ?? 0, leader ? 'connected' : 'connect', offset]);
  } else {
    const followers = followersOf(replica).map(({ host, port, index }) => [host, `${port}`, `${index}`]);
    reply.value(['master', offset, followers]);
  }
}

/** Every acknowledged write is in the log, so there is nothing for `SAVE` to add or for `NOSAVE` to lose. */
function shutdown(call: NodeCall<Parts>): void {
  const words = keywords(call);
  if (words.length === 1 && words[0] === 'abort') {
    throw new CommandError(
      call.parts.readings.isStopping() ? 'ERR A shutdown cannot be aborted' : 'ERR No shutdown in progress.',
    );
  }
  const isKnown = words.every((word) => ['nosave', 'save', 'now', 'force'].includes(word));
  if (!isKnown || (words.includes('save') && words.includes('nosave'))) throw new CommandError(SYNTAX_ERROR);
  // As with Redis, the answer is the connection's end.
  call.client.setBusy(true);
  call.client.closeAfterReplies();
  call.node.env.logger.info('stopping on SHUTDOWN');
  call.parts.shutDown(!words.includes('now'));
}

export const serverCommands = nodeFamily<Parts>({ group: 'server', flags: ['loading', 'stale'] }, [
  {
    name: 'info',
    traits: ['describes-node'],
    arity: -1,
    categories: ['dangerous'],
    tips: ['nondeterministic_output', 'request_policy:all_shards', 'response_policy:special'],
    summary: "Gives this node's state and counters, by section.",
    run: info,
  },
  {
    name: 'role',
    traits: ['describes-node'],
    arity: 1,
    flags: ['noscript', 'loading', 'stale', 'fast'],
    categories: ['admin', 'dangerous'],
    summary: 'Says whether this node leads (master) or follows (slave), with log indexes as offsets.',
    run: role,
  },
  {
    name: 'time',
    traits: ['describes-node', 'portable'],
    arity: 1,
    flags: ['loading', 'stale', 'fast'],
    tips: ['nondeterministic_output'],
    summary: "Gives this node's clock, in seconds and microseconds.",
    run({ node, reply }) {
      const nowMs = Math.floor(node.env.clock.wallMs());
      reply.value([`${Math.floor(nowMs / 1000)}`, `${(nowMs % 1000) * 1000}`]);
    },
  },
  {
    name: 'shutdown',
    traits: ['retires-node'],
    arity: -1,
    flags: ['admin', 'noscript', 'loading', 'stale', 'no_multi', 'allow_busy'],
    summary: 'Hands leadership over unless told NOW, and stops the node.',
    run: shutdown,
  },
]);
