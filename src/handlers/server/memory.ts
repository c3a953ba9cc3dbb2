// The subcommands of `MEMORY` that are about the whole node. `MEMORY USAGE` is a data command.
import { type NodeCall, nodeFamily } from '../../dispatch/command.js';
import { dataLimitBytes } from '../../keyspace/data-limits.js';
import { humanBytes, memoryUse, ratioOf } from './memory-use.js';
import type { Readings } from './readings.js';

type Parts = { readings: Readings };

/** The share of a limit from which `MEMORY DOCTOR` speaks of it. */
const NEARLY_FULL = 0.9;
/** Less waste than this is not worth a word. */
const MIN_WASTED_BYTES = 64 * 1024 * 1024;
const WASTEFUL_RATIO = 1.5;

function stats({ parts, reply }: NodeCall<Parts>): void {
  const use = memoryUse(parts.readings);
  const { usedBytes, peakBytes, allocatedBytes, residentBytes, keyCount } = use;
  const double = (value: number) => () => reply.double(value);
  reply.value({
    'peak.allocated': peakBytes,
    'total.allocated': usedBytes,
    'replication.backlog': use.logCacheBytes,
    'clients.normal': use.clientBytes,
    'cluster.links': use.peerLinkBytes,
    'lua.caches': use.scriptBytes,
    'script.VMs': use.scriptEngineBytes + use.functionEngineBytes,
    'keys.count': keyCount,
    'keys.bytes-per-key': Math.floor(ratioOf(usedBytes, keyCount)),
    'dataset.bytes': usedBytes,
    'peak.percentage': double(100 * ratioOf(usedBytes, peakBytes)),
    'allocator.allocated': usedBytes,
    'allocator.active': allocatedBytes,
    'allocator-fragmentation.ratio': double(ratioOf(allocatedBytes, usedBytes)),
    'allocator-fragmentation.bytes': allocatedBytes - usedBytes,
    fragmentation: double(ratioOf(residentBytes, usedBytes)),
    'fragmentation.bytes': residentBytes - usedBytes,
  });
}

function findings(readings: Readings): string[] {
  const { env, clients, lifecycle } = readings;
  const { usedBytes, peakBytes, allocatedBytes } = memoryUse(readings);
  const nearLimit = (what: string, bytes: number, limitBytes: number, advice: string): string | false =>
    bytes >= NEARLY_FULL * limitBytes && `${what} ${humanBytes(bytes)} of ${humanBytes(limitBytes)}. ${advice}`;
  const exceedsUsed = (bytes: number): boolean =>
    bytes > WASTEFUL_RATIO * usedBytes && bytes - usedBytes > MIN_WASTED_BYTES;
  const { memory } = clients;
  const findClients = 'CLIENT LIST shows the share of each as tot-mem.';
  return [
    nearLimit(
      'Keys and values take',
      usedBytes,
      dataLimitBytes(env.settings, env.memory),
      'At that limit, writes are refused or keys are evicted. Add memory, or move slots to another group.',
    ),
    nearLimit(
      'On the JavaScript heap, keys and values take',
      lifecycle.replica?.state.keyspace.heapBytes ?? 0,
      env.memory.dataHeapBytes,
      'Give Node.js a larger heap with --max-old-space-size.',
    ),
    nearLimit('Clients hold', memory.usedBytes, memory.limitBytes, findClients),
    nearLimit('On the JavaScript heap, clients hold', memory.heapBytes, memory.heapLimitBytes, findClients),
    exceedsUsed(allocatedBytes) &&
      `There is ${humanBytes(allocatedBytes - usedBytes)} of free space among the keys. The node compacts it in the background.`,
    exceedsUsed(peakBytes) &&
      `Keys and values once took ${humanBytes(peakBytes)}, and now take ${humanBytes(usedBytes)}. If the process has not shrunk, MEMORY PURGE may help.`,
  ].filter((finding) => finding !== false);
}

function doctor({ parts, reply }: NodeCall<Parts>): void {
  const lines = findings(parts.readings).map((finding) => `* ${finding}\n`);
  reply.verbatim(lines.join('') || "Nothing is wrong with this node's memory.\n");
}

function allocatorStats({ parts, reply }: NodeCall<Parts>): void {
  const { usedBytes, allocatedBytes, residentBytes } = memoryUse(parts.readings);
  const areas = [{ name: 'keyspace', usedBytes, allocatedBytes }, ...parts.readings.run.process.heapSpaces()];
  const lines = areas.map((area) => `${area.name}: used ${area.usedBytes}, allocated ${area.allocatedBytes}\n`);
  reply.verbatim(`${lines.join('')}process: resident ${residentBytes}\n`);
}

export const nodeMemoryCommands = nodeFamily<Parts>(
  {
    group: 'server',
    flags: [],
    tips: ['nondeterministic_output', 'request_policy:all_shards', 'response_policy:special'],
  },
  [
    { name: 'memory|stats', arity: 2, summary: "Says what this node's memory is used for.", run: stats },
    { name: 'memory|doctor', arity: 2, summary: "Names what is wrong with this node's memory.", run: doctor },
    {
      name: 'memory|malloc-stats',
      arity: 2,
      summary: 'Gives the sizes of the keyspace and of each part of the JavaScript heap, as text.',
      run: allocatorStats,
    },
    {
      name: 'memory|purge',
      arity: 2,
      tips: ['request_policy:all_shards', 'response_policy:all_succeeded'],
      summary: 'Starts a full garbage collection, which gives the memory of deleted keys back.',
      run({ parts, reply }) {
        parts.readings.run.process.releaseMemory();
        reply.ok();
      },
    },
  ],
);
