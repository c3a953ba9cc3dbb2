import { invariant } from '../../../raft/core/invariant.js';
import { EPOCH_LEAP } from '../../../shardgroups/epochs.js';
import { describeSlots, withClaims } from '../../../shardgroups/group-record.js';
import { mergeRecords } from '../../../shardgroups/merge.js';
import type { MoveAnswer, MoveBody } from '../../../shardgroups/moves/messages.js';
import { type FinishedMove, finishedExport, type OutgoingMove } from '../../../shardgroups/moves/records.js';
import { rangesWhere, slotsIn, withinRanges, withoutRanges } from '../../../shardgroups/slots.js';
import { NO_BYTES } from '../../protocol/bytes.js';
import { CommandError } from '../../protocol/errors.js';
import { AttemptEnded, type ExportContext, WRITTEN_OFF } from './export-context.js';
import { SlotCopy } from './slot-copy.js';
import { type TargetChannel, TargetError } from './target-channel.js';
import { whyUnfit } from './targets.js';
import { tokenChunks } from './token-export.js';

/*
 * The source's side of a move. Each try is an *attempt*, in five steps:
 *
 * 1. The source logs the attempt's number, and asks the target to stage the slots.
 * 2. It sends a copy of their keys, and then the writes made since. It serves the slots all the while.
 * 3. When little is left, it logs a *fence*: it stops serving the slots, and sends the rest.
 * 4. It asks the target to take them. The target's entry that does so is the commit point of the move.
 * 5. On hearing that, it logs the *ownership transfer*: it drops its claim, and frees the keys.
 *
 * At most one group serves a slot. The fence commits before step 4 is sent, and no timeout lifts it: a source that
 * misses the answer asks until the target has logged that it took the attempt, or that it never will. The one other way
 * out is an operator's write-off of the target.
 */

const MIN_PART_BYTES = 512;
const MAX_PART_BYTES = 256 * 1024;
const MAX_ATTEMPTS = 10;
/** How long a target may make no progress before a move that is not fenced gives up. */
const TARGET_ELECTION_TIMEOUTS = 30;

/** One leader's work on one outgoing move. All that another leader needs in order to go on is in the log. */
export class SlotExport {
  copy: SlotCopy | undefined;
  keys = 0;
  bytes = 0;
  /** Why it ended without success, once it has. */
  failure = '';
  private readonly channel: TargetChannel;
  private attempt = 0;
  private parts = 0;

  constructor(
    private readonly context: ExportContext,
    private readonly name: string,
    targetId: string,
  ) {
    this.channel = context.channelTo(targetId);
  }

  /** Ends when the move is over, or with `CommandError` when it is not known to go on under this leader. */
  async run(): Promise<void> {
    try {
      for (let attempts = 1; this.move; attempts++) {
        let reason = attempts >= MAX_ATTEMPTS ? `${MAX_ATTEMPTS} attempts were broken off` : '';
        let answer: MoveAnswer | undefined;
        try {
          if (!this.move.isFenced) answer = await this.copyAndFence();
          else if (!this.move.carriesKeys) answer = await this.claim(this.move);
        } catch (error) {
          if (!(error instanceof AttemptEnded || error instanceof TargetError)) throw error;
          reason = error.message || reason;
        } finally {
          this.stopCopying();
        }
        await this.conclude(answer, reason);
      }
    } finally {
      this.channel.close();
    }
  }

  private get move(): OutgoingMove | undefined {
    return this.context.state.moves.outgoing.get(this.name);
  }

