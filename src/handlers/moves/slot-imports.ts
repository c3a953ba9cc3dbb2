/*
 * `CLUSTER MIGRATION`, Redis's way to move whole slots, which is sent to the group that is to get them. Our moves are
 * run by their source. So the target's leader chooses a name, and asks the source to start or cancel the move of that
 * name with `RAFT.EXPORT`, which is safe to repeat. The target logs nothing until the source's first message comes.
 */
import { FIRST_FEATURE_LEVEL, levelRefusal } from '../../../shardgroups/feature-level.js';
import { describeGroup, type GroupRecord } from '../../../shardgroups/group-record.js';
import type { FinishedMove, IncomingMove } from '../../../shardgroups/moves/records.js';
import { joinRanges, type SlotRange, slotsIn, withinRanges } from '../../../shardgroups/slots.js';
import { askGroup } from '../../cluster/ask-group.js';
import { requireInService } from '../../cluster/in-service.js';
import { NAME_DIGITS } from '../../cluster/moves/migrations.js';
import {
  type LeaderAction,
  type NodeCall,
  type NodeContext,
  nodeFamily,
  OK,
  rendered,
} from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import { type NodeEnvironment, randomHex } from '../../net/environment.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, wrongArity } from '../../protocol/errors.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import { ADMINISTRATION, requireOwnTopology } from '../administration.js';
import { groupIdAt } from '../arguments.js';
import { slotRangesAt } from '../cluster/slot-arguments.js';
import { forwarded, runForwarded } from '../forwarded.js';
import { endsOf, moveStatuses } from './slot-moves.js';

/** How long `IMPORT` waits for the source's first message. */
const START_ELECTION_TIMEOUTS = 5;
/** A group below it may be led by a node that does not know `RAFT.EXPORT`. */
const SOURCE_FEATURE_LEVEL = 2;
const UNKNOWN_ARGUMENT = 'ERR unknown argument';
const REDIS_STATES: Record<string, string> = { success: 'completed', cancelled: 'canceled' };
/** For a figure of Redis's that no move records, and for the end of one that runs. */
const NOT_KNOWN = -1;

const integerReply = (value: number): Buffer => rendered((reply) => reply.integer(value));

function finishedMove({ moves }: ReplicatedState, name: string): FinishedMove | undefined {
  return moves.finished.find((move) => move.name === name);
}

function moveNameAt(argv: Argv, position: number): string {
  const name = argv.keyword(position);
  if (name.length === NAME_DIGITS && /^[0-9a-f]+$/.test(name)) return name;
  throw new CommandError(`ERR invalid name of a move '${argv.excerpt(position)}'; expected ${NAME_DIGITS} hex digits`);
}

/** On the source: `name target-group start end…`. A move that has already failed gives its reason. */
function planExport(argv: Argv, node: NodeContext): LeaderAction {
  const name = moveNameAt(argv, 2);
  const request = { name, targetId: groupIdAt(argv, 3), ranges: slotRangesAt(argv, 4, argv.count) };
  requireOwnTopology(node);
  return async ({ migrations, replica }) => {
    await migrations.begin([request], 0);
    const ended = await replica.batcher.asLeader(() => finishedMove(replica.state, name));
    if (!ended || ended.state === 'success') return OK;
    throw new CommandError(`ERR The move has ended: ${ended.message || ended.state}`);
  };
}

/** On the source. The reply is the same however often it is sent. */
function planExportCancel(argv: Argv): LeaderAction {
  const name = moveNameAt(argv, 2);
  return async ({ migrations, replica: { batcher, state } }) => {
    await migrations.cancel(name);
    return integerReply(await batcher.asLeader(() => Number(finishedMove(state, name)?.state === 'cancelled')));
  };
}

/** Resolves to whether the move is cancelled. Otherwise it has got too far for that, or has ended in another way. */
async function cancelAtSource(source: GroupRecord, name: string, env: NodeEnvironment): Promise<boolean> {
  const reply = await askGroup(source, ['RAFT.EXPORT', 'CANCEL', name], 'the source', env);
  return Buffer.isBuffer(reply) && reply.equals(integerReply(1));
}

