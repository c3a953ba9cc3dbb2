import { randomBytes } from 'node:crypto';
import type { Settings } from '../../../config/options.js';
import { canBeEnforced, userNameAt } from '../../acl/login.js';
import { Rights } from '../../acl/rights.js';
import { describeSelector, describeUser, flagsOf, hasBlank, withRules } from '../../acl/rules.js';
import { MAX_RULES, MAX_USERS, MAX_WORD_BYTES, newUser, type User, type UserChange } from '../../acl/users.js';
import { subcommandSyntaxError } from '../../commands/arguments.js';
import { ACL_CATEGORIES, acceptsArgumentCount, aclCategories } from '../../commands/definition.js';
import type { Guard } from '../../dispatch/admit/guard.js';
import { type NodeCall, type NodeCommand, type NodeContext, nodeFamily, OK, rendered } from '../../dispatch/command.js';
import { DEFAULT_NAME } from '../../net/credentials.js';
import { randomHex } from '../../net/environment.js';
import { Argv } from '../../protocol/argv.js';
import { CommandError, wrongArity } from '../../protocol/errors.js';
import type { Replica } from '../../replication/replica.js';
import { argumentsFrom, positionsFrom } from '../arguments.js';
import { type Plan, runForwarded } from '../forwarded.js';

type Parts = { guard: Guard };

const SERIAL_DIGITS = 16;
const MAX_PASSWORD_BITS = 4096;
const MAX_RULE_BYTES = 16 * 1024;
const NEEDS_SECRET =
  'ERR Set cluster-password on every node before limiting the default user, or anyone could still speak as a node';
const SAME_SECRET =
  'ERR Make cluster-password differ from requirepass before limiting the default user, or its clients could speak as a node';

function checkDefaultUser(user: User, settings: Settings): void {
  if (!canBeEnforced(user, settings))
    throw new CommandError(settings.clusterPassword === '' ? NEEDS_SECRET : SAME_SECRET);
}

/** The next change builds on this one at once. Connections are judged by it only once it has committed. */
function change({ batcher, state }: Replica, userChange: UserChange): void {
  state.users.withhold(userChange, batcher.ticket());
  batcher.change(userChange);
}

/** Checks the arguments, and returns what the working leader is to do. */
type Prepare = (argv: Argv, node: NodeContext) => (replica: Replica) => Buffer;

function prepareSetUser(argv: Argv, { commands, env }: NodeContext): ReturnType<Prepare> {
  const name = userNameAt(argv, 2);
  if (hasBlank(name)) throw new CommandError("ERR Usernames can't contain spaces or null characters");
  if (name.length > MAX_WORD_BYTES) throw new CommandError(`ERR A user's name has ${MAX_WORD_BYTES} bytes at most`);
  const rules = argumentsFrom(argv, 3, MAX_RULES, MAX_RULE_BYTES).map((rule) => rule.toString('latin1'));
  return (replica) => {
    const { users } = replica.state;
    const old = users.get(name);
    if (!old && users.size >= MAX_USERS) throw new CommandError(`ERR A shardgroup has ${MAX_USERS} users at most`);
    const user = withRules(old ?? newUser(name, randomHex(env.random, SERIAL_DIGITS)), rules, commands);
    if (name === DEFAULT_NAME) checkDefaultUser(user, env.settings);
    change(replica, user);
    return OK;
  };
}

function prepareDeleteUsers(argv: Argv): ReturnType<Prepare> {
  const wanted = new Set(positionsFrom(argv, 2, MAX_USERS).map((position) => userNameAt(argv, position)));
  if (wanted.has(DEFAULT_NAME)) throw new CommandError("ERR The 'default' user cannot be removed");
  return (replica) => {
    const names = [...wanted].filter((name) => replica.state.users.get(name));
    if (names.length > 0) change(replica, { type: 'drop-users', names });
    return rendered((reply) => reply.integer(names.length));
  };
}

/** A follower answers once it has the change too, so that the next `AUTH` there finds it. */
function changing(
  prepare: Prepare,
): Pick<NodeCommand, 'plan' | 'run' | 'runInTransaction' | 'flags' | 'tips' | 'traits'> {
  const plan: Plan = (argv, node) => {
    const action = prepare(argv, node);
    return ({ replica }) => replica.batcher.asLeader(() => action(replica));
  };
  const onceHere = async ({ lifecycle }: NodeContext, work: Promise<Buffer>): Promise<Buffer> => {
    const reply = await work;
    await lifecycle.replica?.catchUp();
    return reply;
  };
  return {
    plan,
    runInTransaction: ({ group }, argv, node) => prepare(argv, node)(group.replica),
    traits: ['changes-users'],
    flags: ['admin', 'noscript', 'loading', 'stale', 'no_multi'],
    tips: ['request_policy:all_nodes', 'response_policy:all_succeeded'],
    run: (call) => runForwarded({ ...call, later: (work) => call.later(onceHere(call.node, work)) }, plan, call.argv),
  };
}

function getUser({ argv, parts: { guard }, reply }: NodeCall<Parts>): void {
  const user = guard.userNamed(userNameAt(argv, 2));
  if (!user) {
    reply.nil();
    return;
  }
  const [root, ...others] = user.selectors;
  reply.value({
    flags() {
      reply.set(flagsOf(user).length);
      for (const flag of flagsOf(user)) reply.bulkText(flag);
    },
    passwords: user.hashes,
    ...describeSelector(root!),
    selectors: others.map(describeSelector),
  });
}

