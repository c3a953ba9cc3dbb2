import { subcommandSyntaxError } from '../../commands/arguments.js';
import { type CommandInfo, everyKey, keyAt } from '../../commands/definition.js';
import { commandSlot } from '../../commands/key-positions.js';
import { SUBSCRIBER_HEAP_BYTES } from '../../connection/client.js';
import type { ClientMemory } from '../../connection/client-memory.js';
import { ACTION_HEAP_BYTES } from '../../connection/outbox.js';
import { type NodeCall, nodeFamily } from '../../dispatch/command.js';
import type { Router } from '../../dispatch/router.js';
import { claimBytes } from '../../memory/name-table.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import type { Broadcaster } from '../../pubsub/broadcaster.js';
import {
  MAX_CHANNEL_BYTES,
  type Publication,
  type SubscriptionKind,
  type Subscriptions,
  writeSubscription,
} from '../../pubsub/subscriptions.js';

type Parts = { subscriptions: Subscriptions; broadcaster: Broadcaster; memory: ClientMemory; router: Router };

const MAX_SUBSCRIPTIONS = 1024 * 1024;
/** A confirmation, without its name. */
const CONFIRMATION_BYTES = 40;
const PREFIXES = { channel: '', pattern: 'p', shard: 's' } as const;
const ALL_CHANNELS = [everyKey(1, 'not_key')];
const FIRST_CHANNEL = [keyAt(1, 'not_key')];

function checkName(argv: Argv, position: number): void {
  if (argv.length(position) <= MAX_CHANNEL_BYTES) return;
  throw new CommandError(`ERR a channel or pattern has ${MAX_CHANNEL_BYTES} bytes at most`);
}

function checkNames(argv: Argv, first: number): void {
  for (let i = first; i < argv.count; i++) checkName(argv, i);
}

/** Any node of the group that owns a sharded channel's slot serves it. */
function checkSlot({ parts, argv }: NodeCall<Parts>, keys: CommandInfo['keys']): void {
  const error = parts.router.misplacement(commandSlot({ keys }, argv));
  if (error !== undefined) throw new CommandError(error);
}

/** Confirmations are messages, which `CLIENT REPLY` does not silence. A silenced command has the writer to itself. */
function breakSilence({ client, reply }: NodeCall): void {
  if (client.session.replies !== 'on') client.push(reply.take());
}

function checkRoom({ argv, client, parts }: NodeCall<Parts>): void {
  let bytes = SUBSCRIBER_HEAP_BYTES;
  for (let i = 1; i < argv.count; i++) bytes += claimBytes(argv.length(i)) + CONFIRMATION_BYTES + argv.length(i);
  const refusal = parts.memory.refusalFor(client, { bytes, heapBytes: SUBSCRIBER_HEAP_BYTES });
  if (refusal !== undefined) throw new CommandError(refusal);
}

function subscribe(kind: SubscriptionKind): (call: NodeCall<Parts>) => void {
  const word = `${PREFIXES[kind]}subscribe`;
  return (call) => {
    const { argv, client, parts, reply } = call;
    checkNames(argv, 1);
    if (kind === 'shard') checkSlot(call, ALL_CHANNELS);
    if ((client.subscribed?.[kind].size ?? 0) + argv.count - 1 > MAX_SUBSCRIPTIONS) {
      throw new CommandError(`ERR a client has ${MAX_SUBSCRIPTIONS} subscriptions of a kind at most`);
    }
    checkRoom(call);
    for (let i = 1; i < argv.count; i++) {
      const name = argv.bytes(i);
      parts.subscriptions.add(client, kind, name);
      writeSubscription(reply, client, word, kind, name);
    }
    breakSilence(call);
  };
}

function unsubscribe(kind: SubscriptionKind): (call: NodeCall<Parts>) => void {
  const word = `${PREFIXES[kind]}unsubscribe`;
  return (call) => {
    const { argv, client, parts, reply } = call;
    const leave = (name: Buffer): void => {
      parts.subscriptions.remove(client, kind, name);
      writeSubscription(reply, client, word, kind, name);
    };
    checkNames(argv, 1);
    if (argv.count > 1) for (let i = 1; i < argv.count; i++) leave(argv.bytes(i));
    else if (client.subscribed?.[kind].size) for (const name of client.subscribed.names(kind)) leave(name);
    else writeSubscription(reply, client, word, kind, undefined);
    breakSilence(call);
  };
}

/** `position` is that of the channel, which the message follows. */
export function publicationAt(argv: Argv, position: number, isSharded: boolean): Publication {
  checkName(argv, position);
  return { isSharded, channel: Buffer.from(argv.bytes(position)), message: Buffer.from(argv.bytes(position + 1)) };
}

