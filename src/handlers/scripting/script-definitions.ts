import { countedKeys } from '../../commands/definition.js';
import { commandSlot, NO_KEYS } from '../../commands/key-positions.js';
import type { NodeCommand, RoutedCall, RoutedCommand } from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import { FIRST_KEY } from '../../lua/interpreter.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import { forwarded } from '../forwarded.js';
import type { ScriptParts } from './script-run.js';

// What the definitions of script commands and function commands have in common.

export function keyCountOf(argv: Argv, keyCount: number): number {
  if (keyCount > argv.count - FIRST_KEY)
    throw new CommandError("ERR Number of keys can't be greater than number of args");
  if (keyCount < 0) throw new CommandError("ERR Number of keys can't be negative");
  return keyCount;
}

export function requireFlushMode(argv: Argv, refusal: string): void {
  if (argv.count > 3 || (argv.count === 3 && !argv.is(2, 'sync') && !argv.is(2, 'async')))
    throw new CommandError(refusal);
}

/** A command that runs Lua. Only one whose name ends in `_ro` is served by a follower. */
export function invocation(
  name: string,
  summary: string,
  run: (call: RoutedCall<ScriptParts>) => void,
): RoutedCommand<ScriptParts> {
  const writes = !name.endsWith('_ro');
  const command: RoutedCommand<ScriptParts> = {
    kind: 'routed',
    name,
    arity: -3,
    flags: [...(writes ? [] : (['readonly'] as const)), 'noscript', 'stale', 'skip_monitor', 'no_mandatory_keys'],
    group: 'scripting',
    keys: [writes ? countedKeys(2, 'RW', 'access', 'update') : countedKeys(2, 'RO', 'access')],
    summary,
    isQueued: true,
    mayWrite: writes,
    need({ argv, client }) {
      const access = writes ? 'write' : client.session.readsFromFollower ? 'replica-read' : 'read';
      return { slot: commandSlot(command, argv), access };
    },
    run,
  };
  return command;
}

/** A command that reads the scripts or the libraries. A follower answers from its own copy. */
export function catalogRead(run: RoutedCommand['run']): Omit<RoutedCommand, 'name' | 'arity' | 'summary'> {
  return {
    kind: 'routed',
    group: 'scripting',
    flags: ['noscript'],
    isQueued: true,
    need: () => ({ slot: NO_KEYS, access: 'own-copy' }),
    run,
  };
}

/** A command that changes them. `prepare` checks the arguments, and returns what the working leader is to do. */
export function catalogChange(
  prepare: (argv: Argv) => (group: LocalGroup) => Buffer,
): Pick<NodeCommand, 'traits' | 'plan' | 'run' | 'runInTransaction'> {
  const plan = (argv: Argv) => {
    const change = prepare(argv);
    return (group: LocalGroup) => group.replica.batcher.asLeader(() => change(group));
  };
  return {
    ...forwarded(plan),
    traits: ['changes-scripts'],
    runInTransaction: ({ group }, argv) => prepare(argv)(group),
  };
}

/** A node reads no command while a script runs, and stops one that runs too long by itself. */
export const NOT_BUSY = {
  arity: 2,
  flags: ['noscript', 'allow_busy'],
  tips: ['request_policy:all_shards', 'response_policy:one_succeeded'],
  summary: 'Answers NOTBUSY, since a script is stopped by its time limit.',
  run(): never {
    throw new CommandError('NOTBUSY No scripts in execution right now.');
  },
} as const;