function listing(describe: (user: User) => string): (call: NodeCall<Parts>) => void {
  return ({ parts, reply }) => reply.value(parts.guard.allUsers.map(describe));
}

function hasOptionalArgument({ argv }: NodeCall): boolean {
  if (argv.count <= 3) return argv.count === 3;
  throw subcommandSyntaxError(argv);
}

function categories(call: NodeCall): void {
  const { argv, node, reply } = call;
  if (!hasOptionalArgument(call)) {
    reply.value(ACL_CATEGORIES);
    return;
  }
  const category = ACL_CATEGORIES.find((name) => argv.is(2, name));
  if (!category) throw new CommandError(`ERR Unknown category '${argv.excerpt(2)}'`);
  reply.value(node.commands.all.filter((command) => aclCategories(command).includes(category)).map(({ name }) => name));
}

function generatePassword(call: NodeCall): void {
  const bits = hasOptionalArgument(call) ? call.argv.integer(2) : 256;
  if (bits <= 0 || bits > MAX_PASSWORD_BITS) {
    throw new CommandError(
      `ERR ACL GENPASS argument must be the number of bits for the output password, a positive number up to ${MAX_PASSWORD_BITS}`,
    );
  }
  const digits = randomBytes(Math.ceil(bits / 8)).toString('hex');
  call.reply.bulkText(digits.slice(0, Math.ceil(bits / 4)));
}

function log(call: NodeCall<Parts>): void {
  const { argv, node, parts, reply } = call;
  const { denials } = parts.guard;
  if (hasOptionalArgument(call) && argv.is(2, 'reset')) {
    denials.entries = [];
    reply.ok();
    return;
  }
  const entries = denials.entries.slice(0, argv.count === 3 ? Math.max(0, argv.integer(2)) : 10);
  reply.array(entries.length);
  for (const { count, reason, context, object, userName, atMs, clientInfo, ...entry } of entries) {
    reply.value({
      count,
      reason,
      context,
      object,
      username: userName,
      'age-seconds': () => reply.double(Math.floor(node.env.clock.monotonicMs() - atMs) / 1000),
      'client-info': clientInfo,
      'entry-id': entry.id,
      'timestamp-created': entry.createdUnixMs,
      'timestamp-last-updated': entry.updatedUnixMs,
    });
  }
}

function dryRun({ argv, node, parts, reply }: NodeCall<Parts>): void {
  const user = parts.guard.userNamed(userNameAt(argv, 2));
  if (!user) throw new CommandError(`ERR User '${argv.excerpt(2)}' not found`);
  const request = Argv.of(Array.from({ length: argv.count - 3 }, (_, i) => argv.bytes(i + 3)));
  const command = node.commands.find(request);
  if (!command) throw new CommandError(`ERR Command '${argv.excerpt(3)}' not found`);
  if (!acceptsArgumentCount(command, request.count)) throw wrongArity(command.name);
  const denial = Rights.of(user).check(command, request, node.lifecycle.replica?.state.executor);
  if (!denial) reply.ok();
  else if (denial.reason === 'command')
    reply.bulkText(`This user has no permissions to run the '${denial.commandName ?? command.name}' command`);
  else
    reply.bulkText(`This user has no permissions to access the '${request.excerpt(denial.position)}' ${denial.reason}`);
}

function noFile(): never {
  throw new CommandError("ERR There is no ACL file: users are kept in the shardgroup's log");
}

const FOR_ANYONE = { flags: ['noscript', 'loading', 'stale'] } as const;

// biome-ignore format: a table reads best with one command a row
export const aclCommands = nodeFamily<Parts>({ group: 'server', flags: ['admin', 'noscript', 'loading', 'stale'] }, [
  { ...changing(prepareSetUser), name: 'acl|setuser', arity: -3, summary: 'Creates or changes a user of the shardgroup.' },
  { ...changing(prepareDeleteUsers), name: 'acl|deluser', arity: -3, summary: 'Removes users, and closes their connections.' },
  { name: 'acl|getuser', arity: 3, run: getUser, summary: "Gives a user's rules." },
  { name: 'acl|list', arity: 2, run: listing(describeUser), summary: 'Lists the users with their rules.' },
  { name: 'acl|users', arity: 2, run: listing(({ name }) => name), summary: "Lists the users' names." },
  { name: 'acl|log', arity: -2, run: log, summary: "Lists this node's recent refusals, or forgets them." },
  { name: 'acl|dryrun', arity: -4, run: dryRun, summary: 'Says whether a user may run a command.' },
  { name: 'acl|save', arity: 2, run: noFile, summary: 'Is refused, since users are kept in the log.' },
  { name: 'acl|load', arity: 2, run: noFile, summary: 'Is refused, since users are kept in the log.' },
  { ...FOR_ANYONE, name: 'acl|cat', arity: -2, run: categories, summary: 'Lists the categories, or the commands of one.' },
  { ...FOR_ANYONE, name: 'acl|genpass', arity: -2, run: generatePassword, summary: 'Makes a random password.' },
  { ...FOR_ANYONE, name: 'acl|whoami', traits: ['describes-node'], arity: 2, summary: "Gives the connection's user.",
    run: ({ client, reply }) => reply.bulkText(client.session.userName) },
]);
