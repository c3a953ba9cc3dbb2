import { int64At, subcommandSyntaxError } from '../../commands/arguments.js';
import { writeFlags } from '../../commands/command-description.js';
import { onPayload } from '../../commands/data/dump-restore.js';
import { matchesName } from '../../commands/patterns.js';
import { type Command, type NodeCall, nodeFamily, OK, type RoutedCall, rendered } from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import { checkSourceSize, type Library, MAX_TOTAL_BYTES, NO_LIBRARY } from '../../lua/catalog.js';
import type { Engine } from '../../lua/engine.js';
import { MAX_NAME_BYTES, nameOfLibrary } from '../../lua/shebang.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import { readLibraries, writeLibraries } from '../../rdb/libraries.js';
import type { Replica } from '../../replication/replica.js';
import {
  catalogChange,
  catalogRead,
  invocation,
  keyCountOf,
  NOT_BUSY,
  requireFlushMode,
} from './script-definitions.js';
import { type ScriptParts, ScriptRun } from './script-run.js';

function calling(isReadOnlyCall: boolean): (call: RoutedCall<ScriptParts>) => void {
  return (call) => {
    const { argv, group, replica } = call;
    const { catalog } = replica.state;
    const found = catalog.functions.get(argv.excerpt(1, MAX_NAME_BYTES + 1).toLowerCase());
    if (!found) throw new CommandError('ERR Function not found');
    const count = int64At(argv, 2, 'ERR Bad number of keys provided');
    const { name, flags } = found.info;
    const run = new ScriptRun(call, { name, keyCount: keyCountOf(argv, Number(count)), flags, isReadOnlyCall });
    run.perform((invocation) => group.scripts.runFunction(catalog, found.library, invocation));
  };
}

function requireRoom({ batcher }: Replica, bytes: number): void {
  const oom = batcher.makeRoom(bytes);
  if (oom) throw new CommandError(oom);
}

function examine(scripts: Engine, code: Buffer): Library {
  checkSourceSize(code);
  return scripts.examine(code);
}

function commit({ batcher, state }: Replica, dropped: readonly string[], added: readonly Library[]): Buffer {
  batcher.change(state.catalog.replacing(dropped, added));
  return OK;
}

function prepareLoad(argv: Argv): (group: LocalGroup) => Buffer {
  for (let i = 2; i < argv.count - 1; i++)
    if (!argv.is(i, 'replace')) throw new CommandError(`ERR Unknown option given: ${argv.excerpt(i)}`);
  const replaces = argv.count > 3;
  const code = Buffer.from(argv.bytes(argv.count - 1));
  const name = nameOfLibrary(code);
  return ({ replica, scripts }) => {
    requireRoom(replica, code.length);
    if (!replaces && replica.state.catalog.libraries.has(name))
      throw new CommandError(`ERR Library '${name}' already exists`);
    commit(replica, [name], [examine(scripts, code)]);
    return rendered((reply) => reply.bulkText(name));
  };
}

function prepareRestore(argv: Argv): (group: LocalGroup) => Buffer {
  if (argv.count > 4) throw subcommandSyntaxError(argv);
  const policy = argv.count === 4 ? argv.keyword(3) : 'append';
  if (!['append', 'replace', 'flush'].includes(policy))
    throw new CommandError('ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.');
  const codes = onPayload(() => readLibraries(argv.bytes(2), MAX_TOTAL_BYTES));
  const { length } = argv.bytes(2);
  return ({ replica, scripts }) => {
    requireRoom(replica, length);
    const { libraries } = replica.state.catalog;
    const added = new Map<string, Library>();
    for (const code of codes) {
      const library = examine(scripts, code);
      const { name } = library;
      if (added.has(name)) throw new CommandError(`ERR Library '${name}' already exists`);
      if (policy === 'append' && libraries.has(name)) throw new CommandError(`ERR Library ${name} already exists`);
      added.set(name, library);
    }
    return commit(replica, [...(policy === 'flush' ? libraries : added).keys()], [...added.values()]);
  };
}

function writeLibrary(reply: ReplyWriter, { name, code, functions }: Library, withCode: boolean): void {
  const described = functions.map(({ name, description, flags }) => ({
    name,
    description: description ?? undefined,
    flags: () => writeFlags(reply, flags),
  }));
  reply.value({ library_name: name, engine: 'LUA', functions: described, ...(withCode && { library_code: code }) });
}