  /** Steps 1 to 4. Resolves to the target's answer to the last. */
  private async copyAndFence(): Promise<MoveAnswer> {
    const { context } = this;
    const { copy, start } = await context.act(() => this.beginAttempt());
    await this.tell(start);
    for (let chunk = copy.cursor.next(copy.partBytes); chunk; chunk = copy.cursor.next(copy.partBytes)) {
      if (chunk.length > 0) await this.sendPart('chunk', chunk);
      else await new Promise<void>((resolve) => context.env.clock.defer(resolve));
    }
    await this.sendPart('last-chunk', NO_BYTES);
    while (!this.move?.isFenced) {
      const payloads = await context.act(() => {
        const move = this.checkWanted();
        if (copy.isNearlyDone) context.patch({ outgoing: [{ ...move, isFenced: true }] });
        return copy.takeEffects();
      });
      for (const payload of payloads) {
        await this.sendPart('effects', payload);
        copy.onSent(payload);
      }
    }
    return this.tell({ type: 'take', parts: this.parts });
  }

  private beginAttempt(): { copy: SlotCopy; start: MoveBody } {
    const { state, batcher, env } = this.context;
    const move = this.checkWanted();
    this.attempt = this.context.nextAttempt();
    this.parts = this.keys = this.bytes = 0;
    this.context.patch({ lastAttempt: this.attempt, outgoing: [{ ...move, attempt: this.attempt }] });
    const partBytes = Math.min(Math.max(env.settings.logMaxFileSizeBytes / 16, MIN_PART_BYTES), MAX_PART_BYTES);
    this.copy = new SlotCopy(state.keyspace, move.ranges, Math.floor(partBytes));
    batcher.taps.add(this.copy.tap);
    const { name, replaces } = move;
    return { copy: this.copy, start: { type: 'start', name, claims: this.nextClaims(move), replaces } };
  }

  private async claim(move: OutgoingMove): Promise<MoveAnswer> {
    // The fence must have committed before the target hears of it.
    const claims = await this.context.act(() => this.nextClaims(move));
    this.attempt = move.attempt;
    // No token can join those of a fenced slot. The target must have them all before it serves the slot alone.
    for (const slot of slotsIn(move.ranges))
      for (const chunk of tokenChunks(this.context.state.keyspace, slot))
        await this.tell({ type: 'tokens', slot }, chunk);
    return this.tell({ type: 'claim', claims });
  }

  private nextClaims({ ranges }: OutgoingMove) {
    const claims = withinRanges(this.context.state.topology.ownClaims, ranges);
    return claims.map((claim) => ({ ...claim, epoch: claim.epoch + 1 }));
  }

  /** Why the attempt should not go on, if it should not. An empty reason lets another attempt follow. */
  private get reasonToStop(): string | undefined {
    const { move } = this;
    if (!move || this.copy?.wasFlushed) return '';
    // The group's level may have risen since the move began, and a target of the first release would not notice.
    const unfit = move.carriesKeys ? whyUnfit(this.context.state, move.targetId) : undefined;
    if (unfit) return unfit;
    const isLate = !move.isFenced && move.deadlineMs > 0 && this.context.env.clock.wallMs() > move.deadlineMs;
    return isLate ? 'its timeout passed' : undefined;
  }

  private checkWanted(): OutgoingMove {
    const { reasonToStop } = this;
    if (reasonToStop !== undefined) throw new AttemptEnded(reasonToStop);
    return this.move!;
  }

  private async sendPart(content: 'chunk' | 'last-chunk' | 'effects', bytes: Buffer): Promise<void> {
    await this.tell({ type: 'part', number: this.parts, content }, bytes);
    this.parts++;
    this.bytes += bytes.length;
  }

  private async tell(body: MoveBody, bytes?: Buffer): Promise<MoveAnswer> {
    const { isFenced } = this.checkWanted();
    invariant(isFenced || (body.type !== 'take' && body.type !== 'claim'), 'a target is offered only fenced slots');
    const timeoutMs = TARGET_ELECTION_TIMEOUTS * this.context.env.settings.electionTimeoutMs;
    const isWanted = (): boolean => this.reasonToStop === undefined;
    const answer = await this.channel
      .ask(this.attempt, body, { bytes, timeoutMs, isWanted })
      .catch((error: unknown) => {
        this.checkWanted();
        throw error;
      });
    if (answer.status === 'never') throw new AttemptEnded(answer.reason);
    this.keys = answer.keys;
    return answer;
  }

