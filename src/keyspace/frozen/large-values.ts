/*
 * Every value that is not packed in its record. Commands work on such a value as objects, which cost the JavaScript heap
 * a kilobyte or more. So one that is not in use is *frozen*: it is only an image in the arena, and is *thawed* when a
 * command wants it. The number of objects then follows the load, and not the data.
 *
 * A thawed value is in one of three queues:
 *   recent   new or just thawed. The queue is short, so a load or a pass over all keys leaves nothing behind
 *   busy     thawed again and again. It stays while it is used, and the node has memory to spare
 *   huge     too large to thaw within a millisecond or two, and so never frozen. Its objects are a small part of it
 *
 * Freezing does not change the objects, so a command that still holds them may go on reading them, and even edit them.
 * Which values are frozen differs between nodes, and shows in nothing but their use of memory.
 */

import type { ThawLimits } from '../../memory/budget.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import type { Arena } from '../arena.js';
import { type LargeValue, PART_HEADER_BYTES, writePart } from '../large-value.js';
import { HandleTable, ROW_BYTES } from './handle-table.js';
import { Images } from './images.js';
import { Thawed, ThawedQueue } from './thawed.js';

export const MAX_FROZEN_BYTES = 2 * 1024 * 1024;
const MAX_FROZEN_MEMBERS = 4096;
const THAWS_TO_BE_BUSY = 3;
const THAW_COUNT_BITS = 2;
/** A command holds two keys at once at most, and the same key in both must be the same objects. */
const MIN_RECENT = 2;
/** How many values in use are passed over for each that is frozen, so that the search is short. */
const MAX_SPARED = 16;
// A value leaves its queue once it has not been used between two reviews.
const REVIEW_RECENT_EVERY_MS = 1000;
const REVIEW_BUSY_EVERY_MS = 5 * 60_000;
/** A value counts for its members, and for this many more. The slice takes about a millisecond. */
const REVIEW_OVERHEAD_MEMBERS = 64;
const REVIEWED_MEMBERS_PER_SLICE = 8192;

/** Holds one image at a time. */
const scratch = new ByteWriter();

export function isFreezable(value: LargeValue): boolean {
  return value.memberCount <= MAX_FROZEN_MEMBERS && value.usedBytes <= MAX_FROZEN_BYTES;
}

/** Never above zero. */
function frozenState(memberCount: number, thawCount: number): number {
  return -((memberCount << THAW_COUNT_BITS) | thawCount);
}

function thawCountOf(state: number): number {
  return -state & ((1 << THAW_COUNT_BITS) - 1);
}

export interface ThawContext {
  readonly limits: ThawLimits;
  thawCount: number;
  /** Told of the members of each value that is thawed or frozen, which is work that no request shows. */
  onWork(members: number): void;
}

export class LargeValues {
  readonly images: Images;
  /** A handle's state is its place in `#thawed` plus one, or while it is frozen a `frozenState`. */
  readonly #handles = new HandleTable();
  readonly #thawed: (Thawed | undefined)[] = [];
  readonly #unusedPlaces: number[] = [];
  readonly #recent = new ThawedQueue();
  readonly #busy = new ThawedQueue();
  readonly #huge = new ThawedQueue();