function sourceOf({ topology, moves }: ReplicatedState, ranges: readonly SlotRange[]): GroupRecord {
  const slots = [...slotsIn(ranges)];
  const unowned = slots.find((slot) => topology.ownerOf(slot) === 'unassigned');
  if (unowned !== undefined) throw new CommandError(`ERR slot has no owner: ${unowned}`);
  const [owner, ...others] = new Set(slots.map((slot) => topology.ownerOf(slot)));
  if (others.length > 0) throw new CommandError('ERR slots belong to different source nodes');
  if (typeof owner !== 'object') throw new CommandError('ERR this node is already the owner of the slot range');
  const [overlap] = withinRanges(ranges, joinRanges(moves.staged));
  if (overlap) throw new CommandError(`ERR overlapping import exists for slot range: ${overlap.start}-${overlap.end}`);
  const level = owner.featureLevel ?? FIRST_FEATURE_LEVEL;
  const refusal = levelRefusal('IMPORT', SOURCE_FEATURE_LEVEL, level, describeGroup(owner));
  if (refusal) throw new CommandError(`ERR ${refusal}`);
  return owner;
}

/** It answers once this group has the move in its log, so that `STATUS` and `CANCEL` know the name that it gives. */
function planImport(argv: Argv, node: NodeContext): LeaderAction {
  if (argv.count % 2 === 0) throw wrongArity('cluster|migration');
  const ranges = slotRangesAt(argv, 3, argv.count);
  requireOwnTopology(node);
  return async (group) => {
    const { env } = node;
    const { batcher, state, identity } = group.replica;
    const source = await batcher.asLeader(() => {
      requireInService(group);
      return sourceOf(state, ranges);
    });
    const name = randomHex(env.random, NAME_DIGITS);
    const request = ['RAFT.EXPORT', 'START', name, identity.groupId, ...ranges.flatMap((r) => [r.start, r.end])];
    const hasBegun = (): boolean => state.moves.incoming.has(name) || finishedMove(state, name) !== undefined;
    const deadlineMs = env.clock.monotonicMs() + START_ELECTION_TIMEOUTS * env.settings.electionTimeoutMs;
    do {
      await askGroup(source, request, 'the source', env).catch((error: unknown) => {
        if (!hasBegun()) throw error;
      });
      await env.turns.waitFor(hasBegun, env.settings.requestTimeoutMs);
    } while (!hasBegun() && group.replica.isActive && env.clock.monotonicMs() < deadlineMs);
    if (!hasBegun() && (await cancelAtSource(source, name, env)))
      throw new CommandError('ERR The move did not begin in time, and was cancelled');
    if (!hasBegun()) throw new CommandError(`TIMEOUT the move ${name} is not known to have begun`);
    return rendered((reply) => reply.bulkText(name));
  };
}

/** `ID name` or `ALL`. Gives the name, or undefined for all. */
function chosenName(argv: Argv): string | undefined {
  const count = argv.is(3, 'id') ? 5 : 4;
  if (count === 4 && !argv.is(3, 'all')) throw new CommandError(UNKNOWN_ARGUMENT);
  if (argv.count !== count) throw wrongArity('cluster|migration');
  return count === 5 ? argv.keyword(4) : undefined;
}

/** Those that are staged, and those whose last attempt failed while their source may be about to make another. */
function unendedImports({ moves, topology }: ReplicatedState): FinishedMove[] {
  const mayBeRetried = ({ operation, state, name, peerId, ranges }: FinishedMove): boolean => {
    const owner = topology.ownerOf(ranges[0]!.start);
    const isStillAtSource = typeof owner === 'object' && owner.id === peerId;
    return operation === 'IMPORT' && state === 'failed' && isStillAtSource && !moves.incoming.has(name);
  };
  const asFailed = ({ name, sourceId: peerId, claims, createdAtMs, bytes }: IncomingMove): FinishedMove => {
    const row = { name, operation: 'IMPORT', peerId, ranges: joinRanges(claims), createdAtMs, bytes } as const;
    return { ...row, state: 'failed', message: '', finishedAtMs: 0, keys: 0 };
  };
  return [...Array.from(moves.incoming.values(), asFailed), ...moves.finished.filter(mayBeRetried)];
}

