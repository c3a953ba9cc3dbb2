import { type Command, type NodeCall, nodeFamily, OK, type RoutedCall, rendered } from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import { checkSourceSize, type Script } from '../../lua/catalog.js';
import { sha1 } from '../../lua/redis-api.js';
import { flagsOfScript } from '../../lua/shebang.js';
import { CommandError } from '../../protocol/errors.js';
import type { Replica } from '../../replication/replica.js';
import { ADMINISTRATION, onLeader } from '../administration.js';
import {
  catalogChange,
  catalogRead,
  invocation,
  keyCountOf,
  NOT_BUSY,
  requireFlushMode,
} from './script-definitions.js';
import { type ScriptParts, ScriptRun } from './script-run.js';

const NO_SCRIPT = 'NOSCRIPT No matching script. Please use EVAL.';

function findScript({ state: { catalog }, raft }: Replica, sha: string): Script | undefined {
  return catalog.scripts.get(sha) ?? (raft.workingLeader ? undefined : catalog.unlogged.get(sha));
}

/** Compiles it, and has the group remember it. A follower remembers it for itself. */
function remember({ replica, scripts }: LocalGroup, bytes: Buffer, isLoaded: boolean): Script {
  checkSourceSize(bytes);
  const sha = sha1(bytes);
  const known = findScript(replica, sha);
  if (known && (known.isLoaded || !isLoaded)) return known;
  const script = { type: 'script', sha, source: Buffer.from(bytes), isLoaded } as const;
  flagsOfScript(script.source);
  scripts.check(script);
  if (replica.raft.workingLeader) replica.batcher.change(script);
  else replica.state.catalog.unlogged.add(script);
  return script;
}

function evaluating(bySha: boolean, isReadOnlyCall: boolean): (call: RoutedCall<ScriptParts>) => void {
  return (call) => {
    const { argv, group, replica } = call;
    if (bySha && argv.length(1) !== 40) throw new CommandError(NO_SCRIPT);
    const keyCount = keyCountOf(argv, argv.integer(2));
    const script = bySha ? findScript(replica, argv.excerpt(1).toLowerCase()) : remember(group, argv.bytes(1), false);
    if (!script) throw new CommandError(NO_SCRIPT);
    const flags = flagsOfScript(script.source);
    const run = new ScriptRun(call, { name: script.sha, keyCount, flags, isReadOnlyCall });
    run.perform((invocation) => group.scripts.runScript(script, invocation));
  };
}

function evaluation(name: string, summary: string, bySha: boolean, isReadOnlyCall: boolean): Command<ScriptParts> {
  const traits = [bySha ? 'runs-digest' : 'runs-source'] as const;
  return { ...invocation(name, summary, evaluating(bySha, isReadOnlyCall)), traits };
}

const load = catalogChange((argv) => {
  const source = Buffer.from(argv.bytes(2));
  return (group) => rendered((reply) => reply.bulkText(remember(group, source, true).sha));
});

function debug({ argv, reply }: NodeCall): void {
  if (argv.is(2, 'yes') || argv.is(2, 'sync')) throw new CommandError('ERR There is no Lua debugger');
  if (!argv.is(2, 'no')) throw new CommandError('ERR Use SCRIPT DEBUG YES/SYNC/NO');
  reply.ok();
}

const FOR_ALL_NODES = ['request_policy:all_nodes', 'response_policy:all_succeeded'];

export const scriptCommands: readonly Command<ScriptParts>[] = [
  evaluation('eval', 'Runs a Lua script, whose writes are one log entry.', false, false),
  evaluation('evalsha', 'Runs a script that the shardgroup has been sent, by its SHA-1.', true, false),
  evaluation('eval_ro', 'Runs a script that only reads.', false, true),
  evaluation('evalsha_ro', 'Runs a script that only reads, by its SHA-1.', true, true),
  {
    ...catalogRead(({ argv, replica, reply }) => {
      reply.array(argv.count - 2);
      for (let i = 2; i < argv.count; i++) reply.integer(Number(findScript(replica, argv.keyword(i)) !== undefined));
    }),
    name: 'script|exists',
    arity: -3,
    tips: ['request_policy:all_shards', 'response_policy:agg_logical_and'],
    summary: 'Says for each SHA-1 whether the script is known.',
  },
  {
    ...ADMINISTRATION,
    kind: 'routed',
    name: 'raft.scripts',
    arity: 1,
    summary: 'Gives the source of each script that the shardgroup got by SCRIPT LOAD.',
    need: onLeader('own-copy'),
    run({ replica, reply }) {
      const loaded = replica.state.catalog.scripts.all.filter(({ isLoaded }) => isLoaded);
      reply.value(loaded.map(({ source }) => source));
    },
  },
  ...nodeFamily({ group: 'scripting', flags: ['noscript'] }, [
    {
      ...load,
      name: 'script|load',
      traits: ['changes-scripts', 'best-effort'],
      arity: 3,
      flags: ['noscript', 'stale'],
      tips: FOR_ALL_NODES,
      summary: "Compiles a script, and keeps it in the shardgroup's log.",
      run(call) {
        const { group } = call.node.lifecycle;
        // The next command may come before this node has replayed the entry.
        if (group && !group.replica.core.leader) remember(group, call.argv.bytes(2), true);
        load.run(call);
      },
    },
    {
      ...catalogChange((argv) => {
        requireFlushMode(argv, 'ERR SCRIPT FLUSH only support SYNC|ASYNC option');
        return ({ replica: { batcher } }) => {
          batcher.change({ type: 'flush-scripts' });
          return OK;
        };
      }),
      name: 'script|flush',
      arity: -2,
      tips: FOR_ALL_NODES,
      summary: "Forgets the shardgroup's scripts.",
    },
    { ...NOT_BUSY, name: 'script|kill' },
    {
      name: 'script|debug',
      traits: ['per-connection'],
      arity: 3,
      summary: 'Takes only NO, since there is no debugger.',
      run: debug,
    },
  ]),
];
