import { type ReplyFields, ReplyWriter } from '../protocol/reply-writer.js';
import { type AclCategory, aclCategories, COMMAND_FLAGS, type CommandInfo, type KeySpec } from './definition.js';
import { argumentsOf } from './syntax/lookup.js';
import type { Argument } from './syntax/notation.js';
import type { CommandTable, TopLevelCommand } from './table.js';

/** A command or a container, as `COMMAND` shows it. */
export interface Description {
  readonly info: CommandInfo;
  readonly categories: readonly AclCategory[];
  readonly subcommands: readonly Description[];
}

export function describeTopLevel({ name, command, subcommands }: TopLevelCommand<CommandInfo>): Description {
  const summary = `Groups the ${name.toUpperCase()} subcommands.`;
  return {
    info: command ?? { name, arity: -2, flags: [], group: subcommands[0]!.group, summary },
    categories: command ? aclCategories(command) : ['slow'],
    subcommands: subcommands.map(describeLeaf),
  };
}

/** `name` is in lower case, such as `get`, `client` or `client|list`. */
export function describeNamed(commands: CommandTable<CommandInfo>, name: string): Description | undefined {
  const topLevel = commands.topLevel.find((candidate) => candidate.name === name);
  if (topLevel) return describeTopLevel(topLevel);
  const subcommand = commands.named(name);
  return subcommand && describeLeaf(subcommand);
}

function describeLeaf(info: CommandInfo): Description {
  return { info, categories: aclCategories(info), subcommands: [] };
}

/** One element of `COMMAND INFO`'s reply. */
export function writeInfo(reply: ReplyWriter, { info, categories, subcommands }: Description): void {
  const { keys = [], tips = [] } = info;
  const fixedKeys = keys.filter(({ search }) => search === undefined);
  reply.array(10);
  reply.bulkText(info.name);
  reply.integer(info.arity);
  writeFlags(
    reply,
    COMMAND_FLAGS.filter(
      (flag) => info.flags.includes(flag) || (flag === 'movablekeys' && fixedKeys.length < keys.length),
    ),
  );
  // Clients older than key specs read one range: the first key, the last, and the step.
  reply.integer(fixedKeys[0]?.first ?? 0);
  reply.integer(fixedKeys.at(-1)?.last ?? 0);
  reply.integer(fixedKeys[0]?.step ?? 0);
  writeFlags(
    reply,
    categories.map((category) => `@${category}`),
  );
  reply.set(tips.length);
  for (const tip of tips) reply.bulkText(tip);
  reply.set(keys.length);
  for (const spec of keys) writeKeySpec(reply, spec);
  if (subcommands.length === 0) reply.set(0);
  else reply.array(subcommands.length);
  for (const subcommand of subcommands) writeInfo(reply, subcommand);
}

/** A map from names to documentation, as `COMMAND DOCS` gives it. */
export function writeDocs(reply: ReplyWriter, descriptions: readonly Description[]): void {
  reply.map(descriptions.length);
  for (const { info, subcommands } of descriptions) {
    reply.bulkText(info.name);
    const args = argumentsOf(info.name);
    reply.map(2 + (args ? 1 : 0) + (subcommands.length > 0 ? 1 : 0));
    for (const text of ['summary', info.summary, 'group', info.group]) reply.bulkText(text);
    if (args) {
      reply.bulkText('arguments');
      reply.raw(renderedArguments(args, reply.protocol));
    }
    if (subcommands.length === 0) continue;
    reply.bulkText('subcommands');
    writeDocs(reply, subcommands);
  }
}

const renderedByProtocol = { 2: new Map<readonly Argument[], Buffer>(), 3: new Map<readonly Argument[], Buffer>() };

/** Kept once made, since writing them is most of the work of a reply that redis-cli asks for each time it starts. */
function renderedArguments(args: readonly Argument[], protocol: 2 | 3): Buffer {
  let bytes = renderedByProtocol[protocol].get(args);
  if (bytes === undefined) {
    const writer = new ReplyWriter();
    writer.protocol = protocol;
    writer.value(args.map((argument) => argumentFields(writer, argument)));
    bytes = Buffer.from(writer.take());
    renderedByProtocol[protocol].set(args, bytes);
  }
  return bytes;
}

/** In Redis's order. redis-cli aborts on a flag that is no simple string. */
function argumentFields(reply: ReplyWriter, argument: Argument): ReplyFields {
  const { name, type, keySpecIndex, token, parts } = argument;
  const flags = [
    ...(argument.isOptional ? ['optional'] : []),
    ...(argument.repeats ? ['multiple'] : []),
    ...(argument.repeatsToken ? ['multiple_token'] : []),
  ];
  return {
    name,
    type,
    ...(!parts && { display_text: name }),
    ...(keySpecIndex !== undefined && { key_spec_index: keySpecIndex }),
    ...(token !== undefined && { token }),
    ...(flags.length > 0 && { flags: () => writeFlags(reply, flags) }),
    ...(parts && { arguments: parts.map((part) => argumentFields(reply, part)) }),
  };
}

export function writeFlags(reply: ReplyWriter, flags: readonly string[]): void {
  reply.set(flags.length);
  for (const flag of flags) reply.simple(flag);
}

function beginSearchOf({ first, search }: KeySpec): ReplyFields {
  if (search?.kind === 'unknown') return { type: 'unknown', spec: {} };
  if (search?.kind !== 'keyword' && search?.kind !== 'before-ids') return { type: 'index', spec: { index: first } };
  return { type: 'keyword', spec: { keyword: search.keyword.toUpperCase(), startfrom: first } };
}

function findKeysOf({ first, last, step, search }: KeySpec): ReplyFields {
  if (search?.kind === 'unknown') return { type: 'unknown', spec: {} };
  if (search?.kind === 'counted') return { type: 'keynum', spec: { keynumidx: 0, firstkey: 1, keystep: step } };
  const limit = search?.kind === 'before-ids' ? 2 : 0;
  return { type: 'range', spec: { lastkey: last < 0 ? last : last - first, keystep: step, limit } };
}

function writeKeySpec(reply: ReplyWriter, key: KeySpec): void {
  reply.value({
    flags: () => writeFlags(reply, key.flags),
    begin_search: beginSearchOf(key),
    find_keys: findKeysOf(key),
  });
}
