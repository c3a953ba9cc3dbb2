import { DATABASES_LEVEL, OTHER_DATABASE } from '../../shardgroups/databases.js';
import { rangeAt, type SlotRange } from '../../shardgroups/slots.js';
import { type DataLimits, withoutMachine } from '../keyspace/data-limits.js';
import type { Keyspace } from '../keyspace/keyspace.js';
import { LOOKAHEAD_REQUESTS } from '../keyspace/lookahead.js';
import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import { ReplyWriter } from '../protocol/reply-writer.js';
import { Admission } from './admission.js';
import type { Blocking, Wait } from './blocking.js';
import { Call } from './call.js';
import { expireSoonestFields, fieldEffects } from './data/hash-fields/expiry.js';
import { sweepReceipts } from './data/streams/idempotence.js';
import { streamEffects } from './data/streams/stream-commands.js';
import { replaySet } from './data/strings.js';
import { dataCommands } from './data-commands.js';
import { type DataCommand, requireFeatureLevel } from './definition.js';
import { EffectReader, type EffectWriter, METADATA_EFFECT } from './effects.js';
import type { EventListener } from './events.js';
import { Evictor, MAX_SLICE_BYTES } from './eviction.js';
import { commandSlot } from './key-positions.js';
import { replayToken, tokenEffects } from './once/token-effect.js';
import type { DataSettings, DataStats, StallListener } from './settings.js';
import { CommandTable } from './table.js';

export type { DataSettings, DataStats, StallListener };

const EFFECTS = new CommandTable([
  ...dataCommands.filter(({ flags }) => flags.includes('write')),
  ...streamEffects,
  ...fieldEffects,
  ...tokenEffects,
]);

/** About a millisecond of work at 10M keys. */
const MAX_EXPIRIES_PER_SWEEP = 400;
const MAX_FIELDS_PER_SWEEP = 1024;
/** Replay looks at the clock after each effect that counts its steps, and else this often. */
const EFFECTS_PER_CHECK = 16;

/** Visits the commands of a payload, each with its slot or `NO_KEYS`, and its database. Returns the leader's clock. */
export function forEachEffect(payload: Buffer, visit: (slot: number, argv: Argv, database: number) => void): number {
  const effects = new EffectReader(payload);
  for (let argv = effects.next(); argv; argv = effects.next()) {
    if (!argv.is(0, METADATA_EFFECT)) visit(commandSlot(EFFECTS.resolve(argv), argv), argv, effects.database);
  }
  return effects.leaderClockMs;
}

/**
 * Runs data commands against one keyspace. A leader runs a command at once (`lead`), and gathers its *effects*:
 * commands that make the same change on any node, whatever its clock or its chance. Those become a log entry, which the
 * other nodes `replay`. A follower may also `read` its own copy.
 *
 * A command either fails before it has changed anything or runs to its end, since half a command could not be replayed.
 */
export class Executor {
  readonly #call: Call;
  readonly #evictor: Evictor;
  readonly #admission: Admission;
  readonly #unreadReplies = new ReplyWriter();

  constructor(
    keyspace: Keyspace,
    settings: DataSettings,
    stats: DataStats,
    onStall: StallListener = () => {},
    limits: DataLimits = withoutMachine(settings),
  ) {
    this.#call = new Call(keyspace, settings, stats, onStall);
    this.#evictor = new Evictor(this.#call, settings, stats, limits);
    this.#admission = new Admission(this.#call, limits, this.#evictor);
  }

  get hiddenKeys(): number {
    return this.#call.hiddenKeys;
  }

  get writtenSteps(): number {
    return this.#call.writtenSteps;
  }

  set featureLevel(ofGroup: () => number) {
    this.#call.featureLevel = ofGroup;
  }

  set hasEverySlot(ofGroup: () => boolean) {
    this.#call.hasEverySlot = ofGroup;
  }

  set isSlotDivided(inGroup: (slot: number) => boolean) {
    this.#call.isSlotDivided = inGroup;
  }

  /** For the next command only. */
  set marksUse(marks: boolean) {
    this.#call.marksUse = marks;
  }

  set listener(listener: EventListener) {
    this.#call.listener = listener;
  }

  /** Picks the database for the next `lead`, `leadAdmitted`, `read` or `typeOf`. */
  select(database: number): void {
    this.#call.select(database);
  }

