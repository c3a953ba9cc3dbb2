// `LATENCY`: the spikes that the latency monitor has seen, and the histograms of commands.
import type { Stats } from '../../commands/stats.js';
import { type NodeCall, nodeFamily } from '../../dispatch/command.js';
import type { LatencyEvent, LatencyMonitor, SpikeHistory } from '../../dispatch/observe/latency-monitor.js';
import { CommandError } from '../../protocol/errors.js';
import { positionsFrom } from '../arguments.js';

type Parts = { latency: LatencyMonitor; stats: Stats };

const MAX_NAMES = 1024;
const GRAPH_COLUMNS = 80;
const GRAPH_ROWS = 4;

const SLOW_DISK = "The log's disk is slow or shared. Writes wait for a majority's disks, so compare the other nodes.";

const ADVICE: Record<LatencyEvent, string> = {
  command: 'A slow command holds up every client of this node. SLOWLOG GET names them.',
  'fast-command':
    'These commands do little work, so the process was probably paused: by a busy or throttled CPU, by swapping, or by a garbage collection.',
  'aof-fsync-always': SLOW_DISK,
  'aof-write': SLOW_DISK,
  'aof-fsync': "The log's disk is slow or shared. With log-fsync no, clients wait for it in WAITAOF and COMMITAOF.",
  snapshot: 'This is the whole time of a snapshot. Clients are served meanwhile, with a share of the CPU and the disk.',
  'expire-cycle': 'Many keys, or keys with long names, expire at once. Spread their deadlines.',
  'eviction-cycle': 'The data is at maxmemory. Raise that, or move slots to another group.',
  'active-defrag-cycle': 'Memory was freed or compacted after many keys were deleted or moved. It ends by itself.',
};

function namesAfterSubcommand({ argv }: NodeCall): string[] {
  return positionsFrom(argv, 2, MAX_NAMES).map((position) => argv.keyword(position));
}

function historyNamed({ argv, parts }: NodeCall<Parts>): SpikeHistory | undefined {
  return [...parts.latency.events].find(([event]) => argv.is(2, event))?.[1];
}

function latest({ parts, reply }: NodeCall<Parts>): void {
  reply.value(
    Array.from(parts.latency.events, ([event, { spikes, longestMs }]) => {
      const { unixSeconds, durationMs } = spikes.at(-1)!;
      return [event, unixSeconds, durationMs, longestMs];
    }),
  );
}

function history(call: NodeCall<Parts>): void {
  call.reply.value(historyNamed(call)?.spikes.map(({ unixSeconds, durationMs }) => [unixSeconds, durationMs]) ?? []);
}

function reset(call: NodeCall<Parts>): void {
  const { events } = call.parts.latency;
  const names = namesAfterSubcommand(call);
  const chosen = [...events.keys()].filter((event) => names.length === 0 || names.includes(event));
  for (const event of chosen) events.delete(event);
  call.reply.integer(chosen.length);
}

function secondsSince({ node }: NodeCall, unixSeconds: number): number {
  return Math.max(0, Math.floor(node.env.clock.wallMs() / 1000) - unixSeconds);
}

/** One column for each of the latest spikes. */
function graph(call: NodeCall<Parts>): void {
  const found = historyNamed(call);
  if (!found) throw new CommandError(`ERR No samples available for event '${call.argv.excerpt(2)}'`);
  const spikes = found.spikes.slice(-GRAPH_COLUMNS);
  const durations = spikes.map(({ durationMs }) => durationMs);
  const [high, low] = [Math.max(...durations), Math.min(...durations)];
  const rows = Array.from({ length: GRAPH_ROWS }, (_, row) =>
    durations.map((ms) => (ms * GRAPH_ROWS > high * (GRAPH_ROWS - 1 - row) ? '#' : ' ')).join(''),
  );
  const [oldest, newest] = [spikes[0]!, spikes.at(-1)!].map(({ unixSeconds }) => secondsSince(call, unixSeconds));
  const title = `${call.argv.keyword(2)} - high ${high} ms, low ${low} ms (all time high ${found.longestMs} ms)`;
  const lines = [title, '-'.repeat(GRAPH_COLUMNS), ...rows, `from ${oldest} s ago to ${newest} s ago`];
  call.reply.verbatim(`${lines.join('\n')}\n`);
}

function doctor(call: NodeCall<Parts>): void {
  const { events, isOn } = call.parts.latency;
  const findings = Array.from(events, ([event, { spikes, longestMs }]) => {
    const averageMs = Math.round(spikes.reduce((sum, { durationMs }) => sum + durationMs, 0) / spikes.length);
    const age = secondsSince(call, spikes.at(-1)!.unixSeconds);
    const figures = `average ${averageMs} ms, worst ${longestMs} ms, latest ${age} s ago`;
    return `${event}: ${spikes.length} latency spikes (${figures}).\n  ${ADVICE[event]}\n`;
  });
  const state = isOn
    ? `${events.size > 0 ? 'These' : 'No'} events took ${call.node.env.settings.latencyMonitorThresholdMs} ms or longer.`
    : 'The latency monitor is off. CONFIG SET latency-monitor-threshold <milliseconds> turns it on.';
  call.reply.verbatim([`${state}\n`, ...findings].join('\n'));
}

/** The name of a container stands for its subcommands. */
function histograms(call: NodeCall<Parts>): void {
  const { parts, reply } = call;
  const names = new Set(namesAfterSubcommand(call));
  const chosen = [...parts.stats.commands]
    .filter(([name]) => names.size === 0 || names.has(name) || names.has(name.split('|')[0]!))
    .map(([name, { histogram }]) => ({ name, buckets: histogram.cumulative() }))
    .filter(({ buckets }) => buckets.length > 0);
  reply.map(chosen.length);
  for (const { name, buckets } of chosen) {
    reply.bulkText(name);
    reply.value({
      calls: buckets.at(-1)![1],
      histogram_usec() {
        reply.map(buckets.length);
        for (const number of buckets.flat()) reply.integer(number);
      },
    });
  }
}

export const latencyCommands = nodeFamily<Parts>(
  {
    group: 'server',
    flags: ['admin', 'noscript', 'loading', 'stale'],
    tips: ['nondeterministic_output', 'request_policy:all_nodes', 'response_policy:special'],
  },
  [
    { name: 'latency|latest', arity: 2, summary: "Gives each event's latest and longest spike.", run: latest },
    { name: 'latency|history', arity: 3, summary: "Gives the times and durations of an event's spikes.", run: history },
    { name: 'latency|graph', arity: 3, summary: "Draws an event's spikes as text.", run: graph },
    { name: 'latency|doctor', arity: 2, summary: 'Sums up the spikes, with their likely causes.', run: doctor },
    {
      name: 'latency|reset',
      arity: -2,
      tips: ['request_policy:all_nodes', 'response_policy:agg_sum'],
      summary: 'Forgets the spikes of the named events, or of all. Returns how many had any.',
      run: reset,
    },
    {
      name: 'latency|histogram',
      arity: -2,
      summary: 'Gives the distribution of the running times of the named commands, or of all.',
      run: histograms,
    },
  ],
);
