import { FEATURE_LEVEL, levelRefusal } from '../../shardgroups/feature-level.js';
import { KeyRef } from '../keyspace/key-ref.js';
import type { Keyspace } from '../keyspace/keyspace.js';
import type { Store } from '../keyspace/store.js';
import { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import type { Int64 } from '../protocol/int64.js';
import { MAX_STRING_BYTES } from '../protocol/limits.js';
import { ReplyWriter } from '../protocol/reply-writer.js';
import type { Blocking, Wait } from './blocking.js';
import { EffectWriter } from './effects.js';
import type { EventClass, EventListener } from './events.js';
import { KeyUsage } from './key-usage.js';
import type { DataSettings, DataStats, StallListener } from './settings.js';

/** A leader expires keys and logs effects. A follower's read hides overdue keys. Replay sees every key as it is. */
type Mode = 'lead' | 'read' | 'replay';

const NO_REQUEST = new Argv();

/** A step is the work on one key or member, or on this many bytes. Its time is that of a slow and busy machine. */
export const BYTES_PER_STEP = 128;
export const MS_PER_STEP = 0.003;
/** Little steps add up. After this many the listener gets to look at the clock, and renews its notice in a long turn. */
const STEPS_PER_RENEWAL = 1024;

/**
 * All that a handler sees. One object serves every command of a node.
 *
 * A command that changed the keyspace is logged as it was sent. One whose outcome depends on the clock or on chance
 * must instead log what it did, through `logInstead`.
 */
export class Call {
  argv = NO_REQUEST;
  reply = new ReplyWriter();
  effects = new EffectWriter();
  mode: Mode = 'read';
  nowMs = Number.NaN;
  /** Of the selected database. */
  store: Store;
  readonly usage: KeyUsage;
  /** Lookups fill in `keyRef`, unless they are given `otherKeyRef` in order to hold two keys at once. */
  readonly keyRef = new KeyRef();
  readonly otherKeyRef = new KeyRef();
  listener: EventListener | undefined;
  /** That of the group whose keyspace this is. */
  featureLevel = (): number => FEATURE_LEVEL;
  /** Whether this group is the whole cluster, so that a command may touch any key. */
  hasEverySlot = (): boolean => true;
  /** Whether the slot is moving key by key, so that each of two groups has some of its keys. */
  isSlotDivided = (_slot: number): boolean => false;
  /** False for one command of a client with `CLIENT NO-TOUCH`. */
  marksUse = true;
  blocking: Blocking = 'never';
  /** Set by a command that has blocked. */
  wait: Wait | undefined;
  /** What the command waited for, if it is being run again. */
  resumed: Wait | undefined;
  /** How often a follower's read has hidden an overdue key or field. */
  hiddenKeys = 0;
  /** The steps of all the commands that have written, which is the work that replay repeats. */
  writtenSteps = 0;
  #commandSteps = 0;
  /** The keyspace's write count, had the command itself written nothing. */
  #quietWriteCount = 0;
  #loggedInstead = false;
  #unannouncedSteps = 0;

  constructor(
    readonly keyspace: Keyspace,
    readonly settings: DataSettings,
    private readonly stats: DataStats,
    private readonly onStall: StallListener,
  ) {
    this.usage = new KeyUsage(settings, keyspace.random);
    this.store = keyspace.storeOf(0);
    keyspace.context.onWork = (members) => this.expectWork(1 + (members >> 3));
    // Keys that a snapshot brings are not news, so it tells only of those that a command creates.
    keyspace.addObserver({
      beforeWrite: (keyRef) => {
        if (keyRef.exists) this.usage.noteChange(keyRef);
        else if (this.argv !== NO_REQUEST) this.notify('n', 'new', keyRef);
      },
      // It must not keep a flushed store alive.
      afterFlush: () => this.select(this.store.database),
    });
  }

  get maxStringBytes(): number {
    return this.mode === 'replay' ? MAX_STRING_BYTES : Math.min(MAX_STRING_BYTES, this.settings.protoMaxBulkLen);
  }

  /** Whether the command has changed the keyspace. Expiry and eviction do not count. */
  get hasWritten(): boolean {
    return this.keyspace.context.writeCount !== this.#quietWriteCount;
  }

  /** Whether a command is running that can still fail with nothing changed, and that need not agree with a leader. */
  get mayRefuse(): boolean {
    return this.argv !== NO_REQUEST && this.mode !== 'replay' && !this.hasWritten && !this.#loggedInstead;
  }

  /** For the executor. */
  enter(mode: Mode, nowMs: number): void {
    this.mode = mode;
    if (nowMs === this.nowMs) return;
    this.nowMs = Math.floor(nowMs);
    this.usage.setClock(nowMs);
  }

  /** For the executor, before each command. */
  select(database: number): void {
    this.store = this.keyspace.storeOf(database);
  }

  /** For the executor. */
  begin(argv: Argv, reply: ReplyWriter): void {
    const { context } = this.keyspace;
    this.argv = argv;
    this.reply = reply;
    this.#quietWriteCount = context.writeCount;
    this.#loggedInstead = false;
    this.#commandSteps = 0;
    context.newAccessStamp = this.usage.newStamp;
    this.expectBytes(argv.requestEnd - argv.requestStart);
  }

  /** For the executor. */
  end(): void {
    if (this.mode === 'lead' && this.hasWritten && !this.#loggedInstead)
      this.effects.request(this.argv, this.store.database);
    if (this.#commandSteps > 0 && this.hasWritten) this.writtenSteps += this.#commandSteps;
    this.argv = NO_REQUEST;
    this.marksUse = true;
    this.keyRef.release();
    this.otherKeyRef.release();
  }

  /** For an option or a value that older nodes could not replay, of a command that they have. `what` names it. */
  requireFeatureLevel(what: string, needed: number): void {
    const refusal = this.mode === 'replay' ? undefined : levelRefusal(what, needed, this.featureLevel());
    if (refusal) throw new CommandError(`ERR ${refusal}`);
  }

  /** Call this before work on `steps` keys or members in one piece, so that the peers wait instead of electing. */
  expectWork(steps: number): void {
    this.#commandSteps += steps;
    this.#unannouncedSteps += steps;
    if (this.#unannouncedSteps < STEPS_PER_RENEWAL) return;
    this.onStall(this.#unannouncedSteps * MS_PER_STEP);
    this.#unannouncedSteps = 0;
  }

  expectBytes(bytes: number): void {
    if (bytes >= 64 * BYTES_PER_STEP) this.expectWork(Math.floor(bytes / BYTES_PER_STEP));
    else if (++this.#unannouncedSteps >= STEPS_PER_RENEWAL) this.expectWork(0);
  }

  /** Tells of a keyspace event, under the name that Redis gives it. */
  notify(eventClass: EventClass, event: string, keyRef: KeyRef): void {
    this.listener?.onEvent(eventClass, event, keyRef);
  }

  /** For a write that left an existing key as it was, where Redis still aborts a `WATCH`. Nothing is logged. */
  countAsWritten(keyRef: KeyRef): void {
    for (const observer of this.keyspace.context.observers) observer.beforeWrite(keyRef);
  }

  /** For a command that found nothing to take. If true, it writes no reply. If false, it answers as for a timeout. */
  block(wait: Wait): boolean {
    if (this.blocking === 'allowed') this.wait = wait;
    return this.blocking === 'allowed';
  }

  /** The key in an argument, to be written. It counts as used. */
  forWrite(index: number, keyRef = this.keyRef, store = this.store): KeyRef {
    return this.#touch(this.peek(index, keyRef, store));
  }

  /** The key in an argument, to be read. It counts as used, and as a hit or a miss. */
  forRead(index: number, keyRef = this.keyRef): KeyRef {
    return this.#touch(this.inspect(index, keyRef));
  }

  /** Like `forRead`, but the key does not count as used. */
  inspect(index: number, keyRef = this.keyRef, tellsOfMiss = true): KeyRef {
    return this.#countLookup(this.peek(index, keyRef), tellsOfMiss);
  }

  /** Like `forRead`, for a key that is no argument. The caller must know that it is this group's to read. */
  forReadByName(key: Buffer): KeyRef {
    const { keyRef } = this;
    this.store.find(keyRef, key, 0, key.length);
    if (keyRef.exists) this.survives(keyRef);
    return this.#touch(this.#countLookup(keyRef, true));
  }

  #countLookup(keyRef: KeyRef, tellsOfMiss: boolean): KeyRef {
    if (this.mode === 'replay') return keyRef;
    if (keyRef.exists) this.stats.keyspaceHits++;
    else this.stats.keyspaceMisses++;
    if (!keyRef.exists && tellsOfMiss) this.notify('m', 'keymiss', keyRef);
    return keyRef;
  }

  /** Throws if the key exists with another type. */
  expectType(keyRef: KeyRef, type: number): KeyRef {
    if (keyRef.exists && keyRef.type !== type) {
      throw new CommandError('WRONGTYPE Operation against a key holding the wrong kind of value');
    }
    return keyRef;
  }

  /** Whether a key that exists may be shown. If it is overdue it may not, and a leader deletes it. */
  survives(keyRef: KeyRef): boolean {
    if (!keyRef.isOverdue(this.nowMs) || this.mode === 'replay') return true;
    if (this.mode === 'lead') {
      // Only a listing meets a locked key. If it left the key out, a target with a slower clock could bring it back.
      if (this.store.access.isLocked(keyRef)) return true;
      this.discard(keyRef, 'expired');
      this.stats.expiredKeys++;
    } else this.hiddenKeys++;
    keyRef.forgetRecord();
    return false;
  }

  /** On the leader: deletes the key with the soonest deadline if it is overdue, and says whether it was. */
  expireSoonest(): boolean {
    const { keyRef } = this;
    const store = this.keyspace.storeWithSoonestDeadline;
    if (!store || store.expiries.deadlineAt(0) >= this.nowMs) return false;
    store.view(keyRef, store.expiries.refAt(0));
    // A key that is moving holds up the sweep until its move is over. Lookups still expire the others.
    return !store.isUntouchable(keyRef) && !this.survives(keyRef);
  }

  /** Whether a new deadline has passed already, so that the key should be deleted instead. */
  hasPassed(deadlineMs: Int64): boolean {
    return deadlineMs <= 0 || (this.mode !== 'replay' && deadlineMs <= this.nowMs);
  }

  /** Deletes a key on the leader's own decision, as an effect of its own. */
  discard(keyRef: KeyRef, event: 'expired' | 'evicted'): void {
    const store = this.keyspace.storeOf(keyRef.database);
    store.locate(keyRef);
    // The key's name may lie in the record, so the event goes first.
    this.notify(event === 'expired' ? 'x' : 'e', event, keyRef);
    this.effects.begin('DEL', keyRef, 0);
    store.context.isDiscarding = true;
    store.delete(keyRef);
    store.context.isDiscarding = false;
    this.#quietWriteCount++;
  }

  /** `remove` deletes overdue fields on the leader's own decision. The caller logs that as an effect of its own. */
  discardFields(count: number, remove: () => void): void {
    const { context } = this.keyspace;
    const { writeCount } = context;
    context.isDiscarding = true;
    remove();
    context.isDiscarding = false;
    this.#quietWriteCount += context.writeCount - writeCount;
    this.stats.expiredFields += count;
  }

  /** Starts an effect that replaces the request in the log, and returns where its other arguments go, if anywhere. */
  logInstead(name: string, keyRef: KeyRef, moreArguments: number): EffectWriter | undefined {
    if (this.mode !== 'lead') return undefined;
    this.#loggedInstead = true;
    this.effects.begin(name, keyRef, moreArguments);
    return this.effects;
  }

  /** The key in an argument. It counts neither as used, nor as a hit or a miss. */
  peek(index: number, keyRef = this.keyRef, store = this.store): KeyRef {
    const { argv } = this;
    store.find(keyRef, argv.buffer, argv.start(index), argv.end(index));
    if (keyRef.exists) this.survives(keyRef);
    return keyRef;
  }

  #touch(keyRef: KeyRef): KeyRef {
    if (keyRef.exists && this.mode !== 'read' && this.marksUse) this.usage.touch(keyRef);
    return keyRef;
  }
}
