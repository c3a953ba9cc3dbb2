/*
 * Valkey's `CLUSTERSCAN`, a scan of the whole cluster in the order of slots. Its cursor is `mark-{tag}-position`. The
 * tag leads to the slot that comes next, so a cluster client routes the cursor as it would a key, and follows redirects.
 *
 * A key that is there throughout is never missed. A position within a slot means something only on one node's hash
 * table, and only while the slot stays put. The *mark* names both, and a slot starts again if its mark has changed.
 *
 * A slot that moves key by key is scanned twice: on its source, and then on its target, since keys go only that way.
 * The cursor of the second pass says which migration it belongs to, and the source answers it with `-ASK`.
 */
import { createHash } from 'node:crypto';
import { IMPORTING, MIGRATING } from '../../../shardgroups/moves/move-state.js';
import { slotOfPattern, tagOf } from '../../../shardgroups/slot-tags.js';
import { keySlot, rangeAt, SLOT_COUNT } from '../../../shardgroups/slots.js';
import { refusalFor } from '../../acl/refusals.js';
import type { Call } from '../../commands/call.js';
import { scanSlotRange } from '../../commands/data/key-listing.js';
import { readScanOptions } from '../../commands/data/scan-arguments.js';
import { type DataCommand, keyAt } from '../../commands/definition.js';
import { commandSlot } from '../../commands/key-positions.js';
import type { RoutedCall, RoutedCommand } from '../../dispatch/command.js';
import { accessOf, type Router } from '../../dispatch/router.js';
import type { KeyHasher } from '../../keyspace/key-hash.js';
import { VALUE_TYPES } from '../../keyspace/value-types.js';
import { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { SLOT_NOT_SERVED } from '../../protocol/refusals.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import { argumentsFrom } from '../arguments.js';
import { askTarget, endOfSteadySlots } from '../between-nodes/cluster-scan.js';
import { slotAt } from './slot-arguments.js';

type Parts = { router: Pick<Router, 'misplacement'> };

const MAX_OPTION_WORDS = 64;
const MARK_DIGITS = 12;
const END = '0';
const CURSOR = /^(?:(\w+)\.)?(\w*)-\{[^{}]*\}-(\d{1,12})$/;

interface Cursor {
  readonly slot: number;
  readonly mark: string;
  readonly position: number;
  /** In the second pass over a slot: the migration whose source has had the first. */
  readonly migration?: string;
}

const startOf = (slot: number): Cursor => ({ slot, mark: '0', position: 0 });

function formatCursor({ slot, mark, position, migration }: Cursor): string {
  return `${migration ? `${migration}.` : ''}${mark}-{${tagOf(slot)}}-${position}`;
}

/** Undefined for the cursor that begins a scan. */
function readCursor(argv: Argv): Cursor | undefined {
  if (argv.is(1, END)) return undefined;
  const [text, migration, mark, position] = CURSOR.exec(argv.excerpt(1)) ?? [];
  if (text?.length !== argv.length(1)) throw new CommandError('ERR Invalid cursor');
  return { slot: keySlot(argv.buffer, argv.start(1), argv.end(1)), mark: mark!, position: Number(position), migration };
}

/** `words` are the options that `SCAN` has too. */
function readOptions(argv: Argv): { words: Buffer[]; namedSlot?: number; patternSlot?: number } {
  const all = argumentsFrom(argv, 2, MAX_OPTION_WORDS);
  if (all.length % 2 !== 0) throw new CommandError(SYNTAX_ERROR);
  const words: Buffer[] = [];
  let namedSlot: number | undefined;
  for (let at = 2; at < argv.count; at += 2) {
    if (!argv.is(at, 'slot')) words.push(all[at - 2]!, all[at - 1]!);
    else if (namedSlot === undefined) namedSlot = slotAt(argv, at + 1);
    else throw new CommandError('ERR SLOT option can only be specified once');
  }
  const { pattern, typeName } = readScanOptions(Argv.of(words), 0, true);
  if (typeName !== undefined && ![...VALUE_TYPES.values()].some(({ name }) => name === typeName))
    throw new CommandError(`ERR unknown type name '${typeName}'`);
  return { words, namedSlot, patternSlot: pattern && slotOfPattern(pattern) };
}

/** The slot's epoch, and the other side of its key-by-key migration. It changes whenever the slot's keys may move. */
function placementOf({ topology, moves }: ReplicatedState, slot: number): string {
  const peerId = moves.open.get(slot)?.peerId ?? '';
  return `${rangeAt(topology.ownClaims, slot)?.epoch ?? 0}_${peerId.slice(0, MARK_DIGITS)}`;
}

const SEED_PROBE = Buffer.from('probe');

/** A digest, since a client that knew the hash's seed could fill one bucket. */
function markOf(hasher: KeyHasher, state: ReplicatedState, slot: number): string {
  const hashes = Array.from(SEED_PROBE, (_, length) => hasher.hash(SEED_PROBE, 0, length));
  return createHash('sha1')
    .update(`${hashes} ${placementOf(state, slot)}`)
    .digest('hex')
    .slice(0, MARK_DIGITS);
}

/** A user whom `-scan` keeps from listing keys does not get them this way, unless a rule names this very command. */
function requireRightToList({ argv, client, inner }: RoutedCall, scan: DataCommand): void {
  const { selectors } = client.session.login!.rights.user;
  if (selectors.some(({ commands }) => commands.includes('+clusterscan'))) return;
  const denial = inner.denialOf(client, scan, argv, 'toplevel');
  if (denial) throw new CommandError(refusalFor(denial, scan));
}

/** On a target. A client may follow an `-ASK` so late that the slot has come, gone back, and begun to come again. */
function isSecondPass({ topology }: ReplicatedState, { slot, migration }: Cursor): boolean {
  const owner = topology.ownerOf(slot);
  const knownEpoch = typeof owner === 'object' ? (rangeAt(owner.claims, slot)?.epoch ?? 0) : 0;
  return migration !== undefined && Number.parseInt(migration, 10) >= knownEpoch;
}

/** The cursor as it applies here. Throws the redirect if its pass belongs to the other side of a migration. */
function placed({ replica: { state }, parts, isInTransaction }: RoutedCall<Parts>, cursor: Cursor): Cursor {
  const { slot, migration } = cursor;
  const mode = state.moves.modeOf(slot);
  if (isInTransaction && state.moves.isOpen(slot))
    throw new CommandError(`ERR Slot ${slot} is moving key by key; send CLUSTERSCAN outside a transaction`);
  if (mode === IMPORTING && !isSecondPass(state, cursor))
    throw new CommandError(parts.router.misplacement(slot) ?? SLOT_NOT_SERVED);
  if (mode === MIGRATING && migration === placementOf(state, slot)) throw askTarget(state, slot);
  return mode === IMPORTING || !migration ? cursor : startOf(slot);
}

function scanFrom(
  call: RoutedCall<Parts>,
  scan: DataCommand,
  cursor: Cursor,
  words: Buffer[],
  isOneSlot: boolean,
): void {
  const { batcher, state } = call.replica;
  const { slot, migration } = cursor;
  const { hasher } = state.keyspace;
  const position = cursor.mark === markOf(hasher, state, slot) ? cursor.position : 0;
  const lastSlot = isOneSlot ? slot : endOfSteadySlots(state, slot);
  const cursorAfter = (next: number): string => {
    if (next !== 0) {
      const [slot, position] = [next % SLOT_COUNT, Math.floor(next / SLOT_COUNT)];
      return formatCursor({ slot, position, mark: markOf(hasher, state, slot), migration });
    }
    if (state.moves.modeOf(slot) === MIGRATING)
      return formatCursor({ ...startOf(slot), migration: placementOf(state, slot) });
    return isOneSlot || lastSlot === SLOT_COUNT - 1 ? END : formatCursor(startOf(lastSlot + 1));
  };
  const request = Argv.of(['scan', `${position * SLOT_COUNT + slot}`, ...words]);
  const run = (inner: Call): void => scanSlotRange(inner, lastSlot, cursorAfter);
  batcher.runAdmitted(call.client.session.database, { ...scan, run }, request, call.reply);
}

function clusterScan(call: RoutedCall<Parts>): void {
  const { argv, node, reply } = call;
  const scan = node.commands.named('scan') as DataCommand;
  requireRightToList(call, scan);
  const { words, namedSlot, patternSlot } = readOptions(argv);
  const cursor = readCursor(argv);
  if (cursor && (namedSlot ?? cursor.slot) !== cursor.slot)
    throw new CommandError('ERR Cursor slot mismatch with SLOT argument');
  const onlySlot = namedSlot ?? patternSlot;
  if ((patternSlot ?? onlySlot) !== onlySlot || (cursor && cursor.slot > (onlySlot ?? SLOT_COUNT)))
    reply.value([END, []]);
  else if (!cursor || cursor.slot < (onlySlot ?? 0)) reply.value([formatCursor(startOf(onlySlot ?? 0)), []]);
  else scanFrom(call, scan, placed(call, cursor), words, onlySlot !== undefined);
}

const clusterScanCommand: RoutedCommand<Parts> = {
  kind: 'routed',
  name: 'clusterscan',
  traits: ['portable'],
  isQueued: true,
  arity: -2,
  flags: ['readonly', 'noscript'],
  group: 'cluster',
  categories: ['keyspace'],
  keys: [keyAt(1, 'not_key')],
  tips: ['nondeterministic_output', 'request_policy:special', 'response_policy:special'],
  summary: 'Lists the keys of the whole cluster, a few at a time. Its cursor is routed as a key is.',
  need: ({ argv, client }) => ({
    slot: commandSlot(clusterScanCommand, argv),
    access: accessOf(client, clusterScanCommand),
    isAboutSlot: true,
    keys: () => [],
  }),
  run: clusterScan,
};

export const clusterScanCommands = [clusterScanCommand];
