import { userNameAt } from '../../acl/login.js';
import { int64At, integerAtLeast, subcommandSyntaxError } from '../../commands/arguments.js';
import { timeoutMsAt } from '../../commands/blocking.js';
import type { BlockedClients } from '../../connection/blocked-clients.js';
import type { Client } from '../../connection/client.js';
import { describeClient } from '../../connection/client-description.js';
import type { LogWaits } from '../../connection/log-waits.js';
import { NODE_REDIS } from '../../connection/redirect-notices.js';
import type { Guard } from '../../dispatch/admit/guard.js';
import { type NodeCall, type NodeCommand, nodeFamily } from '../../dispatch/command.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { type TrackingParts, trackingCommands } from './tracking.js';

type Parts = TrackingParts & { blocked: BlockedClients; logWaits: LogWaits; guard: Guard };

const MAX_LABEL_BYTES = 1024;
/** The links within a group are not listed as clients, so only `normal` and `pubsub` have any. */
const CLIENT_TYPES = ['normal', 'master', 'replica', 'slave', 'pubsub'];

function labelAt(argv: Argv, position: number, what: string): string {
  if (argv.length(position) > MAX_LABEL_BYTES)
    throw new CommandError(`ERR ${what} cannot be over ${MAX_LABEL_BYTES} bytes`);
  const label = argv.text(position);
  if (/[^!-~]/.test(label))
    throw new CommandError(`ERR ${what} cannot contain spaces, newlines or special characters.`);
  return label;
}

export function clientNameAt(argv: Argv, position: number): string {
  return labelAt(argv, position, 'Client names');
}

function describe(client: Client, { node, parts }: NodeCall<Parts>): string {
  const isWaiting = parts.logWaits.has(client) || (client.isStandalone && client.forwarded?.isBlocked === true);
  return `${describeClient(client, node.env.clock.monotonicMs(), isWaiting)}\n`;
}

function typeFilter(argv: Argv, position: number): (client: Client) => boolean {
  const type = argv.keyword(position);
  if (!CLIENT_TYPES.includes(type)) throw new CommandError(`ERR Unknown client type '${argv.excerpt(position)}'`);
  return ({ subscribed }) => type === (subscribed ? 'pubsub' : 'normal');
}

/** On the standalone port the other nodes are part of the server, and no clients of it. */
function clientsSeenBy({ client, parts }: NodeCall<Parts>): Client[] {
  return [...parts.clients.all].filter(({ isNodeLink }) => !isNodeLink || !client.isStandalone);
}

function list(call: NodeCall<Parts>): void {
  const { argv, reply } = call;
  let clients = clientsSeenBy(call);
  if (argv.count === 4 && argv.is(2, 'type')) {
    clients = clients.filter(typeFilter(argv, 3));
  } else if (argv.count > 3 && argv.is(2, 'id')) {
    const ids = new Set<number>();
    for (let i = 3; i < argv.count; i++) ids.add(Number(int64At(argv, i, 'ERR Invalid client ID')));
    clients = clients.filter(({ id }) => ids.has(id));
  } else if (argv.count !== 2) {
    throw new CommandError(SYNTAX_ERROR);
  }
  reply.verbatim(clients.map((client) => describe(client, call)).join(''));
}

function killFilters({ argv, node, parts, client: caller }: NodeCall<Parts>): ((client: Client) => boolean)[] {
  if (argv.count % 2 !== 0) throw new CommandError(SYNTAX_ERROR);
  const filters = new Map<string, (client: Client) => boolean>([['skipme', (client) => client !== caller]]);
  for (let i = 2; i < argv.count; i += 2) {
    const name = argv.keyword(i);
    const value = argv.excerpt(i + 1);
    if (name === 'id') {
      const id = integerAtLeast(argv, i + 1, 1, 'ERR client-id should be greater than 0');
      filters.set(name, (client) => client.id === id);
    } else if (name === 'maxage') {
      const seconds = Number(int64At(argv, i + 1, 'ERR maxage is not an integer or out of range'));
      if (seconds <= 0) throw new CommandError('ERR maxage should be greater than 0');
      const latestMs = node.env.clock.monotonicMs() - 1000 * seconds;
      filters.set(name, ({ info }) => info.connectedAtMs <= latestMs);
    } else if (name === 'type') filters.set(name, typeFilter(argv, i + 1));
    else if (name === 'addr') filters.set(name, ({ link }) => link.remoteAddress === value);
    else if (name === 'laddr') filters.set(name, ({ link }) => link.localAddress === value);
    else if (name === 'user') {
      const user = parts.guard.userNamed(userNameAt(argv, i + 1));
      if (!user) throw new CommandError(`ERR No such user '${value}'`);
      filters.set(name, ({ session, fromProxy }) => session.userName === user.name && !fromProxy);
    } else if (name === 'skipme' && argv.is(i + 1, 'no')) filters.delete(name);
    else if (name === 'skipme' && argv.is(i + 1, 'yes')) filters.set(name, (client) => client !== caller);
    else throw new CommandError(SYNTAX_ERROR);
  }
  return [...filters.values()];
}

