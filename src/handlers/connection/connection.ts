// The commands that open, test and reset a connection, such as `HELLO`, `AUTH` and `PING`. `CLIENT` is in client.ts.

import { DATABASES_LEVEL, OTHER_DATABASE } from '../../../shardgroups/databases.js';
import { FIRST_FEATURE_LEVEL, levelRefusal } from '../../../shardgroups/feature-level.js';
import { credentialsIn } from '../../acl/login.js';
import { int64At } from '../../commands/arguments.js';
import { databaseAt } from '../../commands/data/database.js';
import type { Guard } from '../../dispatch/admit/guard.js';
import { type NodeCall, nodeFamily } from '../../dispatch/command.js';
import { isClusterLogin } from '../../net/credentials.js';
import { CommandError, SYNTAX_ERROR, wrongArity } from '../../protocol/errors.js';
import { REDIS_VERSION } from '../../protocol/version.js';
import type { Subscriptions } from '../../pubsub/subscriptions.js';
import { isOnReplicaPort } from '../sentinel/replica-port.js';
import { isReplica } from '../server/info-replication.js';
import { clientNameAt } from './client.js';

type Parts = { guard: Guard; subscriptions: Subscriptions };

const HELLO_NEEDS_AUTH =
  'NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time';

function hello({ argv, reply, client, node, parts }: NodeCall<Parts>): void {
  const { session } = client;
  const protocol =
    argv.count > 1 ? int64At(argv, 1, 'ERR Protocol version is not an integer or out of range') : session.protocol;
  if (protocol !== 2 && protocol !== 3) throw new CommandError('NOPROTO unsupported protocol version');
  let { name } = session;
  for (let i = 2; i < argv.count; i++) {
    if (argv.is(i, 'auth') && i + 2 < argv.count) {
      i += 2;
    } else if (argv.is(i, 'setname') && i + 1 < argv.count) {
      name = clientNameAt(argv, ++i);
    } else {
      throw new CommandError(`ERR Syntax error in HELLO option '${argv.excerpt(i)}'`);
    }
  }
  const credentials = credentialsIn({ name: 'hello' }, argv);
  if (credentials) parts.guard.authenticate(client, credentials);
  const isSentinel = client.portKind === 'sentinel';
  if (!session.login && !(isSentinel && !node.env.settings.sentinelRequireAuth))
    throw new CommandError(HELLO_NEEDS_AUTH);
  session.name = name;
  session.protocol = reply.protocol = protocol;
  const follows = client.portKind === 'cluster' ? isReplica(node.lifecycle.replica) : isOnReplicaPort(client, node.env);
  reply.value({
    server: 'redis',
    version: REDIS_VERSION,
    proto: protocol,
    id: client.id,
    mode: client.portKind,
    ...(!isSentinel && { role: follows ? 'replica' : 'master' }),
    modules: [],
  });
}

function auth({ argv, reply, client, node: { env }, parts: { guard } }: NodeCall<Parts>): void {
  if (argv.count > 3) throw new CommandError(SYNTAX_ERROR);
  const credentials = credentialsIn({ name: 'auth' }, argv)!;
  const isNeedless = guard.userNamed(credentials.name)?.takesAnyPassword && !isClusterLogin(credentials, env.settings);
  if (argv.count === 2 && isNeedless) {
    throw new CommandError(
      'ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?',
    );
  }
  guard.authenticate(client, credentials);
  reply.ok();
}

/** A node that has yet to learn its group's level lets it pass. The leader checks that again for each command. */
function select({ argv, reply, client, node }: NodeCall): void {
  const database = databaseAt(argv, 1, node.env.settings.databases);
  const { replica } = node.lifecycle;
  const knowsLevel = replica?.knowsTopology && !replica.raft.applier.isRestoring;
  const refusal =
    database !== 0 && knowsLevel && levelRefusal(OTHER_DATABASE, DATABASES_LEVEL, replica.state.featureLevel);
  if (refusal) throw new CommandError(`ERR ${refusal}`);
  if (database !== 0 && client.fromProxy?.followsSelect === false)
    throw new CommandError(
      `ERR ${levelRefusal(OTHER_DATABASE, DATABASES_LEVEL, FIRST_FEATURE_LEVEL, 'the proxying node')}`,
    );
  client.session.database = database;
  reply.ok();
}

function readMode(name: string, readsFromFollower: boolean, summary: string) {
  const run = ({ client, reply }: NodeCall): void => {
    client.session.readsFromFollower = readsFromFollower;
    reply.ok();
  };
  const shared = { traits: ['sets-routing'], arity: 1, group: 'cluster', categories: ['connection'] } as const;
  return { ...shared, name, summary, run };
}

const BEFORE_AUTH = ['noscript', 'loading', 'stale', 'fast', 'no_auth', 'allow_busy'] as const;
const LOGGING_IN = { flags: [...BEFORE_AUTH, 'no_multi'] } as const;
const AT_ANY_TIME = { flags: BEFORE_AUTH, controlsTransaction: true, suitsSubscribers: true } as const;

export const connectionCommands = nodeFamily<Parts>({ group: 'connection', flags: ['loading', 'stale', 'fast'] }, [
  {
    name: 'ping',
    traits: ['independent', 'portable'],
    arity: -1,
    flags: ['fast'],
    tips: ['request_policy:all_shards', 'response_policy:all_succeeded'],
    summary: 'Answers PONG, or the message.',
    suitsSubscribers: true,
    run({ argv, reply, client }) {
      if (argv.count > 2) throw wrongArity('ping');
      const message = argv.count === 2 ? argv.bytes(1) : undefined;
      if (client.subscribed !== undefined && client.protocol === 2) reply.value(['pong', message ?? '']);
      else if (message) reply.bulk(message);
      else reply.simple('PONG');
    },
  },
  {
    name: 'echo',
    traits: ['independent', 'portable'],
    arity: 2,
    summary: 'Answers with the message.',
    run: ({ argv, reply }) => reply.bulk(argv.bytes(1)),
  },
  { ...LOGGING_IN, name: 'hello', arity: -1, summary: 'Picks the protocol, and describes the server.', run: hello },
  { ...LOGGING_IN, name: 'auth', arity: -2, summary: 'Names the user of the connection.', run: auth },
  {
    ...AT_ANY_TIME,
    name: 'quit',
    traits: ['closes-connection', 'ends-session'],
    arity: -1,
    summary: 'Closes the connection after the replies that are due.',
    run({ client, reply }) {
      client.closeAfterReplies();
      reply.ok();
    },
  },
  {
    ...AT_ANY_TIME,
    name: 'reset',
    traits: ['ends-session'],
    arity: 1,
    summary: 'Puts the connection back into its first state.',
    run({ client, reply, parts }) {
      parts.subscriptions.removeAll(client);
      client.resetSession();
      reply.simple('RESET');
    },
  },
  {
    name: 'select',
    traits: ['portable', 'selects-database'],
    arity: 2,
    summary: 'Picks the database of the commands that follow.',
    run: select,
  },
  readMode('readonly', true, 'Lets a follower answer reads from its own copy, which may be behind.'),
  readMode('readwrite', false, 'Undoes READONLY.'),
]);
