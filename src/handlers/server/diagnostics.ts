// `SLOWLOG` and `MONITOR`.
import type { Rights } from '../../acl/rights.js';
import { integerAtLeast, subcommandSyntaxError } from '../../commands/arguments.js';
import { onlyOnClusterPort } from '../../dispatch/admit/standalone-refusals.js';
import { type NodeCall, nodeFamily, OK } from '../../dispatch/command.js';
import type { Monitors } from '../../dispatch/observe/monitors.js';
import type { SlowLog } from '../../dispatch/observe/slow-log.js';
import { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';

type Parts = { slowLog: SlowLog; monitors: Monitors };

const DEFAULT_ENTRIES = 10;

function entryCount({ argv }: NodeCall): number {
  if (argv.count === 2) return DEFAULT_ENTRIES;
  if (argv.count > 3) throw subcommandSyntaxError(argv);
  const count = integerAtLeast(argv, 2, -1, 'ERR count should be greater than or equal to -1');
  return count < 0 ? Infinity : count;
}

function listSlowCommands(call: NodeCall<Parts>): void {
  const { reply } = call;
  const entries = call.parts.slowLog.newest(entryCount(call));
  reply.array(entries.length);
  for (const { id, unixSeconds, durationUs, args, address, clientName } of entries) {
    reply.value([id, unixSeconds, durationUs, args, address, clientName]);
  }
}

function monitor({ client, node, parts, reply, isInTransaction, later }: NodeCall<Parts>): void {
  if (isInTransaction) throw new CommandError("ERR MONITOR isn't allowed for DENY BLOCKING client");
  // As in Redis, a second one has no reply.
  if (client.session.isMonitor) return;
  const request = Argv.of(['monitor']);
  const isAllowed = (rights: Rights): boolean => !rights.check(node.commands.resolve(request), request);
  if (client.isStandalone) {
    const answer = (obstacle: string | undefined): Buffer => {
      if (obstacle === undefined) return OK;
      throw new CommandError(onlyOnClusterPort("'monitor'", obstacle, node.env.settings));
    };
    later(parts.monitors.addForGroup(client, isAllowed, node.lifecycle.requireReplica()).then(answer));
  } else {
    parts.monitors.add(client, isAllowed);
    reply.ok();
  }
}

const ON_ALL_NODES = 'request_policy:all_nodes';

export const diagnosticCommands = nodeFamily<Parts>({ group: 'server', flags: ['admin', 'loading', 'stale'] }, [
  {
    name: 'slowlog|get',
    arity: -2,
    tips: [ON_ALL_NODES, 'nondeterministic_output'],
    summary: "Gives this node's latest slow commands: 10, or as many as asked for, or all with -1.",
    run: listSlowCommands,
  },
  {
    name: 'slowlog|len',
    arity: 2,
    tips: [ON_ALL_NODES, 'response_policy:agg_sum', 'nondeterministic_output'],
    summary: 'Counts the entries of the slow log.',
    run: ({ parts, reply }) => reply.integer(parts.slowLog.length),
  },
  {
    name: 'slowlog|reset',
    arity: 2,
    tips: [ON_ALL_NODES, 'response_policy:all_succeeded'],
    summary: 'Empties the slow log.',
    run({ parts, reply }) {
      parts.slowLog.clear();
      reply.ok();
    },
  },
  {
    name: 'monitor',
    arity: 1,
    flags: ['admin', 'noscript', 'loading', 'stale'],
    summary: 'Streams the commands that this node runs.',
    run: monitor,
  },
]);
