import { asCounter, asFields, asText, listOf } from '../../raft/codec/codec.js';
import { invariant } from '../../raft/core/invariant.js';
import { asRanges } from '../group-record.js';
import { joinRanges, rangesOf, SLOT_COUNT, type SlotRange, withoutRanges } from '../slots.js';
import {
  asFinishedMove,
  asIncomingMove,
  asKeyTransfer,
  asLedger,
  asOpenSlot,
  asOutgoingMove,
  asRecall,
  type FinishedMove,
  type IncomingMove,
  type KeyTransfer,
  type Ledger,
  MAX_UNSETTLED_ATTEMPTS,
  type OpenSlot,
  type OutgoingMove,
  type Recall,
} from './records.js';

/*
 * All that a new leader needs to finish the migrations of an old one, as tables of the rows in records.ts. They change
 * only by patches in the log. From them comes each slot's *mode*, by which commands are routed.
 */

const MAX_FINISHED_MOVES = 100;
const ATTEMPTS_PER_TERM = 2 ** 16;

/** The term in which an attempt was made, or a later one if its leader had made very many. */
export function termOfAttempt(attempt: number): number {
  return Math.floor(attempt / ATTEMPTS_PER_TERM);
}

const rows = <T>(reader: (value: unknown) => T) => listOf(reader, MAX_UNSETTLED_ATTEMPTS);

const PATCH_FIELDS = {
  lastAttempt: asCounter,
  outgoing: rows(asOutgoingMove),
  dropOutgoing: rows(asText),
  incoming: rows(asIncomingMove),
  dropIncoming: rows(asText),
  finished: rows(asFinishedMove),
  transfers: rows(asKeyTransfer),
  dropTransfers: rows(asCounter),
  open: rows(asOpenSlot),
  close: rows(asCounter),
  recalls: rows(asRecall),
  dropRecalls: rows(asCounter),
  ledgers: rows(asLedger),
  /** Slots whose keys no longer count, and are freed in the background. */
  discard: asRanges,
  /** Slots that were given up without a move. Their keys are out of date. The first release passes over this. */
  lost: asRanges,
};

/** Rows to drop, and rows to add or replace. A snapshot is a patch that has every row. */
export type MovePatch = { readonly [Name in keyof typeof PATCH_FIELDS]?: ReturnType<(typeof PATCH_FIELDS)[Name]> };

export function asMovePatch(value: unknown): MovePatch {
  const fields = asFields(value);
  const present = Object.entries(PATCH_FIELDS).filter(([name]) => fields[name] !== undefined);
  return Object.fromEntries(present.map(([name, reader]) => [name, reader(fields[name])]));
}

/** What is happening to a slot. A fence comes before an open state. */
export const STABLE = 0;
export const COPYING = 1;
export const FENCED = 2;
export const STAGED = 3;
export const MIGRATING = 4;
export const IMPORTING = 5;

/** The replicated state of all that moves into or out of a group. */
export class MoveState {
  lastAttempt = 0;
  readonly outgoing = new Map<string, OutgoingMove>();
  readonly incoming = new Map<string, IncomingMove>();
  /** Oldest first. */
  finished: FinishedMove[] = [];
  readonly transfers = new Map<number, KeyTransfer>();
  readonly open = new Map<number, OpenSlot>();
  /** By slot. One falls due when its slot is closed. There is none below feature level 2. */
  readonly recalls = new Map<number, Recall>();
  readonly ledgers = new Map<string, Ledger>();
  discarded: readonly SlotRange[] = [];
  lost: readonly SlotRange[] = [];
  /** By slot. Undefined while every slot is stable, which is all that the hot path needs to ask. */
  modes: Uint8Array | undefined;
  hasFence = false;

  toSnapshot(): MovePatch {
    return {
      lastAttempt: this.lastAttempt,
      outgoing: [...this.outgoing.values()],
      incoming: [...this.incoming.values()],
      finished: this.finished,
      transfers: [...this.transfers.values()],
      open: [...this.open.values()],
      recalls: [...this.recalls.values()],
      ledgers: [...this.ledgers.values()],
      discard: [...this.discarded],
      lost: [...this.lost],
    };
  }

  apply(patch: MovePatch): void {
    this.lastAttempt = patch.lastAttempt ?? this.lastAttempt;
    update(this.outgoing, patch.dropOutgoing, patch.outgoing, ({ name }) => name);
    update(this.incoming, patch.dropIncoming, patch.incoming, ({ name }) => name);
    update(this.transfers, patch.dropTransfers, patch.transfers, ({ attempt }) => attempt);
    update(this.open, patch.close, patch.open, ({ slot }) => slot);
    update(this.recalls, patch.dropRecalls, patch.recalls, ({ slot }) => slot);
    for (const slot of patch.close ?? []) {
      const recall = this.recalls.get(slot);
      if (recall) this.recalls.set(slot, { ...recall, isDue: true });
    }
    update(this.ledgers, undefined, patch.ledgers, ({ sourceId }) => sourceId);
    for (const move of patch.finished ?? []) {
      this.finished = [...this.finished.filter(({ name }) => name !== move.name), move].slice(-MAX_FINISHED_MOVES);
    }
    if (patch.discard) this.discarded = joinRanges([...this.discarded, ...patch.discard]);
    if (patch.lost) this.lost = joinRanges([...this.lost, ...patch.lost]);
    if (patch.outgoing || patch.dropOutgoing || patch.incoming || patch.dropIncoming || patch.open || patch.close) {
      this.resolveModes();
    }
  }

