import { subcommandSyntaxError } from '../../commands/arguments.js';
import { type CommandInfo, everyKey, keyAt } from '../../commands/definition.js';
import { commandSlot } from '../../commands/key-positions.js';
import { type Client, SUBSCRIBER_HEAP_BYTES } from '../../connection/client.js';
import type { ClientMemory } from '../../connection/client-memory.js';
import { ACTION_HEAP_BYTES } from '../../connection/outbox.js';
import { type NodeCall, nodeFamily, rendered } from '../../dispatch/command.js';
import type { Router } from '../../dispatch/router.js';
import { claimBytes } from '../../memory/name-table.js';
import type { Argv } from '../../protocol/argv.js';
import { ArrayParser } from '../../protocol/array-parser.js';
import { NO_BYTES } from '../../protocol/bytes.js';
import { CommandError } from '../../protocol/errors.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import { type Census, eventKindOf } from '../../pubsub/census.js';
import type { Round } from '../../pubsub/census-links.js';
import type { PubSub } from '../../pubsub/pubsub.js';
import {
  MAX_CHANNEL_BYTES,
  type Publication,
  type SubscriptionKind,
  type Subscriptions,
  writeSubscription,
} from '../../pubsub/subscriptions.js';

type Parts = { subscriptions: Subscriptions; pubsub: PubSub; memory: ClientMemory; router: Router };
/** Whose subscribers a command counts: this node's, or the whole cluster's. */
type Counted = Subscriptions | Census;

const MAX_SUBSCRIPTIONS = 1024 * 1024;
/** A confirmation, without its name. */
const CONFIRMATION_BYTES = 40;
const PREFIXES = { channel: '', pattern: 'p', shard: 's' } as const;
const ALL_CHANNELS = [everyKey(1, 'not_key')];
const FIRST_CHANNEL = [keyAt(1, 'not_key')];

/** The last round that each client's replies wait for. */
const awaitedRounds = new WeakMap<Client, Round>();

function countedFor({ client, parts }: NodeCall<Parts>): Counted {
  return client.speaksForStandalone ? parts.pubsub.census : parts.subscriptions;
}

function checkName(argv: Argv, position: number): void {
  if (argv.length(position) <= MAX_CHANNEL_BYTES) return;
  throw new CommandError(`ERR a channel or pattern has ${MAX_CHANNEL_BYTES} bytes at most`);
}

function checkNames(argv: Argv, first: number): void {
  for (let i = first; i < argv.count; i++) checkName(argv, i);
}

/** On the cluster port, any node of the group that owns a sharded channel's slot serves it. */
function checkSlot({ client, parts, argv }: NodeCall<Parts>, keys: CommandInfo['keys']): void {
  if (client.speaksForStandalone) return;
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

/**
 * On a standalone port, what is written from now on leaves once the other nodes know of the change that is about to be made.
 * Messages queue behind it, and the client's next requests still run.
 */
function holdUntilKnown({ client, parts }: NodeCall<Parts>): Round | undefined {
  const { links } = parts.pubsub;
  if (!client.isStandalone || links.isAlone) return undefined;
  const round = links.nextRound();
  if (awaitedRounds.get(client) === round) return round;
  awaitedRounds.set(client, round);
  const gap = client.outbox.leaveGap(undefined);
  void round.over.then(() => {
    client.outbox.fillGap(gap, [], true);
    client.flush();
  });
  return round;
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
    const round = holdUntilKnown(call);
    let hearsEvents = false;
    for (let i = 1; i < argv.count; i++) {
      const name = argv.bytes(i);
      parts.subscriptions.add(client, kind, name);
      writeSubscription(reply, client, word, kind, name);
      hearsEvents ||= round !== undefined && eventKindOf(kind, name) !== undefined;
    }
    breakSilence(call);
    // In RESP3 its next request may be a write, whose leader must know by then that someone listens.
    if (round && hearsEvents && client.protocol === 3) call.later(round.over.then(() => NO_BYTES));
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
    if (client.subscribed) holdUntilKnown(call);
    if (argv.count > 1) for (let i = 1; i < argv.count; i++) leave(argv.bytes(i));
    else if (client.subscribed?.[kind].size) for (const name of client.subscribed.names(kind)) leave(name);
    else writeSubscription(reply, client, word, kind, undefined);
    breakSilence(call);
  };
}

/** `position` is that of the channel, which the message follows. */
export function publicationAt(argv: Argv, position: number, kind: 'channel' | 'shard'): Publication {
  checkName(argv, position);
  return { kind, channel: Buffer.from(argv.bytes(position)), message: Buffer.from(argv.bytes(position + 1)) };
}

/**
 * Only a script can pile messages up. A transaction's were counted when they were queued, and a pipeline's wait. Those in the
 * batch are bytes for now, and take the heap when they are sent.
 */
function checkHeap({ client, parts }: NodeCall<Parts>): void {
  const count = 1 + (parts.pubsub.committed?.batch.heldPublications ?? 0);
  const refusal = parts.memory.heapRefusalFor(client, count * ACTION_HEAP_BYTES);
  if (refusal !== undefined) throw new CommandError(refusal);
}

