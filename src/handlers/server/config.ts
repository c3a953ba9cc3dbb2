import { type Config, ConfigError } from '../../../config/config.js';
import type { Settings } from '../../../config/options.js';
import { matchesName } from '../../commands/patterns.js';
import type { Stats } from '../../commands/stats.js';
import { type NodeCall, nodeFamily, OK, utf8 } from '../../dispatch/command.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { LoginChecks } from '../../proxy/login-checks.js';
import type { PubSub } from '../../pubsub/pubsub.js';
import { argumentsFrom } from '../arguments.js';
import { isSetEverywhere, setOnOtherNodes } from './config-everywhere.js';

type Parts = { config: Config; stats: Stats; pubsub: PubSub; claimFor: LoginChecks['claimFor'] };

const MAX_ARGUMENTS = 1024;
const MAX_ARGUMENT_BYTES = 128 * 1024;

/** What the standalone port shows in place of an option's value. */
const STANDALONE_VALUES = new Map<string, (settings: Settings) => string>([
  ['cluster-enabled', () => 'no'],
  ['port', ({ port, standalonePort }) => `${port && standalonePort}`],
  ['tls-port', ({ tlsPort, standalonePort }) => `${tlsPort && standalonePort}`],
]);

function attempt(change: () => void): void {
  try {
    change();
  } catch (error) {
    throw error instanceof ConfigError ? new CommandError(`ERR ${utf8(error.message)}`) : error;
  }
}

function changing(change: (call: NodeCall<Parts>) => void): (call: NodeCall<Parts>) => void {
  return (call) => {
    attempt(() => change(call));
    call.reply.ok();
  };
}

function get(call: NodeCall<Parts>): void {
  const patterns = argumentsFrom(call.argv, 2, MAX_ARGUMENTS, MAX_ARGUMENT_BYTES);
  const work = call.node.lifecycle.replica?.state.executor;
  const found = call.parts.config.get((name) => patterns.some((pattern) => matchesName(work, pattern, name)));
  // As in Redis, a name that was asked for in full comes back as it was typed, and clients look it up that way.
  const typed = new Map(patterns.map(String).map((pattern) => [pattern.toLowerCase(), pattern]));
  const { settings } = call.node.env;
  call.reply.map(found.length);
  for (const [name, value] of found) {
    call.reply.bulkText(utf8(typed.get(name) ?? name));
    call.reply.bulkText(utf8((call.client.isStandalone && STANDALONE_VALUES.get(name)?.(settings)) || value));
  }
}

function set(call: NodeCall<Parts>): void {
  const words = argumentsFrom(call.argv, 2, MAX_ARGUMENTS, MAX_ARGUMENT_BYTES).map(String);
  if (words.length % 2 !== 0) throw new CommandError(SYNTAX_ERROR);
  const pairs = Array.from({ length: words.length / 2 }, (_, i) => [words[2 * i]!, words[2 * i + 1]!] as const);
  const { client, node, parts } = call;
  const { replica } = node.lifecycle;
  const shared = client.isStandalone ? pairs.filter(([name]) => isSetEverywhere(name)) : [];
  attempt(() => parts.config.set(pairs));
  if (shared.length === 0 || !replica) {
    parts.pubsub.eventClasses.noteShared(shared);
    call.reply.ok();
    return;
  }
  const login = client.session.login!;
  const finish = async (): Promise<Buffer> => {
    await setOnOtherNodes(shared, replica, (groupId) => parts.claimFor(login, groupId), node.env);
    // Nodes pass this one on without asking whose it is, so that begins only once no group has refused it.
    if (parts.pubsub.eventClasses.noteShared(shared)) await parts.pubsub.links.nextRound().over;
    return OK;
  };
  call.later(finish());
}

const FLAGS = ['admin', 'noscript', 'loading', 'stale'] as const;

export const configCommands = nodeFamily<Parts>({ group: 'server', flags: [...FLAGS, 'no_multi'] }, [
  {
    name: 'config|get',
    arity: -3,
    flags: FLAGS,
    summary: "Gives this node's options that match the patterns.",
    run: get,
  },
  {
    name: 'config|set',
    arity: -4,
    tips: ['request_policy:all_nodes', 'response_policy:all_succeeded'],
    summary: 'Changes options of this node, all or none.',
    run: set,
  },
  {
    name: 'config|rewrite',
    arity: 2,
    summary: 'Writes the current options to the config file.',
    run: changing(({ node, parts }) => parts.config.rewrite(node.env.rewriteConfigFile)),
  },
  {
    name: 'config|resetstat',
    arity: 2,
    summary: 'Sets the counters of INFO stats, commandstats and errorstats to zero.',
    run: changing(({ parts }) => parts.stats.reset()),
  },
]);
