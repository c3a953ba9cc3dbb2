import type { KeyRef } from '../../keyspace/key-ref.js';
import { VALUE_TYPES } from '../../keyspace/value-types.js';
import { CommandError } from '../../protocol/errors.js';
import type { Call } from '../call.js';
import { family, keyAt } from '../definition.js';

const POLICY_NOTE =
  'Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust.';

function encodingOf(keyRef: KeyRef): string {
  return VALUE_TYPES.get(keyRef.type)!.encoding(keyRef);
}

function idletime({ usage, reply }: Call, keyRef: KeyRef): void {
  if (usage.tracksFrequency) {
    throw new CommandError(`ERR An LFU maxmemory policy is selected, idle time not tracked. ${POLICY_NOTE}`);
  }
  reply.integer(usage.idleSeconds(keyRef));
}

function freq({ usage, reply }: Call, keyRef: KeyRef): void {
  if (!usage.tracksFrequency) {
    throw new CommandError(`ERR An LFU maxmemory policy is not selected, access frequency not tracked. ${POLICY_NOTE}`);
  }
  reply.integer(usage.frequency(keyRef));
}

function subcommand(name: string, summary: string, answer: (call: Call, keyRef: KeyRef) => void) {
  return {
    name: `object|${name}`,
    arity: 3,
    flags: ['readonly'] as const,
    keys: [keyAt(2, 'RO')],
    tips: ['nondeterministic_output'],
    summary,
    run(call: Call) {
      const keyRef = call.inspect(2, call.keyRef, false);
      if (keyRef.exists) answer(call, keyRef);
      else call.reply.nil();
    },
  };
}

export const objectCommands = family('generic', [
  subcommand('encoding', "Names the form of a key's value.", ({ reply }, keyRef) => reply.bulkText(encodingOf(keyRef))),
  subcommand('freq', 'Returns how often a key is used, on a logarithmic scale. Needs an LFU policy.', freq),
  subcommand('idletime', 'Returns the seconds since a key was last used.', idletime),
  subcommand('refcount', 'Returns 1, since keys do not share values.', ({ reply }) => reply.integer(1)),
]);