function list({ argv, replica: { state }, reply }: RoutedCall): void {
  let withCode = false;
  let pattern: Buffer | undefined;
  for (let i = 2; i < argv.count; i++) {
    if (!withCode && argv.is(i, 'withcode')) withCode = true;
    else if (pattern || !argv.is(i, 'libraryname')) throw new CommandError(`ERR Unknown argument ${argv.excerpt(i)}`);
    else if (++i < argv.count) pattern = argv.bytes(i);
    else throw new CommandError('ERR library name argument was not given');
  }
  const libraries = [...state.catalog.libraries.values()].filter(
    ({ name }) => !pattern || matchesName(state.executor, pattern, name),
  );
  reply.array(libraries.length);
  for (const library of libraries) writeLibrary(reply, library, withCode);
}

function stats({ replica, reply }: RoutedCall): void {
  const { libraries, functions } = replica.state.catalog;
  const counts = { libraries_count: libraries.size, functions_count: functions.size };
  reply.value({ running_script: undefined, engines: { LUA: counts } });
}

const restore = catalogChange(prepareRestore);

/** `redis-cli --cluster add-node` copies the libraries to an empty node before it has that join the cluster. */
function restoreAnywhere(call: NodeCall): void {
  const { argv, node, later } = call;
  const { lifecycle, env } = node;
  if (lifecycle.phase !== 'uninitialized' || !env.settings.sharding) {
    restore.run(call);
    return;
  }
  const action = restore.plan!(argv, node);
  later(lifecycle.found(undefined, []).then(() => action(lifecycle.requireGroup())));
}

const NO_LIBRARIES = rendered((reply) => reply.array(0));
const CHANGING = { tips: ['request_policy:all_shards', 'response_policy:all_succeeded'] };

export const functionCommands: readonly Command<ScriptParts>[] = [
  invocation('fcall', 'Runs a function, whose writes are one log entry.', calling(false)),
  invocation('fcall_ro', 'Runs a function that has the flag no-writes.', calling(true)),
  {
    ...catalogRead(list),
    name: 'function|list',
    arity: -2,
    tips: ['nondeterministic_output_order'],
    summary: "Lists the shardgroup's libraries and their functions.",
    need: (call) => (call.node.lifecycle.phase === 'uninitialized' ? NO_LIBRARIES : catalogRead(list).need(call)),
  },
  {
    ...catalogRead(({ replica, reply }) =>
      reply.bulk(writeLibraries([...replica.state.catalog.libraries.values()].map(({ code }) => code))),
    ),
    name: 'function|dump',
    arity: 2,
    summary: "Gives the libraries in Redis's serialised form.",
  },
  {
    ...catalogRead(stats),
    name: 'function|stats',
    traits: ['for-one-node'],
    arity: 2,
    flags: ['noscript', 'allow_busy'],
    tips: ['nondeterministic_output', 'request_policy:all_shards', 'response_policy:special'],
    summary: 'Counts the libraries and the functions.',
  },
  ...nodeFamily({ ...CHANGING, group: 'scripting', flags: ['write', 'noscript'] }, [
    {
      ...catalogChange(prepareLoad),
      name: 'function|load',
      arity: -3,
      flags: ['write', 'denyoom', 'noscript'],
      summary: 'Adds a library of functions to the shardgroup, or replaces one.',
    },
    {
      ...restore,
      name: 'function|restore',
      arity: -3,
      flags: ['write', 'denyoom', 'noscript'],
      summary: 'Adds the libraries of a FUNCTION DUMP, all or none.',
      run: restoreAnywhere,
    },
    {
      ...catalogChange((argv) => {
        const name = argv.excerpt(2, MAX_NAME_BYTES + 1);
        return ({ replica }) => {
          if (!replica.state.catalog.libraries.has(name)) throw new CommandError(NO_LIBRARY);
          return commit(replica, [name], []);
        };
      }),
      name: 'function|delete',
      arity: 3,
      summary: 'Removes a library.',
    },
    {
      ...catalogChange((argv) => {
        if (argv.count > 3) throw subcommandSyntaxError(argv);
        requireFlushMode(argv, 'ERR FUNCTION FLUSH only supports SYNC|ASYNC option');
        return ({ replica }) => commit(replica, [...replica.state.catalog.libraries.keys()], []);
      }),
      name: 'function|flush',
      arity: -2,
      summary: 'Removes every library.',
    },
    { ...NOT_BUSY, name: 'function|kill' },
  ]),
];
