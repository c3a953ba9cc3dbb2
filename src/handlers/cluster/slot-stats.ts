// `CLUSTER SLOT-STATS`. Like `INFO`, it tells of this node's own copy, and its reply is a hint.
import type { SlotStatistic } from '../../../config/monitoring-types.js';
import { rangesOf, SLOT_COUNT, slotsIn, withinRanges } from '../../../shardgroups/slots.js';
import { int64At, subcommandSyntaxError } from '../../commands/arguments.js';
import { type NodeCall, nodeFamily, rendered } from '../../dispatch/command.js';
import type { KeyLoads } from '../../dispatch/observe/key-loads.js';
import { KEYS_PER_SLICE, measureSlots } from '../../keyspace/slot-sizes.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import { ownSlotsOf, slotAt } from './slot-arguments.js';

type Parts = { keyLoads: KeyLoads };

const MEASURING_TIMEOUT_MS = 10 * 60_000;
/** Each takes a slice of every turn. */
const MAX_MEASUREMENTS = 4;
const STEPS_PER_SLOT = 4;
const BAD_LIMIT = `ERR Limit has to lie in between 1 and ${SLOT_COUNT} (maximum number of slots).`;

interface Metric {
  readonly name: string;
  /** What `cluster-slot-stats-enabled` must have. */
  readonly needs?: SlotStatistic;
  valueOf(slot: number): number;
}

interface Order {
  readonly metric: Metric;
  readonly limit: number;
  readonly isAscending: boolean;
}

function enabledMetrics({ node, parts: { keyLoads } }: NodeCall<Parts>, bytesBySlot: Float64Array): Metric[] {
  const load = (column: keyof NonNullable<KeyLoads['bySlot']>) => (slot: number) =>
    Math.round(keyLoads.bySlot?.[column][slot] ?? 0);
  const all: Metric[] = [
    { name: 'key-count', valueOf: (slot) => node.lifecycle.replica?.state.keyspace.countVisible(slot) ?? 0 },
    { name: 'memory-bytes', needs: 'mem', valueOf: (slot) => bytesBySlot[slot]! },
    { name: 'cpu-usec', needs: 'cpu', valueOf: load('durationUs') },
    { name: 'network-bytes-in', needs: 'net', valueOf: load('inputBytes') },
    { name: 'network-bytes-out', needs: 'net', valueOf: load('outputBytes') },
  ];
  return all.filter(({ needs }) => !needs || node.env.settings.slotStatistics.includes(needs));
}

function readOrder(argv: Argv, metrics: readonly Metric[]): Order {
  const metric = metrics.find(({ name }) => argv.is(3, name));
  if (!metric) throw new CommandError('ERR Unrecognized sort metric for ORDERBY.');
  let limit: number | undefined;
  let isAscending: boolean | undefined;
  for (let at = 4; at < argv.count; at++) {
    const isLimit = argv.is(at, 'limit') && at + 1 < argv.count;
    if (!isLimit && !argv.is(at, 'asc') && !argv.is(at, 'desc')) throw new CommandError(SYNTAX_ERROR);
    if ((isLimit ? limit : isAscending) !== undefined)
      throw new CommandError('ERR Multiple filters of the same type are disallowed.');
    if (isLimit) limit = Number(int64At(argv, ++at, BAD_LIMIT));
    else isAscending = argv.is(at, 'asc');
    if (limit !== undefined && (limit < 1 || limit > SLOT_COUNT)) throw new CommandError(BAD_LIMIT);
  }
  return { metric, limit: limit ?? SLOT_COUNT, isAscending: isAscending ?? false };
}

function slotsInRange({ argv, node }: NodeCall): number[] {
  if (argv.count !== 5 || !argv.is(2, 'slotsrange')) throw subcommandSyntaxError(argv);
  const [start, end] = [slotAt(argv, 3), slotAt(argv, 4)];
  if (start > end) throw new CommandError(`ERR Start slot number ${start} is greater than end slot number ${end}`);
  return [...slotsIn(withinRanges(ownSlotsOf(node), [{ start, end }]))];
}

/** Of equal slots, the lower comes first. */
function firstInOrder(slots: readonly number[], { metric, limit, isAscending }: Order): number[] {
  const rows = slots.map((slot) => ({ slot, rank: isAscending ? metric.valueOf(slot) : -metric.valueOf(slot) }));
  rows.sort((a, b) => a.rank - b.rank);
  return rows.slice(0, limit).map(({ slot }) => slot);
}

/** Does `work` and then answers. Other clients are served between its slices, except in a transaction or a script. */
function answerAfter(
  call: NodeCall<Parts>,
  work: Iterator<void> | undefined,
  write: (reply: ReplyWriter) => void,
): void {
  const { env, lifecycle } = call.node;
  const { keyLoads } = call.parts;
  const isDone = (): boolean => {
    lifecycle.replica?.state.executor.expectWork(KEYS_PER_SLICE);
    return work?.next().done !== false;
  };
  let isOver = isDone();
  while (!isOver && call.isInTransaction) isOver = isDone();
  if (isOver) {
    write(call.reply);
    return;
  }
  if (keyLoads.measurements >= MAX_MEASUREMENTS)
    throw new CommandError(`TRYAGAIN ${MAX_MEASUREMENTS} clients are measuring slots already`);
  keyLoads.measurements++;
  const { protocol } = call.reply;
  const goOn = (): boolean => {
    env.turns.wake();
    return call.client.isClosing || isDone();
  };
  const answer = (isInTime: boolean): Buffer => {
    if (!isInTime) throw new CommandError('ERR The slots were not measured in time; ask for fewer');
    return rendered((reply) => write(Object.assign(reply, { protocol })));
  };
  const measured = env.turns.waitFor(goOn, MEASURING_TIMEOUT_MS).finally(() => keyLoads.measurements--);
  call.later(measured.then(answer));
}

function slotStats(call: NodeCall<Parts>): void {
  const { argv, node } = call;
  const state = node.lifecycle.replica?.state;
  const bytesBySlot = new Float64Array(SLOT_COUNT);
  const metrics = enabledMetrics(call, bytesBySlot);
  const order = argv.is(2, 'orderby') ? readOrder(argv, metrics) : undefined;
  const candidates = order ? [...slotsIn(ownSlotsOf(node))] : slotsInRange(call);
  state?.executor.expectWork(candidates.length * STEPS_PER_SLOT);
  // Only an order by size needs the size of slots that are not shown.
  const sizeOrder = order?.metric.needs === 'mem' ? order : undefined;
  const slots = order && !sizeOrder ? firstInOrder(candidates, order) : candidates;
  const showsSize = metrics.some(({ needs }) => needs === 'mem');
  const work = state && showsSize ? measureSlots(state.keyspace, rangesOf(slots), bytesBySlot) : undefined;
  answerAfter(call, work, (reply) => {
    const shown = sizeOrder ? firstInOrder(slots, sizeOrder) : slots;
    reply.array(shown.length);
    for (const slot of shown) {
      reply.array(2);
      reply.integer(slot);
      reply.map(metrics.length);
      for (const metric of metrics) {
        reply.bulkText(metric.name);
        reply.integer(metric.valueOf(slot));
      }
    }
  });
}

export const slotStatsCommands = nodeFamily<Parts>({ group: 'cluster', flags: ['loading', 'stale'] }, [
  {
    name: 'cluster|slot-stats',
    arity: -4,
    tips: ['nondeterministic_output', 'request_policy:all_shards'],
    summary: "Gives the keys of this group's slots, and if enabled their memory, time and traffic on this node.",
    run: slotStats,
  },
]);
