// `MIGRATE`, which sends some keys of one slot to another group, or starts an atomic move of whole slots.
import { MAX_DATABASES } from '../../../shardgroups/databases.js';
import { MAX_TRANSFERRED_KEYS } from '../../../shardgroups/moves/records.js';
import { keySlot } from '../../../shardgroups/slots.js';
import { groupLedFrom } from '../../cluster/moves/targets.js';
import { databaseAt } from '../../commands/data/database.js';
import { keyAt } from '../../commands/definition.js';
import { type LeaderAction, type NodeCall, type NodeContext, nodeFamily, OK } from '../../dispatch/command.js';
import { NO_SECRET, type Request } from '../../net/credentials.js';
import { callNode } from '../../net/remote-node.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { requireOwnTopology, requireSharding } from '../administration.js';
import { hostAndPortAt, movedKeyAt, positionsFrom } from '../arguments.js';
import { slotRangesAt, slotsAt } from '../cluster/slot-arguments.js';
import { runForwarded } from '../forwarded.js';

const DATABASE = 4;
const FIRST_OPTION = 6;
/** Redis's, for a timeout of 0 or less. */
const DEFAULT_TIMEOUT_MS = 1000;
const MAX_TIMEOUT_MS = 2 ** 31 - 1;
const NO_KEY = Buffer.from('+NOKEY\r\n');

interface Options {
  copies: boolean;
  replaces: boolean;
  login: Request | undefined;
  /** The word that starts a list of keys or slots, and where that list begins. */
  list: { readonly kind: string; readonly from: number } | undefined;
}

function readOptions(argv: Argv): Options {
  const options: Options = { copies: false, replaces: false, login: undefined, list: undefined };
  for (let i = FIRST_OPTION; i < argv.count && !options.list; i++) {
    const word = argv.keyword(i);
    const loginWords = word === 'auth' ? 1 : word === 'auth2' ? 2 : 0;
    if (word === 'copy') options.copies = true;
    else if (word === 'replace') options.replaces = true;
    else if (word === 'keys' || word === 'slots' || word === 'slotsrange') options.list = { kind: word, from: i + 1 };
    else if (loginWords === 0 || i + loginWords >= argv.count) throw new CommandError(SYNTAX_ERROR);
    else options.login = ['AUTH', ...Array.from({ length: loginWords }, () => Buffer.from(argv.bytes(++i)))];
  }
  if (options.list && argv.length(3) > 0) {
    throw new CommandError(
      `ERR When using MIGRATE ${options.list.kind.toUpperCase()} option, the key argument must be set to the empty string`,
    );
  }
  return options;
}

/** The data travels with the cluster's own credentials, but the target must accept the caller's too. */
async function logIn({ env }: NodeContext, address: string, login: Request | undefined): Promise<void> {
  if (!login) return;
  const outcome = await callNode(address, { ...env, settings: NO_SECRET }, login, env.settings.connectionTimeoutMs);
  if (outcome.kind === 'lost') throw new CommandError(`IOERR ${outcome.message}`);
  if (outcome.kind === 'error') throw new CommandError(`ERR Target instance replied with error: ${outcome.message}`);
}

function planMigrate(argv: Argv, node: NodeContext): LeaderAction {
  const { copies, replaces, login, list } = readOptions(argv);
  // RedisRaft's form leaves all five arguments empty, and means the group that is importing the keys' slot.
  const isImplied = list?.kind === 'keys' && [1, 2, 5].every((position) => argv.length(position) === 0) && !login;
  const timeoutMs = isImplied ? node.env.settings.connectionTimeoutMs : Math.min(argv.integer(5), MAX_TIMEOUT_MS);
  const database = isImplied && argv.length(DATABASE) === 0 ? 0 : databaseAt(argv, DATABASE, MAX_DATABASES);
  const address = isImplied ? undefined : hostAndPortAt(argv, 1);
  requireSharding(node);

  if (list && list.kind !== 'keys') {
    requireOwnTopology(node);
    if (database !== 0) throw new CommandError('ERR Slots move with all their databases, so the database must be 0');
    if (copies) throw new CommandError('ERR Slots are moved, and cannot be copied');
    const ranges = (list.kind === 'slots' ? slotsAt : slotRangesAt)(argv, list.from, argv.count);
    return async ({ gossip, migrations }) => {
      const targetId = await groupLedFrom(gossip, address!, node.env, login);
      await logIn(node, address!, login);
      await migrations.begin([{ targetId, ranges, replaces }], timeoutMs);
      return OK;
    };
  }

  const positions = list ? positionsFrom(argv, list.from, MAX_TRANSFERRED_KEYS) : [3];
  const keys = positions.map((position) => movedKeyAt(argv, position));
  const [slot, ...otherSlots] = new Set(keys.map((key) => keySlot(key, 0, key.length)));
  if (otherSlots.length > 0) throw new CommandError("CROSSSLOT Keys in request don't hash to the same slot");
  const keyTimeoutMs = timeoutMs > 0 ? timeoutMs : DEFAULT_TIMEOUT_MS;
  return async ({ gossip, migrations }) => {
    const targetId = address && (await groupLedFrom(gossip, address, node.env, login));
    if (address) await logIn(node, address, login);
    if (slot === undefined) return NO_KEY;
    const request = { slot, database, keys, targetId, copies, replaces, timeoutMs: keyTimeoutMs };
    return (await migrations.exportKeys(request)) ? OK : NO_KEY;
  };
}

/** Keys keep their database. So the request names theirs, which is all that a leader learns if it is forwarded. */
function migrate(call: NodeCall): void {
  const { argv } = call;
  const { database } = call.client.session;
  const named = argv.length(DATABASE) === 0 ? 0 : argv.integer(DATABASE);
  if (named !== database && firstKey(argv) !== undefined)
    throw new CommandError(
      `ERR Keys keep their database in a cluster, so the destination must be the selected one, ${database}`,
    );
  runForwarded(call, planMigrate, argv);
}

const KEY_FLAGS = ['RW', 'access', 'delete'] as const;

function firstKey(argv: Argv): number | undefined {
  try {
    const { list } = readOptions(argv);
    return list ? (list.kind === 'keys' ? list.from : undefined) : 3;
  } catch (error) {
    if (error instanceof CommandError) return undefined;
    throw error;
  }
}

function lastKey(argv: Argv): number {
  return firstKey(argv) === 3 ? 3 : argv.count - 1;
}

export const migrateCommands = nodeFamily({ group: 'generic', flags: ['write', 'no_multi'] }, [
  {
    name: 'migrate',
    arity: -FIRST_OPTION,
    categories: ['dangerous'],
    keys: [{ ...keyAt(3, ...KEY_FLAGS), search: { kind: 'unknown', find: firstKey, findLast: lastKey } }],
    summary:
      'Sends keys to the group that is importing their slot, or with SLOTS or SLOTSRANGE starts a move of slots.',
    plan: planMigrate,
    run: migrate,
  },
]);