  constructor(
    arena: Arena,
    private readonly create: (type: number) => LargeValue,
    private readonly context: ThawContext,
  ) {
    this.images = new Images(arena, this.#handles);
  }

  /** Outside the arena. */
  get usedBytes(): number {
    return this.#handles.count * ROW_BYTES + this.freezableBytes + this.#huge.usedBytes;
  }

  get heapBytes(): number {
    return this.#recent.heapBytes + this.#busy.heapBytes + this.#huge.heapBytes;
  }

  get hasBusy(): boolean {
    return this.#busy.count > 0;
  }

  /** What the thawed values take that could be frozen. */
  get freezableBytes(): number {
    return this.#recent.usedBytes + this.#busy.usedBytes;
  }

  get freezableHeapBytes(): number {
    return this.#recent.heapBytes + this.#busy.heapBytes;
  }

  get frozenCount(): number {
    return this.#handles.count - this.#recent.count - this.#busy.count - this.#huge.count;
  }

  usedBytesOf(handle: number): number {
    return ROW_BYTES + this.images.usedBytesOf(handle) + (this.#thawedOf(handle)?.usedBytes ?? 0);
  }

  add(value: LargeValue): number {
    const handle = this.#handles.add();
    this.#hold(handle, value, 0);
    return handle;
  }

  /** The writer must hold the image of a value that `isFreezable`. */
  addFrozen({ buffer, start, end }: ByteWriter, memberCount: number): number {
    const handle = this.#handles.add();
    this.#handles.setState(handle, frozenState(memberCount, 0));
    this.images.write(handle, buffer, start, end);
    return handle;
  }

  remove(handle: number): void {
    const thawed = this.#thawedOf(handle);
    if (thawed) this.#release(thawed);
    this.images.drop(handle);
    this.#handles.remove(handle);
  }

  /** A value keeps its image until it is edited, so that reading it costs no freezing. */
  get(handle: number, type: number): LargeValue {
    const thawed = this.#thawedOf(handle);
    if (thawed) {
      thawed.wasUsed = true;
      return thawed.value;
    }
    const value = this.create(type);
    this.images.read(handle, scratch);
    const { buffer, end } = scratch;
    const state = this.#handles.stateOf(handle);
    value.expectParts?.(-state >> THAW_COUNT_BITS, scratch.length);
    for (let at = scratch.start; at < end; ) {
      const start = at + PART_HEADER_BYTES;
      at = start + buffer.readUInt32LE(at);
      value.loadPart(buffer, start, at);
    }
    scratch.end = scratch.start;
    value.finishLoad?.();
    this.context.thawCount++;
    this.context.onWork(value.memberCount);
    this.#hold(handle, value, Math.min(THAWS_TO_BE_BUSY, thawCountOf(state) + 1));
    return value;
  }

  /** `value` came from `get`, and has just been edited. */
  noteEdit(handle: number, value: LargeValue): void {
    const thawed = this.#thawedOf(handle);
    if (this.images.has(handle)) this.images.drop(handle);
    if (!thawed) {
      this.#hold(handle, value, thawCountOf(this.#handles.stateOf(handle)));
      return;
    }
    thawed.value = value;
    const queue = thawed.queue!;
    queue.measure(thawed);
    const isHuge = queue === this.#huge;
    if (isFreezable(value) === isHuge) (isHuge ? this.#recent : this.#huge).push(thawed);
    else if (isHuge) return;
    this.#keepLimits();
  }

  /** Gives memory back by freezing one value. False if there is none to freeze. */
  freezeOne(): boolean {
    const queue = this.#busy.count > 0 ? this.#busy : this.#recent;
    if (queue.count <= (queue === this.#recent ? MIN_RECENT : 0)) return false;
    this.#freeze(this.#leastUsed(queue), 0);
    return true;
  }

  /** One slice of freezing the values that have fallen out of use. True if more is due now. */
  freezeIdle(nowMs: number): boolean {
    return this.#review(this.#recent, nowMs) || this.#review(this.#busy, nowMs);
  }

  #review(queue: ThawedQueue, nowMs: number): boolean {
    if (nowMs >= queue.reviewDueMs) {
      queue.reviewDueMs = nowMs + (queue === this.#busy ? REVIEW_BUSY_EVERY_MS : REVIEW_RECENT_EVERY_MS);
      queue.unreviewedCount = queue.count;
    }
    for (let budget = REVIEWED_MEMBERS_PER_SLICE; queue.unreviewedCount > 0 && queue.first; queue.unreviewedCount--) {
      const { first } = queue;
      if (budget <= 0) return true;
      budget -= first.wasUsed ? 1 : REVIEW_OVERHEAD_MEMBERS + first.value.memberCount;
      if (first.wasUsed) queue.push(first);
      else if (queue === this.#busy) this.#freeze(first, 0);
      else this.#retire(first);
    }
    queue.unreviewedCount = 0;
    return false;
  }

  /** Takes a value out of the recent ones. */
  #retire(thawed: Thawed): void {
    if (thawed.thawCount < THAWS_TO_BE_BUSY) {
      this.#freeze(thawed, thawed.thawCount);
      return;
    }
    this.images.drop(thawed.handle);
    this.#busy.push(thawed);
    thawed.wasUsed = true;
    this.#keepBusyLimit();
  }

  #thawedOf(handle: number): Thawed | undefined {
    const state = this.#handles.stateOf(handle);
    return state > 0 ? this.#thawed[state - 1] : undefined;
  }

  #hold(handle: number, value: LargeValue, thawCount: number): void {
    const place = this.#unusedPlaces.pop() ?? this.#thawed.length;
    const thawed = new Thawed(handle, value, thawCount);
    this.#thawed[place] = thawed;
    this.#handles.setState(handle, place + 1);
    this.#keepLimits(value.usedBytes);
    (isFreezable(value) ? this.#recent : this.#huge).push(thawed);
  }

  #release(thawed: Thawed): void {
    const place = this.#handles.stateOf(thawed.handle) - 1;
    thawed.queue!.remove(thawed);
    this.#thawed[place] = undefined;
    this.#unusedPlaces.push(place);
  }

  #keepLimits(addedBytes = 0): void {
    const recent = this.#recent;
    const maxBytes = this.context.limits.recentValueBytes - (addedBytes <= MAX_FROZEN_BYTES ? addedBytes : 0);
    while (recent.usedBytes > maxBytes && recent.count > MIN_RECENT) this.#retire(this.#leastUsed(recent));
    this.#keepBusyLimit();
  }

  #keepBusyLimit(): void {
    while (this.#busy.heapBytes > this.context.limits.busyValueHeapBytes) this.#freeze(this.#leastUsed(this.#busy), 0);
  }

  /** The oldest that has not been used since it was last passed over. */
  #leastUsed(queue: ThawedQueue): Thawed {
    for (let spared = 0; spared < MAX_SPARED && queue.first!.wasUsed; spared++) queue.push(queue.first!);
    return queue.first!;
  }

  #freeze(thawed: Thawed, thawCount: number): void {
    const { handle, value } = thawed;
    this.#release(thawed);
    this.#handles.setState(handle, frozenState(value.memberCount, thawCount));
    if (this.images.has(handle)) return;
    for (const part of value.writeImage?.(scratch) ? [] : value.save()) writePart(scratch, part);
    this.images.write(handle, scratch.buffer, scratch.start, scratch.end);
    scratch.end = scratch.start;
    this.context.onWork(value.memberCount);
  }
}
