import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { Call } from '../call.js';
import { family, keyAt } from '../definition.js';

/** Every value knows its size, so any number of samples gives the exact answer. */
function usage(call: Call): void {
  const { argv } = call;
  for (let i = 3; i < argv.count; i += 2) {
    if (!argv.is(i, 'samples') || i + 1 === argv.count || argv.integer(i + 1) < 0) throw new CommandError(SYNTAX_ERROR);
  }
  const keyRef = call.peek(2);
  call.reply.value(keyRef.exists ? call.store.usedBytesOf(keyRef) : undefined);
}

export const memoryCommands = family('server', [
  {
    name: 'memory|usage',
    arity: -3,
    flags: ['readonly'],
    keys: [keyAt(2, 'RO')],
    summary: 'Returns the bytes that a key and its value count for against maxmemory.',
    run: usage,
  },
]);
