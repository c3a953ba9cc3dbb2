// `ONCE token command [arg…]`. Within a transaction it is `EXEC` that acts on the token.

import { leavesDatabase } from '../../commands/data/keys.js';
import { type CommandInfo, unknownKey } from '../../commands/definition.js';
import { CROSS_SLOT, commandSlot, firstKeySlot } from '../../commands/key-positions.js';
import { canWrite } from '../../commands/kinds.js';
import { TOKEN, whyBadToken } from '../../commands/once/token-argument.js';
import type { Stats } from '../../commands/stats.js';
import { INNER, innerRequest, releaseIfLarge, withInner } from '../../commands/wrapping.js';
import type { BlockedClients } from '../../connection/blocked-clients.js';
import type { Command, Need, RoutedCall, RoutedCommand, SlotCommand } from '../../dispatch/command.js';
import { TOKENS_LEVEL } from '../../keyspace/tokens.js';
import { CommandError } from '../../protocol/errors.js';
import { tokenUse, withToken } from './token-use.js';

type Parts = { blocked: BlockedClients; stats: Stats };

const ALONE = 'ERR ONCE needs a command after its token, unless it is the first command after MULTI';

function whyNotWrapped(info: CommandInfo): string | undefined {
  const inner = info as Command;
  if (inner.flags.includes('asking'))
    return `ERR ONCE does not take '${inner.name}'; send ASKING, and ONCE with RESTORE`;
  const isAboutKeys = inner.kind === 'data' || (inner.kind === 'routed' && inner.group === 'scripting');
  if (isAboutKeys && canWrite(inner)) return undefined;
  return `ERR ONCE takes a command that writes keys, a script or a function, and '${inner.name}' is none of them`;
}

function need({ node, argv, client, command }: Parameters<RoutedCommand['need']>[0]): Need | string {
  const inner = command.parties?.inner;
  if (!inner) return ALONE;
  const slot = commandSlot(command, argv);
  const refusal = whyBadToken(argv);
  if (refusal !== undefined) return refusal;
  const plain: Need = { slot, access: 'write', spansSlots: slot < 0 };
  if (!node.lifecycle.replica?.state.moves.sharesTokens(slot)) return plain;
  const leaves = withInner(argv, (request) => leavesDatabase(inner, request, client.session.database));
  return withToken({ ...plain, leavesDatabase: () => leaves }, node, argv.bytes(TOKEN));
}

function once(call: RoutedCall<Parts>): void {
  const { argv, client, command, replica, parts, reply, slot } = call;
  const inner = command.parties?.inner as SlotCommand | undefined;
  if (!inner) {
    reply.ok();
    return;
  }
  const tokenSlot = slot === CROSS_SLOT ? firstKeySlot(command, argv) : slot;
  tokenUse.begin(call, tokenSlot, argv, argv.start(TOKEN), argv.end(TOKEN));
  tokenUse.fingerprint.add(client.session.database, inner, argv, INNER);
  if (tokenUse.repeats(call)) return;
  // The token needs memory even if the command does not. A command that does is about to ask for it.
  const oom = inner.flags.includes('denyoom')
    ? undefined
    : replica.batcher.makeRoom(argv.requestEnd - argv.requestStart);
  if (oom) throw new CommandError(oom);
  const request = innerRequest(argv);
  const wait = call.inner.runWrapped(call, inner, request);
  releaseIfLarge(request);
  const isKept = !wait && tokenUse.keep(call);
  if (!inner.flags.includes('blocking')) return;
  const token = `${tokenSlot} ${argv.text(TOKEN)}`;
  if (wait) call.wait = { ...wait, firstKey: wait.firstKey + INNER, token };
  else if (isKept) parts.blocked.wakeCopies(client, token);
}

export const onceCommands: readonly RoutedCommand<Parts>[] = [
  {
    kind: 'routed',
    name: 'once',
    traits: ['takes-token', 'portable'],
    arity: -2,
    flags: ['write', 'denyoom', 'noscript', 'no_mandatory_keys'],
    group: 'transactions',
    keys: [unknownKey(undefined, 'RW', 'access', 'update')],
    featureLevel: TOKENS_LEVEL,
    summary:
      'Runs a write, a script or a transaction, unless its slot has seen the token: then it gives the first reply again.',
    isQueued: true,
    mayWrite: true,
    whyNotWrapped,
    // It is listed so that the rows which have it keep the shape of all others.
    parties: undefined,
    need,
    run: once,
  },
];
