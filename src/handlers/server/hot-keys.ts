// `HOTKEYS`, which finds the keys that take the most of this node's time or traffic.
import { rangesOf, SLOT_COUNT, type SlotRange } from '../../../shardgroups/slots.js';
import { int64At } from '../../commands/arguments.js';
import { type NodeCall, nodeFamily } from '../../dispatch/command.js';
import type { HeaviestKeys } from '../../dispatch/observe/heaviest-keys.js';
import { type HotKeysRequest, HotKeysRun } from '../../dispatch/observe/hot-keys.js';
import type { KeyLoads } from '../../dispatch/observe/key-loads.js';
import type { ProcessFacts } from '../../net/host.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { ownSlotsOf, slotAt } from '../cluster/slot-arguments.js';

type Parts = { keyLoads: KeyLoads; readings: { readonly run: { readonly process: ProcessFacts } } };

const DEFAULT_COUNT = 10;
const MAX_COUNT = 64;
const MAX_DURATION_SECONDS = 1_000_000;
const MAX_SAMPLE_RATIO = 2 ** 31 - 1;
const METRICS = ['cpu', 'net'];

function positiveAt(argv: Argv, position: number, max: number, error: string): number {
  const value = int64At(argv, position, error);
  if (value < 1 || value > max) throw new CommandError(error);
  return Number(value);
}

function readMetrics(argv: Argv): string[] {
  if (argv.count < 4 || !argv.is(2, 'metrics')) throw new CommandError('ERR METRICS parameter is required');
  const count = positiveAt(argv, 3, METRICS.length, `ERR METRICS count must be > 0 and <= ${METRICS.length}`);
  if (4 + count > argv.count)
    throw new CommandError('ERR METRICS count does not match number of metric types provided');
  const names = Array.from({ length: count }, (_, i) => argv.keyword(4 + i));
  if (!names.every((name) => METRICS.includes(name)))
    throw new CommandError('ERR METRICS no valid metrics passed. Supported: CPU|NET');
  if (names[0] === names[1]) throw new CommandError(`ERR METRICS ${names[0]!.toUpperCase()} defined more than once!`);
  return names;
}

/** `position` is that of their count. */
function readSlots({ argv, client, node }: NodeCall, position: number): Set<number> {
  if (client.isStandalone) throw new CommandError('ERR SLOTS parameter cannot be used in non-cluster mode');
  const count = positiveAt(argv, position, SLOT_COUNT, `ERR SLOTS count must be between 1 and ${SLOT_COUNT}`);
  if (position + count >= argv.count) throw new CommandError('ERR not enough slot numbers provided');
  const slots = new Set<number>();
  for (let i = 1; i <= count; i++) {
    const slot = slotAt(argv, position + i);
    if (node.lifecycle.replica?.state.topology.ownerOf(slot) !== 'ours')
      throw new CommandError(`ERR slot ${slot} not handled by this node`);
    if (slots.has(slot)) throw new CommandError('ERR duplicate slot number');
    slots.add(slot);
  }
  return slots;
}

function readRequest(call: NodeCall): HotKeysRequest {
  const { argv } = call;
  const metrics = readMetrics(argv);
  let [count, seconds, sampleRatio] = [DEFAULT_COUNT, Infinity, 1];
  let slots: SlotRange[] | undefined;
  for (let at = 4 + metrics.length; at < argv.count; at += 2) {
    if (at + 1 === argv.count) throw new CommandError(SYNTAX_ERROR);
    const upTo = (max: number, error = `ERR ${argv.keyword(at).toUpperCase()} must be between 1 and ${max}`): number =>
      positiveAt(argv, at + 1, max, error);
    if (argv.is(at, 'count')) count = upTo(MAX_COUNT);
    else if (argv.is(at, 'duration')) seconds = upTo(MAX_DURATION_SECONDS);
    else if (argv.is(at, 'sample')) sampleRatio = upTo(MAX_SAMPLE_RATIO, 'ERR SAMPLE ratio must be positive');
    else if (!argv.is(at, 'slots')) throw new CommandError(SYNTAX_ERROR);
    else if (slots) throw new CommandError('ERR SLOTS parameter already specified');
    else {
      const named = readSlots(call, at + 1);
      slots = rangesOf(named);
      at += named.size;
    }
  }
  const [tracksTime, tracksBytes] = [metrics.includes('cpu'), metrics.includes('net')];
  return { tracksTime, tracksBytes, count, durationMs: 1000 * seconds, sampleRatio, slots };
}