function kill(call: NodeCall<Parts>): void {
  const { argv, reply, client: caller } = call;
  const isOldForm = argv.count === 3;
  const filters = isOldForm ? [({ link }: Client) => link.remoteAddress === argv.excerpt(2)] : killFilters(call);
  const victims = clientsSeenBy(call).filter((client) => filters.every((matches) => matches(client)));
  if (isOldForm && victims.length === 0) throw new CommandError('ERR No such client');
  for (const victim of victims) {
    if (victim === caller) victim.closeAfterReplies();
    else victim.destroy();
  }
  if (isOldForm) reply.ok();
  else reply.integer(victims.length);
}

function pause({ argv, reply, node, parts }: NodeCall<Parts>): void {
  if (argv.count > 4) throw subcommandSyntaxError(argv);
  const writesOnly = argv.count === 4 && argv.is(3, 'write');
  if (argv.count === 4 && !writesOnly && !argv.is(3, 'all')) {
    throw new CommandError('ERR CLIENT PAUSE mode must be WRITE or ALL');
  }
  const timeoutMs = timeoutMsAt(argv, 2);
  const { clients } = parts;
  clients.pause = {
    untilMs: Math.max(clients.pause?.untilMs ?? 0, node.env.clock.monotonicMs() + timeoutMs),
    writesOnly: writesOnly && (clients.pause?.writesOnly ?? true),
  };
  reply.ok();
}

function setReplies({ argv, reply, client: { session } }: NodeCall): void {
  const mode = argv.keyword(2);
  if (mode !== 'on' && mode !== 'off' && mode !== 'skip') throw new CommandError(SYNTAX_ERROR);
  if (mode !== 'skip') session.replies = mode;
  else if (session.replies !== 'off') session.replies = 'skip-next';
  if (mode === 'on') reply.ok();
}

function switchAt(argv: Argv, position: number): boolean {
  if (!argv.is(position, 'on') && !argv.is(position, 'off')) throw new CommandError(SYNTAX_ERROR);
  return argv.is(position, 'on');
}

/** Other libraries ask too, and take a refusal as "not supported". They follow `-MOVED` without harm. */
function setNotifications({ argv, client, reply }: NodeCall): void {
  const isOn = switchAt(argv, 2);
  // The type of endpoint is for `MOVING`, a notice that is never sent.
  if (argv.count !== 3 && !(argv.count === 5 && argv.is(3, 'moving-endpoint-type')))
    throw new CommandError(SYNTAX_ERROR);
  if (isOn && !(client.protocol === 3 && client.info.libraryName.startsWith(NODE_REDIS)))
    throw new CommandError('ERR Maintenance notifications are supported only for node-redis, in RESP3');
  client.session.wantsRedirectNotices = isOn;
  reply.ok();
}

function unblock({ argv, parts, reply }: NodeCall<Parts>): void {
  const end = argv.count === 3 ? 'timeout' : argv.keyword(3);
  if (argv.count > 4) throw new CommandError(SYNTAX_ERROR);
  if (end !== 'timeout' && end !== 'error')
    throw new CommandError('ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR');
  const id = argv.integer(2);
  const target = [...parts.clients.all].find((client) => client.id === id);
  const isBlocked = target !== undefined && parts.blocked.has(target);
  if (isBlocked) parts.blocked.wake(target, end);
  const isForwarded = target?.forwarded?.isBlocked === true;
  if (isForwarded) target.forwarded!.interrupt(end);
  reply.integer(isBlocked || isForwarded || (target && parts.logWaits.end(target, end)) ? 1 : 0);
}