  /** Step 5, or the way back. A fence is lifted only once the target has logged that it will never take the slots. */
  private async conclude(lastAnswer: MoveAnswer | undefined, reason: string): Promise<void> {
    const { context } = this;
    const fenced = this.move?.isFenced ? this.move : undefined;
    const answer =
      fenced && (lastAnswer?.status === 'taken' ? lastAnswer : await context.settle(this.channel, fenced.attempt));
    await context.act(() => {
      const { move } = this;
      if (!move) return;
      const isAnswered = answer !== undefined && move.attempt === fenced?.attempt;
      invariant(!move.isFenced || isAnswered, 'a fence ends only on an answer about its own attempt');
      if (answer?.status === 'never') this.outrank(move, answer.reason === WRITTEN_OFF ? EPOCH_LEAP : 2);
      if (answer?.status === 'taken') this.transferOwnership(move, answer);
      else if (answer?.reason === WRITTEN_OFF) this.finish(move, 'failed', WRITTEN_OFF);
      else if (reason || !move.carriesKeys) this.finish(move, 'failed', reason || 'it was interrupted');
      else context.patch({ outgoing: [{ ...move, isFenced: false }] });
      // The fence may have hidden a later claim.
      context.parts.lostSlots.review();
    });
    // The target would drop what it has staged by itself, but only after a while.
    if (!fenced && this.attempt > 0) {
      const timeoutMs = context.env.settings.responseTimeoutMs;
      await this.channel.ask(this.attempt, { type: 'settle' }, { timeoutMs }).catch((error: unknown) => {
        if (!(error instanceof TargetError || error instanceof CommandError)) throw error;
      });
    }
  }

  /** For an attempt that the target has taken. */
  private transferOwnership(move: OutgoingMove, { records, keys }: MoveAnswer): void {
    invariant(move.isFenced, 'ownership is given up only for fenced slots');
    const { batcher, state, parts } = this.context;
    this.keys = keys;
    batcher.change({ type: 'own-claims', claims: withoutRanges(state.topology.ownClaims, move.ranges) });
    const { accepted } = mergeRecords(parts.gossip.records(), records);
    if (accepted.length > 0) batcher.change({ type: 'linked-groups', groups: accepted });
    const close = move.carriesKeys ? undefined : [...slotsIn(move.ranges)];
    this.context.patch(close ? { close, dropRecalls: close } : { discard: move.ranges });
    this.finish(move, 'success', '');
  }

  /**
   * A node of the target may have the slots at the next epoch, in an entry that never committed, which a recovery would
   * make count. A target that was written off may have gone further. Neither must outrank this group if it comes back.
   */
  private outrank(move: OutgoingMove, epochs: number): void {
    const { batcher, state } = this.context;
    const { topology } = state;
    const kept = rangesWhere(move.ranges, (slot) => topology.ownerOf(slot) === 'ours');
    const raised = withinRanges(topology.ownClaims, kept).map((each) => ({ ...each, epoch: each.epoch + epochs }));
    batcher.change({ type: 'own-claims', claims: withClaims(topology.ownClaims, raised) });
  }

  private finish(move: OutgoingMove, state: FinishedMove['state'], message: string): void {
    const { env } = this.context;
    this.failure = message;
    const finished = finishedExport(move, state, message, env.clock.wallMs(), this);
    this.context.patch({ dropOutgoing: [move.name], finished: move.carriesKeys ? [finished] : [] });
    const what = `${describeSlots(move.ranges)} to shardgroup ${move.targetId.slice(0, 8)}`;
    if (move.carriesKeys) env.noteRarePath(state === 'success' ? 'slots moved' : 'move rolled back');
    if (state === 'failed') env.logger.warn(`could not move ${what}: ${message}`);
    else if (move.carriesKeys) env.logger.info(`moved ${what}`);
  }

  private stopCopying(): void {
    if (!this.copy) return;
    this.copy.cursor.close();
    this.context.batcher.taps.delete(this.copy.tap);
    this.copy = undefined;
  }
}