function start(call: NodeCall<Parts>): void {
  const { keyLoads, readings } = call.parts;
  if (keyLoads.hotKeys?.isActive) throw new CommandError('ERR hotkey tracking session already in progress');
  keyLoads.hotKeys = new HotKeysRun(readRequest(call), call.node.env, readings.run.process);
  call.reply.ok();
}

function stop({ parts: { keyLoads }, reply }: NodeCall<Parts>): void {
  if (keyLoads.hotKeys?.isActive) reply.ok();
  else reply.nil();
  keyLoads.hotKeys?.stop();
}

function reset({ parts: { keyLoads }, reply }: NodeCall<Parts>): void {
  if (keyLoads.hotKeys?.isActive)
    throw new CommandError('ERR hotkey tracking session in progress, stop tracking first');
  keyLoads.hotKeys = undefined;
  reply.ok();
}

function report({ node, parts, reply }: NodeCall<Parts>): void {
  const run = parts.keyLoads.hotKeys;
  if (!run) {
    reply.nil();
    return;
  }
  const { tracksTime, tracksBytes, count, sampleRatio, slots } = run.request;
  const { all, selected, sampled } = run.loads;
  const { elapsedMs, userMs, systemMs } = run.spent;
  const samplesSlots = slots !== undefined && sampleRatio > 1;
  const top = (keys: HeaviestKeys) => keys.top(count).flatMap(([key, weight]) => [key, Math.round(weight)]);
  const fields = {
    'tracking-active': Number(run.isActive),
    'sample-ratio': sampleRatio,
    'selected-slots': (slots ?? ownSlotsOf(node)).map(({ start, end }) => (start === end ? [start] : [start, end])),
    ...(samplesSlots && { 'sampled-commands-selected-slots-us': Math.round(sampled.durationUs) }),
    ...(slots && { 'all-commands-selected-slots-us': Math.round(selected.durationUs) }),
    'all-commands-all-slots-us': Math.round(all.durationUs),
    ...(samplesSlots && { 'net-bytes-sampled-commands-selected-slots': sampled.bytes }),
    ...(slots && { 'net-bytes-all-commands-selected-slots': selected.bytes }),
    'net-bytes-all-commands-all-slots': all.bytes,
    'collection-start-time-unix-ms': Math.floor(run.startedAtWallMs),
    'collection-duration-ms': Math.floor(elapsedMs),
    ...(tracksTime && { 'total-cpu-time-user-ms': Math.floor(userMs), 'total-cpu-time-sys-ms': Math.floor(systemMs) }),
    ...(tracksBytes && { 'total-net-bytes': sampled.bytes }),
    ...(tracksTime && { 'by-cpu-time-us': top(run.byTime) }),
    ...(tracksBytes && { 'by-net-bytes': top(run.byBytes) }),
  };
  reply.value([fields]);
}

export const hotKeyCommands = nodeFamily<Parts>(
  { group: 'server', flags: ['admin', 'noscript'], tips: ['request_policy:special'] },
  [
    {
      name: 'hotkeys|start',
      arity: -2,
      summary: "Starts to look for the keys that take the most of this node's time or traffic.",
      run: start,
    },
    { name: 'hotkeys|stop', arity: 2, summary: 'Stops looking for hot keys, and keeps the result.', run: stop },
    {
      name: 'hotkeys|get',
      arity: 2,
      tips: ['nondeterministic_output', 'request_policy:special', 'response_policy:special'],
      summary: 'Gives the hot keys that were found so far.',
      run: report,
    },
    { name: 'hotkeys|reset', arity: 2, summary: 'Forgets the hot keys, once the search has stopped.', run: reset },
  ],
);