/** The source has dropped the move for good. Left alone, this group would list it as failed. */
function noteCancelled({ replica: { batcher, state } }: LocalGroup, move: FinishedMove, nowMs: number): void {
  const finished = [{ ...move, state: 'cancelled', message: '', finishedAtMs: nowMs } as const];
  const staged = state.moves.incoming.get(move.name);
  const dropping = staged && { dropIncoming: [move.name], discard: joinRanges(staged.claims) };
  batcher.change({ type: 'moves', patch: { ...dropping, finished } });
}

function planCancel(argv: Argv, { env }: NodeContext): LeaderAction {
  const name = chosenName(argv);
  return async (group) => {
    const { batcher, state } = group.replica;
    const imports = await batcher.asLeader(() => unendedImports(state));
    let count = await group.migrations.cancel(name);
    for (const move of imports.filter((each) => name === undefined || each.name === name)) {
      const source = state.topology.linked.get(move.peerId);
      if (!source || !(await cancelAtSource(source, move.name, env))) continue;
      await batcher.asLeader(() => noteCancelled(group, move, env.clock.wallMs()));
      count++;
    }
    return integerReply(count);
  };
}

function planMigration(argv: Argv, node: NodeContext): LeaderAction {
  if (argv.is(2, 'import')) return planImport(argv, node);
  if (argv.is(2, 'cancel')) return planCancel(argv, node);
  throw new CommandError(UNKNOWN_ARGUMENT);
}

function writeStatuses(group: LocalGroup, name: string | undefined, reply: ReplyWriter): void {
  const records = group.gossip.records();
  const chosen = moveStatuses(group).filter((move) => move.state !== 'locked' && (name ?? move.name) === move.name);
  reply.value(
    chosen.map((move) => {
      const { source, target } = endsOf(move, records);
      return {
        id: move.name,
        slots: move.ranges.map(({ start, end }) => `${start}-${end}`).join(' '),
        source,
        dest: target,
        operation: move.operation === 'IMPORT' ? 'import' : 'migrate',
        state: REDIS_STATES[move.state] ?? move.state,
        last_error: move.message ?? '',
        retries: NOT_KNOWN,
        create_time: move.createdAtMs,
        start_time: move.createdAtMs,
        end_time: move.finishedAtMs ?? NOT_KNOWN,
        write_pause_ms: NOT_KNOWN,
      };
    }),
  );
}

/** A leader's state runs ahead of what has committed, and a tool acts on `completed`. So its answer passes the gate. */
function status({ argv, node, reply, later }: NodeCall): void {
  const name = chosenName(argv);
  const group = node.lifecycle.requireGroup();
  const { protocol } = reply;
  const render = (): Buffer => rendered((own) => writeStatuses(group, name, Object.assign(own, { protocol })));
  if (group.replica.core.leader) later(group.replica.batcher.asLeader(render));
  else writeStatuses(group, name, reply);
}

export const slotImportCommands = nodeFamily(ADMINISTRATION, [
  {
    name: 'cluster|migration',
    arity: -4,
    summary: 'With IMPORT, starts an atomic move of slots to this group. CANCEL ends moves, and STATUS lists them.',
    plan: planMigration,
    run: (call) => (call.argv.is(2, 'status') ? status(call) : runForwarded(call, planMigration, call.argv)),
  },
  {
    name: 'cluster|syncslots',
    arity: -3,
    summary: "Is refused, since it is part of Redis's own protocol for moving slots.",
    run() {
      throw new CommandError(
        'ERR CLUSTER SYNCSLOTS is internal to Redis. CLUSTER MIGRATION IMPORT moves slots between shardgroups, and shardraft cluster import copies from Redis',
      );
    },
  },
  {
    name: 'raft.export|start',
    arity: -6,
    summary: 'Starts an atomic move under the given name, unless one has had that name. A target sends it.',
    ...forwarded(planExport),
  },
  {
    name: 'raft.export|cancel',
    arity: 3,
    summary: 'Cancels the outgoing move of that name, and says whether it is cancelled. A target sends it.',
    ...forwarded(planExportCancel),
  },
]);
