// The slot moves and key migrations that this group takes part in, and the keys that they bring and take.

import { asBytes, asFields, asText, listOf, oneOf, shapeOf } from '../../../raft/codec/codec.js';
import { asDatabase } from '../../../shardgroups/databases.js';
import { asMovePatch, type MovePatch, MoveState } from '../../../shardgroups/moves/move-state.js';
import { asKeyTransfer, asSlot, MAX_TRANSFERRED_KEYS } from '../../../shardgroups/moves/records.js';
import { joinRanges, withoutRanges } from '../../../shardgroups/slots.js';
import type { Topology } from '../../../shardgroups/topology.js';
import { deleteKeys, loadKeys } from '../../keyspace/loose-keys.js';
import { Staging } from '../staging.js';
import type { KeyState, Section } from './section.js';

const READERS = {
  moves: shapeOf({ type: oneOf('moves'), patch: asMovePatch }),
  /** The next part of an incoming move, in the bytes that go with the change. Only this can throw with something changed. */
  part: shapeOf({ type: oneOf('part'), name: asText, content: oneOf('chunk', 'last-chunk', 'effects') }),
  /** Keys that another group sent, with their values in the bytes that go with the change. */
  'keys-in': shapeOf({ type: oneOf('keys-in'), transfer: asKeyTransfer }),
  /** Tokens that another group sent, in the bytes that go with the change. */
  'tokens-in': shapeOf({ type: oneOf('tokens-in'), slot: asSlot }),
  /** Keys that another group has taken. */
  'keys-out': shapeOf({ type: oneOf('keys-out'), database: asDatabase, keys: listOf(asBytes, MAX_TRANSFERRED_KEYS) }),
};
type Change = ReturnType<(typeof READERS)[keyof typeof READERS]>;

/** `stagings` are by the name of the incoming move. */
type Fields = { moves: MoveState; stagings: Map<string, Staging> };
type State = Fields & KeyState & { topology: Topology };

/** Tells the keyspace which slots are fenced, staged or to be freed. That follows from the moves and the group's slots. */
export function restrictSlots({ moves, topology, keyspace, executor }: Omit<State, 'stagings'>): void {
  moves.reuse(topology.ownClaims);
  keyspace.restrict(moves.fenced, moves.staged, moves.discarded, (keys) => executor.expectWork(keys));
}

function applyPatch(state: State, patch: MovePatch): void {
  for (const name of patch.dropIncoming ?? []) state.stagings.delete(name);
  state.moves.apply(patch);
  restrictSlots(state);
  if (patch.transfers || patch.dropTransfers)
    state.keyspace.access.lock([...state.moves.transfers.values()].flatMap(({ keys }) => keys));
}

function stagingOf({ moves, stagings }: Fields, name: string): Staging {
  const staging = stagings.get(name) ?? new Staging(moves.incoming.get(name)!.claims);
  stagings.set(name, staging);
  return staging;
}

function stage(state: State, { name, content }: Extract<Change, { type: 'part' }>, bytes: Buffer): void {
  const { moves, executor, keyspace } = state;
  const move = moves.incoming.get(name)!;
  executor.expectBytes(bytes.length);
  if (content === 'effects') executor.replayUnseen(bytes, move.claims);
  else stagingOf(state, name).load(keyspace, bytes, content === 'last-chunk');
  moves.incoming.set(name, { ...move, parts: move.parts + 1, bytes: move.bytes + bytes.length });
}

/** A slot that was here before may still count as one to be freed, and its new tokens must not be. */
function takeTokens(state: State, slot: number, bytes: Buffer): void {
  state.moves.discarded = withoutRanges(state.moves.discarded, [{ start: slot, end: slot }]);
  restrictSlots(state);
  loadKeys(state.keyspace, bytes);
}

export const movesSection: Section<Fields, Change, { topology: Topology }> = {
  create: () => ({ moves: new MoveState(), stagings: new Map() }),
  changeTypes: ['moves', 'part', 'keys-in', 'tokens-in', 'keys-out'],
  decode: (value) => READERS[asFields(value).type as Change['type']](value),
  apply(state, change, bytes) {
    const { keyspace } = state;
    if (change.type === 'moves') applyPatch(state, change.patch);
    else if (change.type === 'part') stage(state, change, bytes);
    else if (change.type === 'tokens-in') takeTokens(state, change.slot, bytes);
    else {
      const { database, keys } = change.type === 'keys-in' ? change.transfer : change;
      deleteKeys(keyspace.storeOf(database), keys);
    }
    if (change.type === 'keys-in') loadKeys(keyspace, bytes);
  },
  capture: ({ moves, stagings }) => ({
    head: { moves: moves.toSnapshot() },
    chunks: [...stagings].flatMap(([name, { pending }]) => pending.map((chunk) => ({ name, chunk }))),
  }),
  restoreHead: (state, head) => applyPatch(state, asMovePatch(head.moves)),
  restoreChunk(state, { name, chunk }) {
    if (!state.moves.incoming.has(name)) return false;
    stagingOf(state, name).load(state.keyspace, chunk, false);
    return true;
  },
  // A flush takes staged keys with it. Their moves are gone from then on, and their sources start again.
  onFlush(state) {
    const dropIncoming = [...state.moves.incoming.keys()];
    if (dropIncoming.length === 0) return;
    const staged = joinRanges(state.moves.staged);
    const leftInOtherDatabases = state.keyspace.countInRanges(staged) > 0;
    applyPatch(state, leftInOtherDatabases ? { dropIncoming, discard: staged } : { dropIncoming });
  },
};
