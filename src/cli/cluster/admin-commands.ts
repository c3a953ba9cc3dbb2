import { type Command, InvalidArgumentError } from 'commander';
import { MAX_MEMBERS } from '../../../raft/core/membership.js';
import type { Address } from '../../../shardgroups/address.js';
import { joinRanges, type SlotRange } from '../../../shardgroups/slots.js';
import { Admin, type AdminFlags } from '../../admin/admin-client.js';
import { carryOut, type Plan } from '../../admin/plan.js';
import { parseRange } from '../../admin/topology.js';
import { integerBetween } from '../program.js';
import { readInputLines } from './input-lines.js';
import { addressArgument, subcommand } from './subcommand.js';

const DEFAULT_TIMEOUT_SECONDS = 60;
const MAX_TIMEOUT_SECONDS = 86_400;
const MAX_WEIGHT = 1000;
const ANY_NODE = 'any node of the cluster, as host:port';
const GROUP = "the start of its id, or one of its nodes' addresses";

// Loaded when they run, so that `--help` and a node's start do not pay for them.
const definitions = () => import('../../admin/definitions/change-in-every-group.js');
const forming = () => import('../../admin/forming.js');
const members = () => import('../../admin/members.js');
const resharding = () => import('../../admin/resharding.js');

const addresses = (text: string, earlier: Address[] = []): Address[] => [...earlier, addressArgument(text)];

function slotList(text: string, earlier: SlotRange[] = []): SlotRange[] {
  const ranges = text.split(',').map((word) => {
    const range = parseRange(word);
    if (!range) throw new InvalidArgumentError('Expected slots from 0 to 16383, as in 0-99,200.');
    return range;
  });
  return joinRanges([...earlier, ...ranges]);
}

function weights(text: string, earlier: [string, number][] = []): [string, number][] {
  const [, group, weight] = /^(.+)=(.*)$/.exec(text) ?? [];
  if (group === undefined) throw new InvalidArgumentError('Expected GROUP=WEIGHT.');
  return [...earlier, [group, integerBetween(0, MAX_WEIGHT)(weight!)]];
}

/** An action that makes a plan and carries it out. The planner gets the subcommand's arguments, and then its flags. */
function planned<Args extends unknown[]>(load: () => Promise<(admin: Admin, ...args: Args) => Promise<Plan>>) {
  return async function (this: Command, ...args: Args): Promise<void> {
    const flags = this.opts<AdminFlags>();
    const admin = new Admin(flags);
    await carryOut(admin, await (await load())(admin, ...args), flags.dryRun ?? false);
  };
}

async function planSetUser(admin: Admin, node: Address, name: string, rules: string[], { stdin = false }) {
  return (await definitions()).planSetUser(admin, node, name, [...rules, ...(stdin ? await readInputLines() : [])]);
}

