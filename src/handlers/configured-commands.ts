/*
 * The options that name commands: `rename-command`, `ignored-commands` and `enable-debug-command`. They are applied to a
 * node's table once, at its start, so that no request pays for them. None touches the table from which the log is replayed.
 */

import type { Settings } from '../../config/options.js';
import type { CommandRules } from '../../config/security-lines.js';
import { type AnyCommand, canWrite } from '../commands/kinds.js';
import type { CommandTable } from '../commands/table.js';
import type { Trait } from '../commands/traits.js';
import { standaloneTraitsOf } from './standalone-traits.js';

/** Nodes send these to each other, or judge a visitor to `http-port` by them, or nobody could log in without. */
const INDISPENSABLE = /^(auth|info|cluster|select|asking|multi|exec|discard|watch|unwatch|raft\..*)$/;
/** Hardened files turn these off. Any other name that the table lacks is likely a slip, which would leave a command on. */
const MAY_BE_MISSING = /^(sync|psync|replconf|failover|module|latency|lolwut|move|swapdb|pfselftest|sflush|trimslots)$/;

const firstWordOf = ({ name }: AnyCommand): string => name.split('|')[0]!;

const onlyReadsKeys = (command: AnyCommand): boolean => command.kind === 'data' && !canWrite(command);

function writesInTransaction(command: AnyCommand): boolean {
  if (canWrite(command)) return true;
  return command.kind === 'node' && command.runInTransaction !== undefined && !command.flags.includes('no_multi');
}

export function commandRules({ all }: CommandTable<AnyCommand>): CommandRules {
  const named = (name: string): AnyCommand[] => all.filter((command) => firstWordOf(command) === name);
  return {
    toTurningOff(name) {
      if (named(name).length === 0 && !MAY_BE_MISSING.test(name))
        return { isRefusal: true, reason: 'there is no such command; correct the name, or remove the line' };
      if (!INDISPENSABLE.test(name)) return undefined;
      const reason = "the cluster itself needs this command; take it from users with 'shardraft cluster set-user'";
      return { isRefusal: true, reason };
    },
    toIgnoring(name) {
      if (named(name).some(writesInTransaction))
        return { isRefusal: true, reason: 'it can write, and no write may bypass the log; take it off the list' };
      if (named(name).some(onlyReadsKeys)) return undefined;
      return { isRefusal: false, reason: 'only commands that read keys, and run no script, can be left to a follower' };
    },
  };
}

export function asConfigured<C extends AnyCommand>(commands: readonly C[], settings: Settings): C[] {
  return commands.map((command) => {
    const word = firstWordOf(command);
    const added: Trait[] = standaloneTraitsOf(command);
    if (settings.ignoredCommands.includes(word) && onlyReadsKeys(command)) added.push('reads-from-follower');
    if (settings.enableDebugCommand !== 'yes' && word === 'debug') added.push('restricted-debug');
    return added.length === 0 ? command : { ...command, traits: [...(command.traits ?? []), ...added] };
  });
}
