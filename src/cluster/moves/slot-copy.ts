import { rangeAt, type SlotRange } from '../../../shardgroups/slots.js';
import { EffectWriter } from '../../commands/effects.js';
import { forEachEffect } from '../../commands/executor.js';
import { NO_KEYS } from '../../commands/key-positions.js';
import type { Keyspace, SnapshotCursor } from '../../keyspace/keyspace.js';

/*
 * Step 2 of a move, while clients go on writing. A cursor gives the keys as they were when the attempt began, and a tap
 * on the batcher collects the later effects on those slots, in log order. The two together rebuild the slots exactly.
 * Writers are slowed if they outrun the sending, so that the backlog always comes down to what a short fence can cover.
 */

/** Writers to the slots wait while this much has yet to be sent. */
const MAX_BACKLOG_BYTES = 256 * 1024 * 1024;
/** The target replays its first effects with cold code, on its leader and then on its followers. No fence waits for that. */
const ROUNDS_BEFORE_FENCE = 3;

/** What one attempt has to send: the slots as they were when it began, and every effect on them since. */
export class SlotCopy {
  readonly cursor: SnapshotCursor;
  /** A flush is no effect on these slots alone, so the attempt starts again. */
  wasFlushed = false;
  backlogBytes = 0;
  private ceilingBytes = MAX_BACKLOG_BYTES;
  private rounds = 0;
  private payloads: Buffer[] = [];
  private readonly writer = new EffectWriter();
  private leaderClockMs = 0;

  constructor(
    keyspace: Keyspace,
    private readonly ranges: readonly SlotRange[],
    readonly partBytes: number,
  ) {
    this.cursor = keyspace.openCursor(ranges);
  }

  get holdsWriters(): boolean {
    return this.backlogBytes > this.ceilingBytes;
  }

  /** What is left is so little that the slots can be fenced while it is sent. */
  get isNearlyDone(): boolean {
    return this.backlogBytes <= (this.rounds < ROUNDS_BEFORE_FENCE ? 0 : this.partBytes);
  }

  /** Sees each entry that the leader logs. */
  readonly tap = (payload: Buffer): void => {
    this.leaderClockMs = forEachEffect(payload, (slot, argv, database) => {
      if (slot === NO_KEYS) this.wasFlushed = true;
      if (slot < 0 || !rangeAt(this.ranges, slot)) return;
      this.backlogBytes -= this.writer.length;
      this.writer.request(argv, database);
      this.backlogBytes += this.writer.length;
      if (this.writer.length >= this.partBytes) this.payloads.push(this.writer.take(this.leaderClockMs));
    });
  };

  /** They must not leave the node before the log is committed this far. */
  takeEffects(): Buffer[] {
    this.rounds++;
    if (this.writer.length > 0) this.payloads.push(this.writer.take(this.leaderClockMs));
    this.ceilingBytes = Math.min(this.ceilingBytes, this.backlogBytes + this.partBytes);
    return this.payloads.splice(0);
  }

  /** Writers may add half of what was sent, so the backlog shrinks however fast they are. */
  onSent(payload: Buffer): void {
    this.backlogBytes -= payload.length;
    this.ceilingBytes = Math.max(this.partBytes / 2, this.ceilingBytes - payload.length / 2);
  }
}
