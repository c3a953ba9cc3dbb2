import { NEWER_VALUES_LEVEL } from '../../../../shardgroups/feature-level.js';
import { type ConsumerGroup, NEVER_ACTIVE } from '../../../keyspace/streams/consumer-group.js';
import type { Stream } from '../../../keyspace/streams/stream.js';
import { putId, putVarint, VarintReader } from '../../../keyspace/streams/varint.js';
import { ByteWriter } from '../../../protocol/byte-writer.js';
import type { Int64 } from '../../../protocol/int64.js';
import { addUint64, compareIds, formatId, ID_TEXT, type StreamId } from '../../../protocol/stream-id.js';
import type { Call } from '../../call.js';
import { family, keyAt } from '../../definition.js';
import { idAt } from './id-arguments.js';
import { editGroup, streamAndGroup } from './lookups-and-replies.js';

const NOT_SEEN = -1;
const NO_LONGER_PENDING = 0;

/**
 * What a read or a claim does to a consumer group, with nothing left to a clock. A command works it out while it writes
 * its reply, which may yet fail, and applies it last. Replicas apply the same thing, from the log.
 */
export class Delivery {
  readonly groupName: string;
  lastId: StreamId;
  entriesRead: Int64;
  /** When the consumer was seen. If it was not, it is not created either. */
  seenMs = NOT_SEEN;
  /** When a consumer that was seen last got an entry. */
  activeMs: number;
  readonly #isNewConsumer: boolean;
  /** For each entry, as varints: its id, then its new count of deliveries plus one, or `NO_LONGER_PENDING`. */
  readonly changes = new ByteWriter();

  constructor(
    group: ConsumerGroup,
    readonly consumerName: string,
    private readonly deliveredMs: number,
  ) {
    this.groupName = group.name;
    this.lastId = group.lastId;
    this.entriesRead = group.entriesRead;
    const consumer = group.consumers.get(consumerName);
    this.activeMs = consumer?.activeMs ?? NEVER_ACTIVE;
    this.#isNewConsumer = !consumer;
  }

  /** With `isActive` it got an entry. Nodes of feature level 1 have one time for both. */
  see(call: Call, isActive = false): void {
    this.seenMs = call.nowMs;
    if (isActive || call.featureLevel() < NEWER_VALUES_LEVEL) this.activeMs = call.nowMs;
  }

  /** For a read or a claim that may find nothing. It creates the consumer, and leaves one that exists as it is. */
  introduce(call: Call): void {
    if (this.#isNewConsumer) this.see(call);
  }

  /** The consumer must be seen too. */
  assign(id: StreamId, deliveryCount: Int64): void {
    putId(this.changes, id);
    putVarint(this.changes, addUint64(deliveryCount, 1));
  }

  drop(id: StreamId): void {
    putId(this.changes, id);
    putVarint(this.changes, NO_LONGER_PENDING);
  }

  changesNothingIn({ lastId }: ConsumerGroup): boolean {
    return this.seenMs === NOT_SEEN && this.changes.length === 0 && compareIds(this.lastId, lastId) === 0;
  }

  /** True if it created the consumer. */
  applyTo(group: ConsumerGroup): boolean {
    const { deliveredMs, seenMs, activeMs, changes } = this;
    const isNewConsumer = seenMs !== NOT_SEEN && group.see(this.consumerName, seenMs, activeMs);
    // The group's own string is found without comparing its bytes again for each entry.
    const consumerName = group.consumers.get(this.consumerName)?.name ?? this.consumerName;
    group.lastId = this.lastId;
    group.entriesRead = this.entriesRead;
    for (const input = new VarintReader(changes.buffer, changes.start, changes.end); input.hasMore; ) {
      const id = input.id();
      const change = input.next();
      if (change === NO_LONGER_PENDING) group.acknowledge(id);
      else group.assign(id, consumerName, deliveredMs, addUint64(change, -1));
    }
    return isNewConsumer;
  }

  /** Applies it to the stream at `call.keyRef`, and logs it. */
  commit(call: Call): void {
    const { keyRef } = call;
    const { changes } = this;
    call.expectWork(changes.length >> 2);
    editGroup(call, this.groupName, (group) => {
      if (this.applyTo(group)) call.notify('t', 'xgroup-createconsumer', keyRef);
    });
    const hasActiveTime = this.seenMs !== NOT_SEEN && this.activeMs !== this.seenMs;
    const effect = call.logInstead('XDELIVERED', keyRef, 7 + Number(hasActiveTime));
    if (!effect) return;
    effect.text(this.groupName);
    effect.bytes(ID_TEXT, 0, formatId(this.lastId));
    for (const text of [this.entriesRead, this.consumerName, this.seenMs, this.deliveredMs]) effect.text(text);
    effect.bytes(changes.buffer, changes.start, changes.end);
    if (hasActiveTime) effect.text(this.activeMs);
  }
}

/**
 * Ends a request that is its own effect, and may have left groups with more entries read than were ever added. The first
 * release replays such a request as it stands, so every node does, and the correction follows it in the log.
 */
export function capReadCounts(call: Call, { entriesAdded }: Stream, groups: readonly ConsumerGroup[]): void {
  call.expectWork(groups.length);
  const excessive = groups.filter(({ entriesRead }) => entriesRead > entriesAdded);
  if (call.mode !== 'lead' || excessive.length === 0) return;
  call.effects.request(call.argv, call.store.database);
  for (const group of excessive) {
    const delivery = new Delivery(group, '', call.nowMs);
    delivery.entriesRead = entriesAdded;
    delivery.commit(call);
  }
}

function xdelivered(call: Call): void {
  const { argv } = call;
  const delivery = new Delivery(streamAndGroup(call, call.forWrite(1)).group, argv.text(5), argv.integer(7));
  delivery.lastId = idAt(argv, 3);
  delivery.entriesRead = argv.int64(4);
  delivery.seenMs = argv.integer(6);
  delivery.activeMs = argv.count > 9 ? argv.integer(9) : delivery.seenMs;
  delivery.changes.bytes(argv.buffer, argv.start(8), argv.end(8));
  delivery.commit(call);
}

export const deliveryEffects = family('stream', [
  {
    name: 'xdelivered',
    arity: -9,
    flags: ['write'],
    keys: [keyAt(1, 'RW', 'update')],
    summary: 'Applies what a read or a claim did to a consumer group.',
    run: xdelivered,
  },
]);