  /** A slot that is used again is no longer discarded or lost. */
  reuse(owned: readonly SlotRange[]): void {
    if (this.discarded.length + this.lost.length === 0) return;
    const used = [...owned, ...rangesOf(this.open.keys()), ...this.staged];
    this.discarded = withoutRanges(this.discarded, used);
    this.lost = withoutRanges(this.lost, used);
  }

  get staged(): SlotRange[] {
    return [...this.incoming.values()].flatMap(({ claims }) => claims);
  }

  get fenced(): SlotRange[] {
    return [...this.outgoing.values()].flatMap(({ isFenced, ranges }) => (isFenced ? ranges : []));
  }

  /** Whether the slot is moving key by key, out of this group or into it. */
  isOpen(slot: number): boolean {
    const mode = this.modeOf(slot);
    return mode === MIGRATING || mode === IMPORTING;
  }

  /** Whether another group may have tokens of the slot that this one lacks. */
  sharesTokens(slot: number): boolean {
    return this.isOpen(slot) || (this.recalls.size > 0 && this.recalls.has(slot));
  }

  /** Whether tokens of the slot have yet to come home from a migration that was called off. */
  awaitsTokens(slot: number): boolean {
    return this.recalls.get(slot)?.isDue === true;
  }

  modeOf(slot: number): number {
    return this.modes?.[slot] ?? STABLE;
  }

  /** Whether any of the keys is in a transfer whose outcome is not known yet. A lock holds the name in every database. */
  isLocked(slot: number, keys: readonly Buffer[]): boolean {
    const locked = [...this.transfers.values()].flatMap((each) => (each.slot === slot ? each.keys : []));
    if (locked.length === 0) return false;
    const names = new Set(locked.map((key) => key.toString('latin1')));
    // A client's key may be too long to become a string.
    const lengths = new Set(locked.map(({ length }) => length));
    return keys.some((key) => lengths.has(key.length) && names.has(key.toString('latin1')));
  }

  /** Whether anything is moving to or from that group. */
  involves(groupId: string): boolean {
    const exports = [...this.outgoing.values(), ...this.transfers.values()];
    return (
      exports.some(({ targetId }) => targetId === groupId) ||
      [...this.incoming.values()].some(({ sourceId }) => sourceId === groupId) ||
      [...this.open.values(), ...this.recalls.values()].some(({ peerId }) => peerId === groupId)
    );
  }

  /** Later terms get higher numbers even if entries were lost, as they are in a forced recovery. */
  nextAttempt(term: number): number {
    return Math.max(this.lastAttempt + 1, term * ATTEMPTS_PER_TERM);
  }

  /** This group will never again ask about an attempt below this. */
  get oldestUnsettledAttempt(): number {
    const attempts = [...this.outgoing.values(), ...this.transfers.values()].map(({ attempt }) => attempt);
    return attempts.reduce((oldest, attempt) => (attempt > 0 ? Math.min(oldest, attempt) : oldest), this.lastAttempt);
  }

  decisionOn(sourceId: string, attempt: number): 'taken' | 'never' | undefined {
    const ledger = this.ledgers.get(sourceId);
    if (ledger?.taken.includes(attempt)) return 'taken';
    return ledger && (attempt < ledger.floor || ledger.refused.includes(attempt)) ? 'never' : undefined;
  }

  /** The ledger with one more decision, and without those that the source has settled. */
  ledgerWith(sourceId: string, attempt: number, isTaken: boolean, settledBelow: number): Ledger {
    invariant(this.decisionOn(sourceId, attempt) === undefined, 'an attempt is decided once');
    const old = this.ledgers.get(sourceId);
    const floor = Math.max(old?.floor ?? 0, Math.min(settledBelow, attempt));
    const kept = (attempts: readonly number[] = [], adds: boolean): number[] =>
      [...attempts, ...(adds ? [attempt] : [])].filter((each) => each >= floor);
    return { sourceId, floor, taken: kept(old?.taken, isTaken), refused: kept(old?.refused, !isTaken) };
  }

  private resolveModes(): void {
    this.hasFence = this.fenced.length > 0;
    if (this.outgoing.size + this.incoming.size + this.open.size === 0) {
      this.modes = undefined;
      return;
    }
    const modes = new Uint8Array(SLOT_COUNT);
    for (const { slot, state } of this.open.values()) modes[slot] = state === 'migrating' ? MIGRATING : IMPORTING;
    for (const { start, end } of this.staged) modes.fill(STAGED, start, end + 1);
    for (const { ranges, isFenced } of this.outgoing.values()) {
      for (const { start, end } of ranges) modes.fill(isFenced ? FENCED : COPYING, start, end + 1);
    }
    this.modes = modes;
  }
}

function update<Key, Row>(
  table: Map<Key, Row>,
  dropped: readonly Key[] = [],
  put: readonly Row[] = [],
  keyOf: (row: Row) => Key,
): void {
  for (const key of dropped) table.delete(key);
  for (const row of put) table.set(keyOf(row), row);
}
