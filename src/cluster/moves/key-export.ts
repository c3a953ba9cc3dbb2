import { invariant } from '../../../raft/core/invariant.js';
import { FIRST_FEATURE_LEVEL } from '../../../shardgroups/feature-level.js';
import type { MoveAnswer } from '../../../shardgroups/moves/messages.js';
import { MIGRATING, STABLE } from '../../../shardgroups/moves/move-state.js';
import { type KeyTransfer, MAX_UNSETTLED_ATTEMPTS } from '../../../shardgroups/moves/records.js';
import { LevelMeter } from '../../keyspace/level-meter.js';
import { saveKeys, sizeOfKeys } from '../../keyspace/loose-keys.js';
import { CommandError } from '../../protocol/errors.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import { requireInService } from '../in-service.js';
import type { ExportContext } from './export-context.js';
import { refuseIfInMove } from './open-slots.js';
import { type TargetChannel, TargetError } from './target-channel.js';
import { requireFitTarget, whyUnreachable } from './targets.js';
import { tokenChunks } from './token-export.js';

/*
 * The source's side of `MIGRATE` for keys of one slot. The source logs a *key transfer*, which locks the keys so that
 * no command sees them, and then sends their values. It deletes them once the target has logged that it took them, and
 * unlocks them once the target has logged that it never will. While the answer is missing they stay locked, through
 * changes of leader too, so a key that moves is never lost or served from both sides.
 */

/** All the keys of one `MIGRATE` travel as one request, and become one entry. */
const MAX_TRANSFER_BYTES = 768 * 1024 * 1024;

export interface KeyRequest {
  readonly slot: number;
  readonly database: number;
  readonly keys: readonly Buffer[];
  /** Undefined for the group that the slot is migrating to. */
  readonly targetId: string | undefined;
  readonly copies: boolean;
  readonly replaces: boolean;
  readonly timeoutMs: number;
}

interface LockedKeys {
  readonly transfer: KeyTransfer;
  readonly bytes: Buffer;
  readonly dataLevel: number;
}

function targetOf({ moves, topology, keyspace }: ReplicatedState, { slot, targetId, copies }: KeyRequest): string {
  const mode = moves.modeOf(slot);
  const open = moves.open.get(slot);
  refuseIfInMove(moves, slot);
  const isOurs = topology.ownerOf(slot) === 'ours';
  if (mode !== MIGRATING && (targetId === undefined || (isOurs && !copies))) {
    const state = isOurs ? 'is not migrating; use CLUSTER SETSLOT first' : 'is not ours';
    throw new CommandError(`ERR Slot ${slot} ${state}`);
  }
  if (mode === MIGRATING && targetId !== undefined && targetId !== open?.peerId) {
    throw new CommandError(`ERR Slot ${slot} is migrating to another shardgroup, ${open?.peerId}`);
  }
  // Keys in a slot that is not ours are strays, which `redis-cli --cluster fix` sends home.
  if (!isOurs && mode === STABLE && keyspace.countVisible(slot) === 0) {
    throw new CommandError(`ERR Slot ${slot} is not ours`);
  }
  return targetId ?? open!.peerId;
}

/** Which keys would go where. Undefined if none of them exists. */
function plan(context: ExportContext, request: KeyRequest): { targetId: string; keys: Buffer[] } | undefined {
  const { state, batcher, parts } = context;
  requireInService(parts);
  const targetId = targetOf(state, request);
  const distinct = new Map(request.keys.map((key) => [key.toString('latin1'), key]));
  const keys = [...distinct.values()].filter((key) => batcher.typeOf(request.database, key) !== undefined);
  if (keys.length === 0) return undefined;
  // The level that the keys need is known only once they are saved.
  requireFitTarget(state, targetId, FIRST_FEATURE_LEVEL);
  return { targetId, keys };
}

/** The feature level that the saved keys need. Throws if the target is known to lack it. */
function requireLevelFor({ state, env }: ExportContext, targetId: string, bytes: Buffer): number {
  const meter = new LevelMeter();
  meter.add(bytes);
  // Under `external-sharding` no level is known. The target then judges alone: it tries keys out before it logs them.
  if (!env.settings.externalSharding) requireFitTarget(state, targetId, meter.level);
  return meter.level;
}

