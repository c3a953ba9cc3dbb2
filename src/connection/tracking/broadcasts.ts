import type { KeyRef } from '../../keyspace/key-ref.js';
import { Cells, NO_CELL } from '../../memory/cells.js';
import { claimBytes, Holder, NameTable } from '../../memory/name-table.js';
import { ReplyWriter } from '../../protocol/reply-writer.js';
import { type Form, formFor, HEADS, type Invalidations } from './invalidations.js';
import { PREFIX_HEAP_BYTES, type Tracker } from './tracker.js';

/** The names that are gathered between two sendings count for this much at most. A prefix that finds no room gets a null. */
const MAX_GATHERED_BYTES = 8 * 1024 * 1024;
const BYTES_PER_STEP = 128;
/** In place of the id of the one tracker that wrote a key. */
const ANYONE = 0;

class Prefix {
  readonly trackers = new Set<Tracker>();
  /** The keys that were written since the last sending. The value of each claim says by whom. */
  readonly written = new Holder<Prefix>(this);
  hasOverflowed = false;
}

/** A claim's value has 32 bits. A client whose number is larger hears of its own writes too. */
function writerId(tracker: Tracker | undefined): number {
  return tracker && tracker.writerId < 2 ** 31 ? tracker.writerId : ANYONE;
}

/** `BCAST`. The names of written keys gather under each prefix that someone follows, and leave as one message for each. */
export class Broadcasts {
  /** As latin1. */
  readonly prefixes = new Map<string, Prefix>();
  /** How many prefixes there are of each length. */
  private readonly lengths = new Map<number, number>();
  private readonly names: NameTable<Prefix>;
  private readonly touched = new Set<Prefix>();
  /** The names that another node has sent for several clients are encoded once. */
  private readonly relayed = new WeakMap<readonly Buffer[], Partial<Record<Form, Buffer>>>();
  private gatheredBytes = 0;
  private lastWriterId = ANYONE;
  private readonly writer = new ReplyWriter();
  private readonly announcer = {
    expectBytes: (bytes: number) => this.expectWork(1 + Math.floor(bytes / BYTES_PER_STEP)),
  };

  constructor(
    private readonly invalidations: Invalidations,
    private readonly expectWork: (steps: number) => void,
  ) {
    this.names = new NameTable(new Cells(), expectWork);
  }

  get hasGathered(): boolean {
    return this.touched.size > 0;
  }

  add(tracker: Tracker, text: string): void {
    const { prefixes, lengths } = this;
    if (!prefixes.has(text)) {
      prefixes.set(text, new Prefix());
      lengths.set(text.length, (lengths.get(text.length) ?? 0) + 1);
    }
    const { trackers } = prefixes.get(text)!;
    if (trackers.has(tracker)) return;
    trackers.add(tracker);
    tracker.writerId ||= ++this.lastWriterId;
    tracker.prefixes.push(text);
    tracker.prefixBytes += PREFIX_HEAP_BYTES + text.length;
  }

  removeAll(tracker: Tracker): void {
    const { prefixes, lengths } = this;
    for (const text of tracker.prefixes) {
      const { trackers } = prefixes.get(text)!;
      trackers.delete(tracker);
      if (trackers.size > 0) continue;
      prefixes.delete(text);
      if (lengths.get(text.length) === 1) lengths.delete(text.length);
      else lengths.set(text.length, lengths.get(text.length)! - 1);
    }
  }

  noteWrite(keyRef: KeyRef, writer: Tracker | undefined): void {
    const { key, keyStart, keyEnd } = keyRef;
    for (const length of this.lengths.keys()) {
      if (length > keyEnd - keyStart) continue;
      this.announcer.expectBytes(length);
      const prefix = this.prefixes.get(length === 0 ? '' : key.toString('latin1', keyStart, keyStart + length));
      if (prefix) this.gather(prefix, keyRef, writerId(writer));
    }
  }

