import type { Call } from '../call.js';
import { family, keyAt } from '../definition.js';
import { type SetEffect, TOKEN_EFFECT } from '../set-effect.js';

/** `TKN key value` stores a token. Clients cannot send it. */
export const tokenEffects = family('transactions', [
  {
    name: TOKEN_EFFECT,
    arity: 3,
    flags: ['write'],
    keys: [keyAt(1, 'OW', 'update')],
    summary: 'Stores a token of ONCE, with its reply.',
    run({ argv, keyspace: { tokens } }) {
      tokens.lookUpKey(argv.buffer, argv.start(1), argv.end(1));
      tokens.keep(argv.view, argv.start(2), argv.end(2));
    },
  },
]);

/** The short way of the same. */
export function replayToken({ keyspace: { tokens } }: Call, effect: SetEffect): void {
  tokens.lookUpKey(effect.payload, effect.keyStart, effect.keyEnd);
  tokens.keep(effect.view, effect.valueStart, effect.valueEnd);
}