/** Has a message of a transaction or a script travel with the leader's batch, and returns whether it does. */
function joinsBatch({ client, parts, isInTransaction }: NodeCall<Parts>, publication: Publication): boolean {
  const committed = isInTransaction ? parts.pubsub.committed : undefined;
  if (!committed?.replica.batcher.ticket().leader) return false;
  // From the log it could overtake that message, and the cluster port keeps each connection's messages in order.
  if (client.portKind === 'cluster' && client.unsentMessage) return false;
  // A proxy's client outlives this node, and has its reply even if nothing was written.
  return committed.batch.add(publication, client.fromProxy !== undefined);
}

/** It leaves only after the client's earlier writes are settled, and in a transaction only if that commits. */
function publishOnRelease({ client, parts, isInTransaction }: NodeCall<Parts>, publication: Publication): void {
  client.unsentMessage = publication;
  client.outbox.onRelease(isInTransaction, publication.channel.length + publication.message.length, () => {
    if (client.unsentMessage === publication) client.unsentMessage = undefined;
    parts.pubsub.publish(publication);
  });
}

function publish(kind: 'channel' | 'shard'): (call: NodeCall<Parts>) => void {
  return (call) => {
    const { census, links } = call.parts.pubsub;
    if (kind === 'shard') checkSlot(call, FIRST_CHANNEL);
    if (call.isInScript) checkHeap(call);
    const publication = publicationAt(call.argv, 1, kind);
    if (links.isStarting && call.client.isStandalone && !call.isInTransaction) {
      answerAfterRound(call, (reply) => {
        publishOnRelease(call, publication);
        reply.integer(census.countReceivers(publication));
      });
      return;
    }
    if (!joinsBatch(call, publication)) publishOnRelease(call, publication);
    call.reply.integer(countedFor(call).countReceivers(publication));
  };
}

/** The reply must be the same in both protocols. */
function answerAfterRound(call: NodeCall<Parts>, write: (reply: ReplyWriter) => void): void {
  call.later(call.parts.pubsub.links.nextRound().over.then(() => rendered(write)));
}

/**
 * A subcommand of `PUBSUB`. On a standalone port it first has a round, and so also knows of the subscribers whose coming and
 * going waited for no other node: those of the cluster port, and those that hung up.
 */
function inquiry(
  check: (argv: Argv) => void,
  write: (counted: Counted, argv: Argv, reply: ReplyWriter) => void,
): (call: NodeCall<Parts>) => void {
  return (call) => {
    const { argv, client, parts, isInTransaction } = call;
    const counted = countedFor(call);
    check(argv);
    if (!client.isStandalone || isInTransaction || parts.pubsub.links.isAlone) return write(counted, argv, call.reply);
    const kept = keep(argv);
    answerAfterRound(call, (reply) => write(counted, kept, reply));
  };
}

/** A request's bytes never change, but the object that locates its arguments serves the next one. */
function keep({ buffer, requestStart, requestEnd }: Argv): Argv {
  const parser = new ArrayParser({ maxArguments: Infinity, maxBulkBytes: Infinity, maxRequestBytes: Infinity });
  parser.parse(buffer, requestStart, requestEnd);
  return parser.argv;
}

function listChannels(kind: SubscriptionKind): (call: NodeCall<Parts>) => void {
  const check = (argv: Argv): void => {
    if (argv.count > 3) throw subcommandSyntaxError(argv);
  };
  return inquiry(check, (counted, argv, reply) => {
    const start = reply.length;
    let count = 0;
    counted.forEachName(kind, argv.count === 3 ? argv.bytes(2) : undefined, (channel) => {
      reply.bulk(channel);
      count++;
    });
    reply.arrayFrom(start, count);
  });
}

function countSubscribers(kind: SubscriptionKind): (call: NodeCall<Parts>) => void {
  return inquiry(
    (argv) => checkNames(argv, 2),
    (counted, argv, reply) => {
      reply.array(2 * (argv.count - 2));
      for (let i = 2; i < argv.count; i++) {
        const name = argv.bytes(i);
        reply.bulk(name);
        reply.integer(counted.countSubscribers(kind, name));
      }
    },
  );
}

const countPatterns = inquiry(
  () => {},
  (counted, _, reply) => reply.integer(counted.countPatterns()),
);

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
  { ...PUBLISHING, name: 'publish', traits: ['publishes', 'portable', 'independent'], run: publish('channel'),
    summary: 'Sends a message to subscribers on every node, and [counts them](pubsub.md#counts).' },
  { ...PUBLISHING, name: 'spublish', traits: ['publishes', 'portable', 'independent'], keys: FIRST_CHANNEL, run: publish('shard'),
    summary: 'Sends a message to the subscribers of a [sharded channel](pubsub.md#sharded-channels).' },
  { name: 'pubsub|channels', arity: -2, run: listChannels('channel'), summary: 'Lists the channels in use.' },
  { name: 'pubsub|shardchannels', arity: -2, run: listChannels('shard'),
    summary: 'Lists the sharded channels in use.' },
  { name: 'pubsub|numsub', arity: -2, run: countSubscribers('channel'), summary: "Counts channels' subscribers." },
  { name: 'pubsub|shardnumsub', arity: -2, run: countSubscribers('shard'),
    summary: "Counts sharded channels' subscribers." },
  { name: 'pubsub|numpat', arity: 2, run: countPatterns, summary: 'Counts the patterns in use.' },
]);