  /** Between clients. */
  send(): void {
    if (this.touched.size === 0) return;
    for (const prefix of this.touched) {
      const unfiltered: Partial<Record<Form, Buffer>> = {};
      for (const tracker of prefix.trackers)
        if (!tracker.hearsFromLeader || tracker.hasReadCopy) this.sendTo(tracker, prefix, unfiltered);
      this.names.removeAll(prefix.written);
      prefix.hasOverflowed = false;
    }
    this.touched.clear();
    this.gatheredBytes = 0;
  }

  /** Between clients. For names that another node has gathered. The client's rights on this node hold for them too. */
  relay(tracker: Tracker, keys: readonly Buffer[]): void {
    const form = this.formForNames(tracker);
    if (!form) {
      this.invalidations.send(tracker, undefined);
      return;
    }
    const unfiltered = (tracker.rights!.areUnlimited && this.relayed.get(keys)) || {};
    if (tracker.rights!.areUnlimited) this.relayed.set(keys, unfiltered);
    if (!unfiltered[form]) this.expectWork(keys.length);
    unfiltered[form] ??= this.encode(tracker, keys, form);
    if (unfiltered[form]) this.invalidations.send(tracker, unfiltered[form]);
  }

  private gather(prefix: Prefix, { hash, key, keyStart, keyEnd }: KeyRef, writer: number): void {
    const { names } = this;
    const bytes = claimBytes(keyEnd - keyStart);
    this.touched.add(prefix);
    const earlier = names.findClaim(prefix.written, names.find(hash, key, keyStart, keyEnd));
    if (earlier !== NO_CELL) {
      if (names.valueIn(earlier) === writer || names.valueIn(earlier) === ANYONE) return;
      names.remove(earlier);
      names.add(prefix.written, hash, key, keyStart, keyEnd, ANYONE);
    } else if (this.gatheredBytes + bytes > MAX_GATHERED_BYTES) prefix.hasOverflowed = true;
    else {
      this.gatheredBytes += bytes;
      names.add(prefix.written, hash, key, keyStart, keyEnd, writer);
    }
  }

  private sendTo(tracker: Tracker, prefix: Prefix, unfiltered: Partial<Record<Form, Buffer>>): void {
    const form = this.formForNames(tracker);
    if (!form || prefix.hasOverflowed) {
      this.invalidations.send(tracker, undefined);
      return;
    }
    const isShared = tracker.rights!.areUnlimited && !tracker.skipsOwnWrites;
    const bytes =
      (isShared ? unfiltered[form] : undefined) ?? this.encode(tracker, this.namesFor(tracker, prefix), form);
    if (isShared) unfiltered[form] = bytes;
    if (bytes) this.invalidations.send(tracker, bytes);
  }

  /** Undefined if it is to get a null. With other rights than before, it may have cached keys that it can no longer be told. */
  private formForNames(tracker: Tracker): Form | undefined {
    const rights = tracker.client.session.login?.rights;
    const areSame = rights !== undefined && rights === tracker.rights;
    tracker.rights = rights;
    this.expectWork(1);
    return areSame ? formFor(tracker) : undefined;
  }

  /** Each is valid until the next. */
  private *namesFor(tracker: Tracker, { written }: Prefix): Generator<Buffer> {
    const { names } = this;
    const ownId = tracker.skipsOwnWrites ? writerId(tracker) : ANYONE;
    this.expectWork(written.steps);
    for (let claim = written.first; claim !== NO_CELL; claim = names.nextOfHolder(claim))
      if (ownId === ANYONE || names.valueIn(claim) !== ownId) yield names.bytesOf(names.nameOf(claim));
  }

  /** Undefined if none of the keys is for this tracker. */
  private encode(tracker: Tracker, keys: Iterable<Buffer>, form: Form): Buffer | undefined {
    const { writer } = this;
    writer.raw(HEADS[form]);
    const start = writer.length;
    let count = 0;
    for (const key of keys) {
      if (!tracker.rights!.readsKey(key, this.announcer)) continue;
      writer.bulk(key);
      count++;
    }
    writer.arrayFrom(start, count);
    const bytes = writer.take();
    return count > 0 ? bytes : undefined;
  }
}
