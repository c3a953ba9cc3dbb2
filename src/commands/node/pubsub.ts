import { globMatch } from '../../keyspace/glob.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import {
  MAX_CHANNEL_BYTES,
  type Publication,
  type SubscriptionKind,
  writeSubscription,
} from '../../pubsub/subscriptions.js';
import { subcommandSyntaxError } from '../arguments.js';
import { type CommandInfo, everyKey, keyAt } from '../definition.js';
import { commandSlot } from '../key-positions.js';
import { type NodeCall, nodeFamily } from './call.js';

const MAX_SUBSCRIPTIONS = 1024 * 1024;
const PREFIXES = { channel: '', pattern: 'p', shard: 's' } as const;
const ALL_CHANNELS = [everyKey(1, 'not_key')];
const FIRST_CHANNEL = [keyAt(1, 'not_key')];

function checkName(argv: Argv, position: number): void {
  if (argv.length(position) <= MAX_CHANNEL_BYTES) return;
  throw new CommandError(`ERR a channel or pattern has ${MAX_CHANNEL_BYTES} bytes at most`);
}

function namesFrom(argv: Argv, first: number): string[] {
  return Array.from({ length: argv.count - first }, (_, i) => {
    checkName(argv, first + i);
    return argv.text(first + i);
  });
}

/** Any node of the group that owns a sharded channel's slot serves it. */
function checkSlot({ node, argv }: NodeCall, keys: CommandInfo['keys']): void {
  const error = node.router.misplacement(commandSlot({ keys }, argv));
  if (error !== undefined) throw new CommandError(error);
}

/** Confirmations are messages, which `CLIENT REPLY` does not silence. A silenced command has the writer to itself. */
function breakSilence({ client, reply }: NodeCall): void {
  if (client.session.replies !== 'on') client.push(reply.take());
}

function subscribe(kind: SubscriptionKind): (call: NodeCall) => void {
  return (call) => {
    const { client, node, reply } = call;
    const names = namesFrom(call.argv, 1);
    if (kind === 'shard') checkSlot(call, ALL_CHANNELS);
    if ((client.subscribed?.[kind].size ?? 0) + names.length > MAX_SUBSCRIPTIONS) {
      throw new CommandError(`ERR a client has ${MAX_SUBSCRIPTIONS} subscriptions of a kind at most`);
    }
    for (const name of names) {
      node.subscriptions.add(client, kind, name);
      writeSubscription(reply, client, `${PREFIXES[kind]}subscribe`, kind, name);
    }
    breakSilence(call);
  };
}

function unsubscribe(kind: SubscriptionKind): (call: NodeCall) => void {
  return (call) => {
    const { argv, client, node, reply } = call;
    const names = argv.count > 1 ? namesFrom(argv, 1) : [...(client.subscribed?.[kind] ?? [])];
    for (const name of names.length > 0 ? names : [undefined]) {
      if (name !== undefined) node.subscriptions.remove(client, kind, name);
      writeSubscription(reply, client, `${PREFIXES[kind]}unsubscribe`, kind, name);
    }
    breakSilence(call);
  };
}

/** `position` is that of the channel, which the message follows. */
export function publicationAt(argv: Argv, position: number, isSharded: boolean): Publication {
  checkName(argv, position);
  return { isSharded, channel: Buffer.from(argv.bytes(position)), message: Buffer.from(argv.bytes(position + 1)) };
}

/** A message leaves only after the client's earlier writes are settled, and in a transaction only if that commits. */
function publish(isSharded: boolean): (call: NodeCall) => void {
  return (call) => {
    const { subscriptions, broadcaster } = call.node;
    if (isSharded) checkSlot(call, FIRST_CHANNEL);
    const publication = publicationAt(call.argv, 1, isSharded);
    call.client.outbox.onRelease(call.isInTransaction, publication.message.length, () => {
      subscriptions.deliver(publication);
      broadcaster.send(publication);
    });
    call.reply.integer(subscriptions.countReceivers(publication));
  };
}

function listChannels(kind: SubscriptionKind): (call: NodeCall) => void {
  return ({ argv, node, reply }) => {
    if (argv.count > 3) throw subcommandSyntaxError(argv);
    const matches = (name: string): boolean =>
      argv.count === 2 || globMatch(argv.bytes(2), Buffer.from(name, 'latin1'));
    const names = [...node.subscriptions.byName[kind].keys()].filter(matches);
    reply.array(names.length);
    for (const name of names) reply.bulkText(name);
  };
}

function countSubscribers(kind: SubscriptionKind): (call: NodeCall) => void {
  return ({ argv, node, reply }) => {
    const names = namesFrom(argv, 2);
    reply.array(2 * names.length);
    for (const name of names) {
      reply.bulkText(name);
      reply.integer(node.subscriptions.byName[kind].get(name)?.size ?? 0);
    }
  };
}

const SUBSCRIBING = { flags: ['pubsub', 'noscript', 'loading', 'stale', 'no_multi'], suitsSubscribers: true } as const;
const SHARD_SUBSCRIBING = { ...SUBSCRIBING, keys: ALL_CHANNELS };
const PUBLISHING = { arity: 3, flags: ['pubsub', 'loading', 'stale', 'fast'] } as const;

// biome-ignore format: a table reads best with one command a row
export const pubsubCommands = nodeFamily({ group: 'pubsub', flags: ['pubsub', 'loading', 'stale'] }, [
  { ...SUBSCRIBING, name: 'subscribe', arity: -2, run: subscribe('channel'), summary: 'Listens to channels.' },
  { ...SUBSCRIBING, name: 'psubscribe', arity: -2, run: subscribe('pattern'), summary: 'Listens to the channels that match.' },
  { ...SHARD_SUBSCRIBING, name: 'ssubscribe', arity: -2, run: subscribe('shard'), summary: 'Listens to sharded channels.' },
  { ...SUBSCRIBING, name: 'unsubscribe', arity: -1, run: unsubscribe('channel'), summary: 'Leaves channels, or all.' },
  { ...SUBSCRIBING, name: 'punsubscribe', arity: -1, run: unsubscribe('pattern'), summary: 'Leaves patterns, or all.' },
  { ...SHARD_SUBSCRIBING, name: 'sunsubscribe', arity: -1, run: unsubscribe('shard'),
    summary: 'Leaves sharded channels, or all.' },
  { ...PUBLISHING, name: 'publish', run: publish(false),
    summary: 'Sends a message to subscribers on every node, and counts those on this one.' },
  { ...PUBLISHING, name: 'spublish', keys: FIRST_CHANNEL, run: publish(true),
    summary: "Sends a message to subscribers in the group that owns the channel's slot." },
  { name: 'pubsub|channels', arity: -2, run: listChannels('channel'), summary: 'Lists the channels in use on this node.' },
  { name: 'pubsub|shardchannels', arity: -2, run: listChannels('shard'),
    summary: 'Lists the sharded channels in use on this node.' },
  { name: 'pubsub|numsub', arity: -2, run: countSubscribers('channel'), summary: "Counts channels' subscribers on this node." },
  { name: 'pubsub|shardnumsub', arity: -2, run: countSubscribers('shard'),
    summary: "Counts sharded channels' subscribers on this node." },
  { name: 'pubsub|numpat', arity: 2, run: ({ node, reply }) => reply.integer(node.subscriptions.byName.pattern.size),
    summary: 'Counts the patterns in use on this node.' },
]);