/** A message leaves only after the client's earlier writes are settled, and in a transaction only if that commits. */
function publish(isSharded: boolean): (call: NodeCall<Parts>) => void {
  return (call) => {
    const { subscriptions, broadcaster, memory } = call.parts;
    if (isSharded) checkSlot(call, FIRST_CHANNEL);
    // Only a script can pile messages up. A transaction's were counted when they were queued, and a pipeline's wait.
    const refusal = call.isInScript ? memory.heapRefusalFor(call.client, ACTION_HEAP_BYTES) : undefined;
    if (refusal !== undefined) throw new CommandError(refusal);
    const publication = publicationAt(call.argv, 1, isSharded);
    call.client.outbox.onRelease(call.isInTransaction, publication.channel.length + publication.message.length, () => {
      subscriptions.deliver(publication);
      broadcaster.send(publication);
    });
    call.reply.integer(subscriptions.countReceivers(publication));
  };
}

function listChannels(kind: SubscriptionKind): (call: NodeCall<Parts>) => void {
  return ({ argv, parts, reply }) => {
    if (argv.count > 3) throw subcommandSyntaxError(argv);
    const start = reply.length;
    let count = 0;
    parts.subscriptions.forEachChannel(kind, argv.count === 3 ? argv.bytes(2) : undefined, (channel) => {
      reply.bulk(channel);
      count++;
    });
    reply.arrayFrom(start, count);
  };
}

function countSubscribers(kind: SubscriptionKind): (call: NodeCall<Parts>) => void {
  return ({ argv, parts, reply }) => {
    checkNames(argv, 2);
    reply.array(2 * (argv.count - 2));
    for (let i = 2; i < argv.count; i++) {
      const name = argv.bytes(i);
      reply.bulk(name);
      reply.integer(parts.subscriptions.countSubscribers(kind, name));
    }
  };
}

const SUBSCRIBING = { flags: ['pubsub', 'noscript', 'loading', 'stale', 'no_multi'], suitsSubscribers: true } as const;
const SHARD_SUBSCRIBING = { ...SUBSCRIBING, keys: ALL_CHANNELS };
const PUBLISHING = { arity: 3, flags: ['pubsub', 'loading', 'stale', 'fast'] } as const;

// biome-ignore format: a table reads best with one command a row
export const pubsubCommands = nodeFamily<Parts>({ group: 'pubsub', flags: ['pubsub', 'loading', 'stale'] }, [
  { ...SUBSCRIBING, name: 'subscribe', arity: -2, run: subscribe('channel'), summary: 'Listens to channels.' },
  { ...SUBSCRIBING, name: 'psubscribe', arity: -2, run: subscribe('pattern'), summary: 'Listens to the channels that match.' },
  { ...SHARD_SUBSCRIBING, name: 'ssubscribe', arity: -2, run: subscribe('shard'), summary: 'Listens to sharded channels.' },
  { ...SUBSCRIBING, name: 'unsubscribe', arity: -1, run: unsubscribe('channel'), summary: 'Leaves channels, or all.' },
  { ...SUBSCRIBING, name: 'punsubscribe', arity: -1, run: unsubscribe('pattern'), summary: 'Leaves patterns, or all.' },
  { ...SHARD_SUBSCRIBING, name: 'sunsubscribe', arity: -1, run: unsubscribe('shard'),
    summary: 'Leaves sharded channels, or all.' },
  { ...PUBLISHING, name: 'publish', traits: ['publishes', 'portable', 'independent'], run: publish(false),
    summary: 'Sends a message to subscribers on every node, and counts those on this one.' },
  { ...PUBLISHING, name: 'spublish', traits: ['publishes', 'portable'], keys: FIRST_CHANNEL, run: publish(true),
    summary: "Sends a message to subscribers in the group that owns the channel's slot." },
  { name: 'pubsub|channels', arity: -2, run: listChannels('channel'), summary: 'Lists the channels in use on this node.' },
  { name: 'pubsub|shardchannels', arity: -2, run: listChannels('shard'),
    summary: 'Lists the sharded channels in use on this node.' },
  { name: 'pubsub|numsub', arity: -2, run: countSubscribers('channel'), summary: "Counts channels' subscribers on this node." },
  { name: 'pubsub|shardnumsub', arity: -2, run: countSubscribers('shard'),
    summary: "Counts sharded channels' subscribers on this node." },
  { name: 'pubsub|numpat', arity: 2, run: ({ parts, reply }) => reply.integer(parts.subscriptions.byName.pattern.size),
    summary: 'Counts the patterns in use on this node.' },
]);
