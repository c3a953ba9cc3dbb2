import type { ConsumerGroup } from '../../../keyspace/streams/consumer-group.js';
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
    const { deliveredMs, seenMs, changes } = this;
    const isNewConsumer = seenMs !== NOT_SEEN && group.see(this.consumerName, seenMs);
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
    const effect = call.logInstead('XDELIVERED', keyRef, 7);
    if (!effect) return;
    effect.text(this.groupName);
    effect.bytes(ID_TEXT, 0, formatId(this.lastId));
    for (const text of [this.entriesRead, this.consumerName, this.seenMs, this.deliveredMs]) effect.text(text);
    effect.bytes(changes.buffer, changes.start, changes.end);
  }
}

function xdelivered(call: Call): void {
  const { argv } = call;
  const delivery = new Delivery(streamAndGroup(call, call.forWrite(1)).group, argv.text(5), argv.integer(7));
  delivery.lastId = idAt(argv, 3);
  delivery.entriesRead = argv.int64(4);
  delivery.seenMs = argv.integer(6);
  delivery.changes.bytes(argv.buffer, argv.start(8), argv.end(8));
  delivery.commit(call);
}

/** Found in the log only. Clients cannot send it. */
export const streamEffects = family('stream', [
  {
    name: 'xdelivered',
    arity: 9,
    flags: ['write'],
    keys: [keyAt(1, 'RW', 'update')],
    summary: 'Applies what a read or a claim did to a consumer group.',
    run: xdelivered,
  },
]);