/** Logs the lock, and saves the values. Undefined if none of the keys exists. */
function lock(context: ExportContext, request: KeyRequest): LockedKeys | undefined {
  const { state, attempts } = context;
  const planned = plan(context, request);
  if (!planned) return undefined;
  const { targetId, keys } = planned;
  const { slot, database } = request;
  const store = state.keyspace.storeOf(database);
  if (state.moves.isLocked(slot, keys)) throw new CommandError('TRYAGAIN One of the keys is being migrated already');
  if (state.moves.transfers.size >= MAX_UNSETTLED_ATTEMPTS)
    throw new CommandError(`TRYAGAIN ${MAX_UNSETTLED_ATTEMPTS} calls of MIGRATE wait for their targets already`);
  const sizeBytes = sizeOfKeys(store, keys);
  if (sizeBytes > MAX_TRANSFER_BYTES)
    throw new CommandError(`ERR The keys of one MIGRATE may hold ${MAX_TRANSFER_BYTES} bytes at most`);
  state.executor.expectBytes(sizeBytes);
  const bytes = saveKeys(store, keys);
  const dataLevel = requireLevelFor(context, targetId, bytes);
  const transfer = { attempt: context.nextAttempt(), targetId, slot, database, keys };
  // A copy locks nothing, but is listed all the same, so that the target remembers it until it is settled.
  context.patch({ lastAttempt: transfer.attempt, transfers: [request.copies ? { ...transfer, keys: [] } : transfer] });
  attempts.busyTransfers.add(transfer.attempt);
  return { transfer, bytes, dataLevel };
}

/** Ends a transfer on the answer of group `fromId`. It deletes no key but those that the log still shows locked. */
function unlock(context: ExportContext, fromId: string, attempt: number, { status }: MoveAnswer): Promise<void> {
  return context.act(() => {
    const transfer = context.state.moves.transfers.get(attempt);
    invariant(!transfer || transfer.targetId === fromId, 'only their own target decides on locked keys');
    if (status === 'taken' && transfer)
      context.batcher.change({ type: 'keys-out', database: transfer.database, keys: transfer.keys });
    context.patch({ dropTransfers: [attempt] });
  });
}

/**
 * An owner's tokens follow when it hands the slot over, and until then the target asks for them. Neither happens for
 * stray keys that go to their slot's owner. Resolves to the target's refusal, if it gives one.
 */
async function sendTokensAhead(
  { state }: ExportContext,
  channel: TargetChannel,
  { attempt, slot }: KeyTransfer,
  timeoutMs: number,
): Promise<MoveAnswer | undefined> {
  if (state.topology.ownerOf(slot) === 'ours') return undefined;
  for (const bytes of tokenChunks(state.keyspace, slot)) {
    const answer = await channel.ask(attempt, { type: 'tokens', slot }, { bytes, timeoutMs });
    if (answer.status !== 'ok') return answer;
  }
  return undefined;
}

/** `MIGRATE` of keys. Resolves to whether any existed. If it fails midway, `recoverKeys` finishes the work. */
export async function exportKeys(context: ExportContext, request: KeyRequest): Promise<boolean> {
  const { state, parts, attempts, env } = context;
  let attempt = 0;
  let channel: TargetChannel | undefined;
  try {
    const planned = await context.act(() => plan(context, request));
    if (!planned) return false;
    // Only the target can unlock the keys.
    const unreachable = await whyUnreachable(parts.replica, planned.targetId, env, request.timeoutMs);
    if (unreachable) throw new CommandError(`IOERR ${unreachable}. No key has left`);
    const locked = await context.act(() => {
      const result = lock(context, request);
      attempt = result?.transfer.attempt ?? 0;
      return result;
    });
    if (!locked) return false;
    const { transfer, bytes, dataLevel } = locked;
    const migrationKey = state.moves.open.get(transfer.slot)?.migrationKey ?? '';
    const body = { type: 'keys', transfer, replaces: request.replaces, migrationKey } as const;
    channel = context.channelTo(transfer.targetId);
    const answer = await sent(async () => {
      const refusal = await sendTokensAhead(context, channel!, transfer, request.timeoutMs);
      const decision =
        refusal ?? (await channel!.ask(attempt, body, { bytes, dataLevel, timeoutMs: request.timeoutMs }));
      await unlock(context, transfer.targetId, attempt, decision);
      return decision;
    });
    if (answer.status === 'taken') return true;
    throw new CommandError(`ERR Target instance replied with error: ${answer.reason || 'TRYAGAIN it was interrupted'}`);
  } finally {
    channel?.close();
    attempts.busyTransfers.delete(attempt);
    env.turns.wake();
  }
}

/** Once the keys may have left, no error may say that nothing happened. */
async function sent<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof TargetError || error instanceof CommandError)) throw error;
    const cause = error instanceof TargetError ? error.message : 'this node stopped leading';
    throw new CommandError(`IOERR ${cause}. The keys stay locked until the target says whether it has them`);
  }
}

/** Ends a transfer that no `MIGRATE` is at work on any more. */
export async function recoverKeys(context: ExportContext, { attempt, targetId }: KeyTransfer): Promise<void> {
  const channel = context.channelTo(targetId);
  try {
    await unlock(context, targetId, attempt, await context.settle(channel, attempt));
  } finally {
    channel.close();
  }
}