  /**
   * Runs a command on the leader. Every change that it makes goes to `effects`. It writes exactly one reply, unless
   * `blocking` lets it return what it waits for instead.
   */
  lead(
    command: DataCommand,
    argv: Argv,
    reply: ReplyWriter,
    nowMs: number,
    effects: EffectWriter,
    blocking: Blocking = 'never',
    resumed?: Wait,
  ): Wait | undefined {
    this.#enterAsLeader(nowMs, effects);
    const oom = command.flags.includes('denyoom')
      ? this.#admission.makeRoom(argv.requestEnd - argv.requestStart)
      : this.#admission.ceilingError(command.growsSlowly);
    if (oom === undefined) return this.#answerOrWait(command, argv, reply, blocking, resumed);
    reply.error(oom);
    return undefined;
  }

  /**
   * Like `lead`, for a part of something larger that `makeRoom` has let in. False if the whole has run out of memory, and
   * must be undone. Where there is no undo log, the commands that do not fit are refused one by one instead.
   */
  leadAdmitted(command: DataCommand, argv: Argv, reply: ReplyWriter, nowMs: number, effects: EffectWriter): boolean {
    const admission = this.#admission;
    const { refusedGrowths } = admission;
    const isUndoable = this.#call.store.undo !== undefined;
    const oom = admission.ceilingError(command.growsSlowly || (!isUndoable && command.flags.includes('denyoom')));
    this.#enterAsLeader(nowMs, effects);
    if (oom === undefined) this.#answer(command, argv, reply);
    else reply.error(oom);
    if (!isUndoable) return true;
    if (admission.refusedGrowths !== refusedGrowths && command.flags.includes('write')) return false;
    return !admission.isExhaustedBy(command);
  }

  /** On the leader: evicts for a write of this size. Returns the error that refuses it, if there is no room. */
  makeRoom(requestBytes: number, nowMs: number, effects: EffectWriter): string | undefined {
    this.#enterAsLeader(nowMs, effects);
    return this.#admission.makeRoom(requestBytes);
  }

  /** Whether data that must evict nothing fits, beside `waitingBytes` that are not in the keyspace yet. */
  hasRoomFor(bytes: number, waitingBytes: number, nowMs: number): boolean {
    return this.#admission.hasRoomFor(bytes, waitingBytes, nowMs);
  }

  /** Throws if a write that needs memory is sure to be refused. */
  refuseIfFull(): void {
    this.#admission.refuseIfFull();
  }

  /** The type of a key, if it exists. With `effects`, which only a leader has, an overdue key is deleted. */
  typeOf(key: Buffer, nowMs: number, effects: EffectWriter | undefined): number | undefined {
    const call = this.#call;
    const { keyRef } = call;
    if (effects) this.#enterAsLeader(nowMs, effects);
    else call.enter('read', nowMs);
    call.store.find(keyRef, key, 0, key.length);
    const type = keyRef.exists && call.survives(keyRef) ? keyRef.type : undefined;
    keyRef.release();
    return type;
  }

  expectBytes(bytes: number): void {
    this.#call.expectBytes(bytes);
  }

  expectWork(steps: number): void {
    this.#call.expectWork(steps);
  }

  /** Runs a command that does not write, on a follower. Overdue keys are hidden, and stay. */
  read(
    command: DataCommand,
    argv: Argv,
    reply: ReplyWriter,
    nowMs: number,
    blocking: Blocking = 'never',
    resumed?: Wait,
  ): Wait | undefined {
    if (command.flags.includes('write')) throw new Error(`${command.name} can run only on the leader`);
    this.#call.enter('read', nowMs);
    return this.#answerOrWait(command, argv, reply, blocking, resumed);
  }

  /**
   * Applies the effects of one log entry, which must never change afterwards. If it throws, this node's data can no longer
   * be trusted. If `mustStop` says so between two effects, it returns the `effects` with which to go on later.
   */
  replay(
    payload: Buffer,
    onMetadata?: (head: Buffer, bytes: Buffer) => void,
    mustStop?: () => boolean,
    effects = new EffectReader(payload),
  ): EffectReader | undefined {
    const call = this.#call;
    call.enter('replay', effects.leaderClockMs);
    try {
      for (let count = 0; effects.position < payload.length; count++) {
        if (count % LOOKAHEAD_REQUESTS === 0) call.store.lookahead.scan(payload, effects.position, payload.length);
        const { writtenSteps } = call;
        const set = effects.nextSet();
        if (set?.isToken) replayToken(call, set);
        else if (set) {
          call.select(effects.database);
          replaySet(call, set);
        } else {
          const argv = effects.next()!;
          call.select(effects.database);
          if (onMetadata && argv.is(0, METADATA_EFFECT)) {
            onMetadata(argv.bytes(1), argv.bytes(2));
            continue;
          }
          this.#replayCommand(argv);
        }
        this.#freezeIfShort();
        const mayHaveTakenLong =
          call.writtenSteps > writtenSteps || count % EFFECTS_PER_CHECK === EFFECTS_PER_CHECK - 1;
        if (mayHaveTakenLong && effects.position < payload.length && mustStop?.()) return effects;
      }
      return undefined;
    } finally {
      call.keyRef.release();
    }
  }

