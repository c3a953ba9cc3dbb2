// The commands of `sentinel-port`. Each is a row of the node's own table, so users' rules and statistics hold for it,
// but some do another thing here. Whatever is not listed is unknown, as on Redis's Sentinel.
import type { Settings } from '../../../config/options.js';
import { helpCommands } from '../../commands/help.js';
import { CommandTable } from '../../commands/table.js';
import type { Command, NodeCall, NodeCommand } from '../../dispatch/command.js';
import { CommandError } from '../../protocol/errors.js';
import type { Sentinel } from '../../sentinel/sentinel.js';
import type { Readings } from '../server/readings.js';
import { sentinelInfo } from './info.js';

/** All that a client needs to find the master and follow it. With `sentinel-require-auth no` they need no login. */
const FOR_FINDING = /^(ping|role|p?(un)?subscribe|client\|(id|getname|setname|setinfo)|sentinel\|.*|auth|hello|quit)$/;
const ALSO_SERVED = /^(info|command(\|.*)?|client\|(info|list|reply|no-evict)|acl\|whoami)$/;
/** Redis's Sentinel takes these for itself. Here they would act on the node, or on the cluster's users. */
const ABOUT_THE_NODE = /^(shutdown|publish|acl\|.*|client\|.*)$/;

/** Clients listen to a handful of events. */
const MAX_SUBSCRIPTIONS_WITHOUT_LOGIN = 64;

function refuse({ name }: NodeCommand): never {
  throw new CommandError(
    `ERR '${name}' is not served on sentinel-port, which only says where the master is; send it to the cluster port`,
  );
}

function checkRoomOfStranger({ client, argv }: NodeCall): void {
  const { session, subscribed } = client;
  const count = (subscribed ? subscribed.channel.size + subscribed.pattern.size : 0) + argv.count - 1;
  if (!session.login && count > MAX_SUBSCRIPTIONS_WITHOUT_LOGIN)
    throw new CommandError(
      `ERR a client that has not logged in has ${MAX_SUBSCRIPTIONS_WITHOUT_LOGIN} subscriptions at most`,
    );
}

export function sentinelTable(
  all: CommandTable<Command>,
  { sentinel, readings }: { readonly sentinel: Sentinel; readonly readings: Readings },
  settings: Settings,
): CommandTable<Command> {
  const subscribing = (call: NodeCall, row: NodeCommand): void => {
    checkRoomOfStranger(call);
    row.run(call);
  };
  const replaced: Record<string, (call: NodeCall, row: NodeCommand) => void> = {
    info: (call) => sentinelInfo(call, sentinel, readings),
    role: ({ reply }) => reply.value(['sentinel', [settings.sentinelMasterName]]),
    subscribe: subscribing,
    psubscribe: subscribing,
  };
  const served = (row: NodeCommand): NodeCommand => {
    const isOpen = !settings.sentinelRequireAuth && FOR_FINDING.test(row.name) && !row.flags.includes('no_auth');
    const run = replaced[row.name];
    return {
      ...row,
      flags: isOpen && !row.flags.includes('admin') ? [...row.flags, 'no_auth'] : row.flags,
      // No client of another port hears these events, or can forge one.
      parts: row.group === 'pubsub' ? { ...(row.parts as object), subscriptions: sentinel.subscriptions } : row.parts,
      run: (call) => (run ? run(call, row) : row.run({ ...call, commands: table })),
    };
  };
  const rows = all.all.flatMap((row): NodeCommand[] => {
    if (row.kind !== 'node') return [];
    if (FOR_FINDING.test(row.name) || ALSO_SERVED.test(row.name)) return [served(row)];
    return ABOUT_THE_NODE.test(row.name) && !row.name.endsWith('|help') ? [{ ...row, run: () => refuse(row) }] : [];
  });
  const table = new CommandTable<Command>([...rows, ...helpCommands(rows)], settings.turnedOffCommands);
  return table;
}