/** A transaction that is refused must have changed nothing, so it takes no command that changes the node. */
const ADMIN = { flags: ['admin', 'noscript', 'loading', 'stale', 'no_multi'] } as const;

const ownCommands = nodeFamily<Parts>({ group: 'connection', flags: ['noscript', 'loading', 'stale'] }, [
  {
    name: 'client|id',
    arity: 2,
    summary: "Gives the connection's id.",
    run: (call) => call.reply.integer(call.client.id),
  },
  {
    name: 'client|info',
    arity: 2,
    summary: 'Describes the connection.',
    run: (call) => call.reply.verbatim(describe(call.client, call)),
  },
  { ...ADMIN, name: 'client|unblock', arity: -3, summary: 'Ends the wait of a blocked client.', run: unblock },
  {
    name: 'client|list',
    arity: -2,
    flags: ['admin', 'noscript', 'loading', 'stale'],
    summary: 'Describes the connections to this node.',
    run: list,
  },
  { ...ADMIN, name: 'client|kill', arity: -3, summary: 'Closes the connections that match.', run: kill },
  { ...ADMIN, name: 'client|pause', arity: -3, summary: 'Holds all commands, or writes, for a time.', run: pause },
  {
    ...ADMIN,
    name: 'client|unpause',
    arity: 2,
    summary: 'Ends a pause of writes.',
    run({ node, parts, reply }) {
      parts.clients.pause = undefined;
      node.env.turns.wake();
      reply.ok();
    },
  },
  {
    name: 'client|getname',
    arity: 2,
    summary: "Gives the connection's name.",
    run: ({ client: { session }, reply }) => (session.name ? reply.bulkText(session.name) : reply.nil()),
  },
  {
    name: 'client|setname',
    arity: 3,
    summary: 'Names the connection.',
    run({ client, argv, reply }) {
      client.session.name = clientNameAt(argv, 2);
      reply.ok();
    },
  },
  {
    name: 'client|setinfo',
    arity: 4,
    tips: ['request_policy:all_nodes', 'response_policy:all_succeeded'],
    summary: "Records the name or version of the client's library.",
    run({ client, argv, reply }) {
      if (argv.is(2, 'lib-name')) client.info.libraryName = labelAt(argv, 3, argv.text(2));
      else if (argv.is(2, 'lib-ver')) client.info.libraryVersion = labelAt(argv, 3, argv.text(2));
      else throw new CommandError(`ERR Unrecognized option '${argv.excerpt(2)}'`);
      reply.ok();
    },
  },
  {
    name: 'client|reply',
    arity: 3,
    flags: ['noscript', 'loading', 'stale', 'no_multi'],
    summary: 'Turns replies on or off, or skips the next.',
    run: setReplies,
  },
  {
    ...ADMIN,
    name: 'client|no-evict',
    arity: 3,
    summary: 'Frees the connection from maxmemory-clients, which then neither closes it nor refuses its commands.',
    run({ client, argv, reply }) {
      client.session.noEvict = switchAt(argv, 2);
      reply.ok();
    },
  },
  {
    name: 'client|no-touch',
    traits: ['shapes-reads'],
    arity: 3,
    summary: "Keeps the connection's commands, except TOUCH, from counting as a use of their keys.",
    run({ client, argv, reply }) {
      client.session.noTouch = switchAt(argv, 2);
      reply.ok();
    },
  },
  {
    name: 'client|maint_notifications',
    arity: -3,
    flags: ['noscript', 'loading', 'stale', 'no_multi'],
    summary: 'Has node-redis told of a hand-over, by an SMIGRATED push.',
    run: setNotifications,
  },
]);

/** As in Redis, `CLIENT CACHING` is for the next command that is not one of these. */
export const clientCommands = [...ownCommands, ...trackingCommands].map(
  (command): NodeCommand<Parts> => ({
    ...command,
    run(call) {
      const { tracker } = call.client.session;
      try {
        command.run(call);
      } finally {
        if (tracker?.caching && !call.isInTransaction) tracker.caching = 'next';
      }
    },
  }),
);