  /** Applies another group's effects to staged slots, without keyspace events. Throws if one is for another slot. */
  replayUnseen(payload: Buffer, slots: readonly SlotRange[]): void {
    forEachEffect(payload, (slot) => {
      if (!rangeAt(slots, slot)) throw new Error('an effect is for a slot that is not moving');
    });
    const { listener } = this.#call;
    this.#call.listener = undefined;
    try {
      this.replay(payload);
    } finally {
      this.#call.listener = listener;
    }
  }

  /** On the leader: one slice of active expiry or of eviction. True if more is due now. */
  sweep(nowMs: number, effects: EffectWriter): boolean {
    const call = this.#call;
    this.#enterAsLeader(nowMs, effects);
    let expired = 0;
    const hasRoom = (): boolean => expired < MAX_EXPIRIES_PER_SWEEP && effects.length < MAX_SLICE_BYTES;
    while (hasRoom() && call.expireSoonest()) expired++;
    const hasMoreReceipts = sweepReceipts(call, hasRoom);
    const hasMoreKeys = !hasRoom();
    return this.#sweepFields() || hasMoreKeys || this.#evictor.evict() === 'more to evict' || hasMoreReceipts;
  }

  /** Fields have a slice of their own, so that neither they nor the keys wait for the other. True if more may be due. */
  #sweepFields(): boolean {
    const call = this.#call;
    for (let left = MAX_FIELDS_PER_SWEEP; left > 0 && call.effects.length < MAX_SLICE_BYTES; ) {
      const work = expireSoonestFields(call, left);
      if (work === 0) return false;
      left -= work;
    }
    return true;
  }

  #replayCommand(argv: Argv): void {
    const call = this.#call;
    call.begin(argv, this.#unreadReplies);
    try {
      EFFECTS.resolve(argv).run(call);
    } catch (error) {
      // The text of an unknown command's error quotes its arguments, and values must stay out of logs.
      const cause = (error instanceof Error ? error.message : String(error)).replace(/, with args .*/s, '');
      throw new Error(`cannot replay the effect ${JSON.stringify(argv.keyword(0))}: ${JSON.stringify(cause)}`);
    } finally {
      call.end();
      this.#unreadReplies.truncate(0);
    }
  }

  #enterAsLeader(nowMs: number, effects: EffectWriter): void {
    this.#call.enter('lead', nowMs);
    this.#call.effects = effects;
  }

  #answerOrWait(
    command: DataCommand,
    argv: Argv,
    reply: ReplyWriter,
    blocking: Blocking,
    resumed: Wait | undefined,
  ): Wait | undefined {
    const call = this.#call;
    call.blocking = blocking;
    call.resumed = resumed;
    call.wait = undefined;
    this.#answer(command, argv, reply);
    call.blocking = 'never';
    call.resumed = undefined;
    return call.wait;
  }

  #answer(command: DataCommand, argv: Argv, reply: ReplyWriter): void {
    const call = this.#call;
    const replyStart = reply.length;
    call.begin(argv, reply);
    try {
      if (command.featureLevel !== undefined) requireFeatureLevel(command, call.featureLevel());
      if (call.store.database !== 0) call.requireFeatureLevel(OTHER_DATABASE, DATABASES_LEVEL);
      command.run(call);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      // Followers could not replay half a command.
      if (call.hasWritten)
        throw new Error(`${command.name} failed after it had changed the keyspace`, { cause: error });
      reply.truncate(replyStart);
      reply.error(error.message);
    }
    call.end();
    this.#freezeIfShort();
  }

  /** Reads thaw values too, and so does a follower, which can neither evict nor refuse. */
  #freezeIfShort(): void {
    if (this.#call.store.largeValues.hasBusy && this.#evictor.isOverLimit) this.#evictor.freeze();
  }
}