export function addAdminCommands(cluster: Command): void {
  const reading = (name: string, description: string, ...examples: string[]) =>
    subcommand(cluster, name, description, examples).option(
      '--timeout <seconds>',
      'give up after this long without progress',
      integerBetween(1, MAX_TIMEOUT_SECONDS),
      DEFAULT_TIMEOUT_SECONDS,
    );
  const changing = (name: string, description: string, ...examples: string[]) =>
    reading(name, description, ...examples).option('--dry-run', 'print the plan, and change nothing');

  changing('create', 'make a cluster of empty nodes', '127.0.0.1:5{1..3}0{1..3}', '127.0.0.1:500{1..5} --group-size 5')
    .argument('<nodes...>', 'the nodes as host:port, group after group', addresses)
    .option('--group-size <count>', 'the nodes in each group', integerBetween(1, MAX_MEMBERS), 3)
    .action(planned(async () => (await forming()).planCreate));

  reading('status', 'show the groups, their nodes and the moves in progress', '127.0.0.1:5101', '127.0.0.1:5101 --json')
    .argument('<node>', ANY_NODE, addressArgument)
    .action(async (node, flags) => (await import('../../admin/status.js')).showStatus(new Admin(flags), node));

  reading('check', 'exit with 1 unless every slot is served and every node is up', '127.0.0.1:5101 --wait')
    .argument('<node>', ANY_NODE, addressArgument)
    .option('--wait', 'give problems until --timeout to pass', false)
    .action(async (node, flags) => (await import('../../admin/check.js')).check(new Admin(flags), node, flags.wait));

  changing(
    'add-node',
    'add an empty node to a group, and wait until it has caught up',
    '127.0.0.1:5101 127.0.0.1:5104',
    '127.0.0.1:5101 127.0.0.1:5105 --non-voting',
  )
    .argument('<member>', 'any node of the group, as host:port', addressArgument)
    .argument('<new-node>', 'the node to add', addressArgument)
    .option('--non-voting', 'as a replica that never votes or leads', false)
    .action(planned(async () => (await members()).planAddNode));

  changing('remove-node', 'remove a node from its group, be it up or down', '127.0.0.1:5101 127.0.0.1:5104')
    .argument('<node>', 'any other node of the cluster, as host:port', addressArgument)
    .argument('<old-node>', 'the node to remove', addressArgument)
    .action(planned(async () => (await members()).planRemoveNode));

  changing('add-group', 'add a group of empty nodes, without slots', '127.0.0.1:5101 127.0.0.1:540{1..3}')
    .argument('<node>', ANY_NODE, addressArgument)
    .argument('<new-nodes...>', 'the nodes of the new group', addresses)
    .action(planned(async () => (await forming()).planAddGroup));

  changing(
    'remove-group',
    "move a group's slots to the others, and take it out of the cluster",
    '127.0.0.1:5101 127.0.0.1:5401',
    '127.0.0.1:5101 29f8c1d0 --dry-run',
  )
    .argument('<node>', 'a node of any other group, as host:port', addressArgument)
    .argument('<group>', `the group to remove: ${GROUP}`)
    .action(planned(async () => (await resharding()).planRemoveGroup));

  changing(
    'write-off',
    'give up a group that is gone for good, with its keys, and give its slots to the others',
    '127.0.0.1:5101 29f8c1d0 --dry-run',
    '127.0.0.1:5101 127.0.0.1:5401 --accept-data-loss',
  )
    .argument('<node>', 'a node of any other group, as host:port', addressArgument)
    .argument('<group>', `the group that is gone: ${GROUP}`)
    .option('--accept-data-loss', 'say that its keys may be lost', false)
    .action(planned(async () => (await import('../../admin/write-off.js')).planWriteOff));

  changing(
    'move',
    'move slots to a group, from wherever they are',
    '127.0.0.1:5101 --slots 0-99,200 --to 127.0.0.1:5201',
  )
    .argument('<node>', ANY_NODE, addressArgument)
    .requiredOption('--slots <ranges>', 'the slots, as in 0-99,200', slotList)
    .requiredOption('--to <group>', `the group that gets them: ${GROUP}`)
    .action(planned(async () => (await resharding()).planMove));

  changing(
    'rebalance',
    'spread the slots over the groups, moving as few as possible',
    '127.0.0.1:5101 --dry-run',
    '127.0.0.1:5101 --weight 29f8c1d0=2 --weight 127.0.0.1:5401=0',
  )
    .argument('<node>', ANY_NODE, addressArgument)
    .option('--weight <group=weight>', `a group's share, from 0 to ${MAX_WEIGHT}; the others have 1`, weights)
    .action(planned(async () => (await resharding()).planRebalance));

  changing('failover', 'make a node the leader of its group, by a hand-over', '127.0.0.1:5102', '127.0.0.1:5101 --away')
    .argument('<node>', 'the node that is to lead, as host:port', addressArgument)
    .option('--away', 'make any other node the leader instead', false)
    .action(planned(async () => (await members()).planFailover));

  changing(
    'set-user',
    'create or change a user in every group, by the rules of ACL SETUSER',
    "127.0.0.1:5101 orders on '>its-password' '~orders:*' +@all -@dangerous",
    '127.0.0.1:5101 default resetpass --stdin < new-password-rule.txt',
  )
    .argument('<node>', ANY_NODE, addressArgument)
    .argument('<name>', "the user's name")
    .argument('[rules...]', 'the rules; begin with `reset` to replace those that the user has')
    .option('--stdin', 'read further rules from standard input, one on each line', false)
    // A rule such as -@dangerous looks like an option.
    .allowUnknownOption()
    .action(planned(async () => planSetUser));

  changing('delete-user', 'delete a user in every group, which closes its connections', '127.0.0.1:5101 orders')
    .argument('<node>', ANY_NODE, addressArgument)
    .argument('<name>', "the user's name")
    .action(planned(async () => (await definitions()).planDeleteUser));

  changing('load-library', 'load or replace a library of functions in every group', '127.0.0.1:5101 orders.lua')
    .argument('<node>', ANY_NODE, addressArgument)
    .argument('<file>', 'the code, as for FUNCTION LOAD')
    .action(planned(async () => (await definitions()).planLoadLibrary));

  changing('delete-library', 'delete a library of functions in every group', '127.0.0.1:5101 orders')
    .argument('<node>', ANY_NODE, addressArgument)
    .argument('<name>', "the library's name")
    .action(planned(async () => (await definitions()).planDeleteLibrary));

  changing(
    'copy-definitions',
    'give every group the users and libraries of one, and delete its others',
    '127.0.0.1:5101',
  )
    .argument('<member>', 'any node of the group to copy from, as host:port', addressArgument)
    .action(planned(async () => (await definitions()).planCopyDefinitions));
}
