import { globMatch } from '../keyspace/glob.js';
import { Argv } from '../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import {
  type Description,
  describeNamed,
  describeTopLevel,
  writeDocs,
  writeFlags,
  writeInfo,
} from './command-description.js';
import { acceptsArgumentCount, type CommandInfo } from './definition.js';
import { keyArguments } from './key-positions.js';
import type { CommandTable } from './table.js';

export interface TableCall {
  readonly argv: Argv;
  readonly reply: ReplyWriter;
  readonly commands: CommandTable<CommandInfo>;
}

/** A command that needs nothing but the command table. */
export interface TableCommand extends CommandInfo {
  readonly kind: 'node';
  run(call: TableCall): void;
}

/** Describing a container takes long enough that a request must not ask for it a million times. */
const MAX_NAMES = 1024;
/** Each byte of a pattern may meet each byte of every name. */
const MAX_PATTERN_BYTES = 1024;

function keywordsAfterSubcommand(argv: Argv): string[] {
  return Array.from({ length: argv.count - 2 }, (_, i) => argv.keyword(i + 2));
}

/** The commands that the request names, or all if it names none. */
function requested({ argv, commands }: TableCall): (Description | undefined)[] {
  if (argv.count <= 2) return commands.topLevel.map(describeTopLevel);
  if (argv.count - 2 > MAX_NAMES) throw new CommandError(`ERR at most ${MAX_NAMES} commands can be named`);
  return keywordsAfterSubcommand(argv).map((name) => describeNamed(commands, name));
}

function info(call: TableCall): void {
  const descriptions = requested(call);
  call.reply.array(descriptions.length);
  for (const description of descriptions) {
    if (description) writeInfo(call.reply, description);
    else call.reply.nil();
  }
}

function docs(call: TableCall): void {
  const known = requested(call).filter((description) => description !== undefined);
  writeDocs(call.reply, known);
}

function list({ argv, reply, commands }: TableCall): void {
  const all = commands.topLevel.map(describeTopLevel).flatMap((top) => [top, ...top.subcommands]);
  const listed = argv.count === 2 ? all : all.filter(listFilter(argv));
  reply.array(listed.length);
  for (const description of listed) reply.bulkText(description.info.name);
}

function listFilter(argv: Argv): (description: Description) => boolean {
  if (argv.count !== 5 || !argv.is(2, 'filterby')) throw new CommandError(SYNTAX_ERROR);
  switch (argv.keyword(3)) {
    case 'module':
      return () => false;
    case 'aclcat':
      return ({ categories }) => categories.some((category) => argv.is(4, category));
    case 'pattern':
      if (argv.length(4) > MAX_PATTERN_BYTES)
        throw new CommandError(`ERR a pattern for commands has ${MAX_PATTERN_BYTES} bytes at most`);
      return (description) => globMatch(argv.bytes(4), Buffer.from(description.info.name), true);
    default:
      throw new CommandError(SYNTAX_ERROR);
  }
}

function getKeys({ argv, reply, commands }: TableCall, withFlags: boolean): void {
  const words = keywordsAfterSubcommand(argv);
  const topLevel = commands.topLevel.find(({ name }) => name === words[0]);
  const named = topLevel?.subcommands.length ? commands.named(`${words[0]}|${words[1]}`) : topLevel?.command;
  const request = Argv.of(words.map((_, i) => argv.bytes(i + 2)));
  const command = named?.whyNotWrapped ? commands.find(request) : named;
  if (!command) throw new CommandError('ERR Invalid command specified');
  if (!command.keys?.length) throw new CommandError('ERR The command has no key arguments');
  if (!acceptsArgumentCount(command, words.length)) {
    throw new CommandError('ERR Invalid number of arguments specified for command');
  }
  const keys = keyArguments(command, request);
  if (keys.length === 0 && !command.flags.includes('no_mandatory_keys')) {
    throw new CommandError('ERR Invalid arguments specified for command');
  }
  const flagsOf = new Map(command.keys.map((spec) => [spec, spec.flagsFor?.(words) ?? spec.flags]));
  reply.array(keys.length);
  for (const { position, spec } of keys) {
    if (withFlags) reply.array(2);
    reply.bulk(argv.bytes(position + 2));
    if (withFlags) writeFlags(reply, flagsOf.get(spec)!);
  }
}

const shared = {
  traits: ['describes-node'],
  kind: 'node',
  group: 'server',
  flags: ['loading', 'stale'],
  categories: ['connection'],
} as const;
const unordered = { ...shared, tips: ['nondeterministic_output_order'] } as const;

export const introspectionCommands: readonly TableCommand[] = [
  { ...unordered, name: 'command', arity: -1, summary: 'Describes every command.', run: info },
  { ...unordered, name: 'command|info', arity: -2, summary: 'Describes the named commands, or all.', run: info },
  { ...unordered, name: 'command|docs', arity: -2, summary: 'Summarises the named commands, or all.', run: docs },
  {
    ...unordered,
    name: 'command|list',
    arity: -2,
    summary: 'Lists command names, filtered by ACL category or pattern if asked.',
    run: list,
  },
  {
    ...shared,
    name: 'command|count',
    arity: 2,
    summary: 'Counts the commands.',
    run: ({ reply, commands }) => reply.integer(commands.topLevel.length),
  },
  {
    ...shared,
    name: 'command|getkeys',
    arity: -3,
    summary: 'Picks out the keys of a full command.',
    run: (call) => getKeys(call, false),
  },
  {
    ...shared,
    name: 'command|getkeysandflags',
    arity: -3,
    summary: 'Picks out the keys of a full command, and says how each is used.',
    run: (call) => getKeys(call, true),
  },
];
