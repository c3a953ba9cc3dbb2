// The steps that `ONCE` takes around a command or a transaction: find the token, and either give its reply again, or let
// the work run and keep its reply. All are in one batch. So the token is in the entry of the effects and shares their
// fate, and a second request finds it at once, with a reply that waits at the gate like any other.

import { keySlot } from '../../../shardgroups/slots.js';
import { NO_KEYS } from '../../commands/key-positions.js';
import { Fingerprint } from '../../commands/once/fingerprint.js';
import { CLUSTER_NAME, repeatReply, type Use } from '../../commands/once/kept-reply.js';
import type { Stats } from '../../commands/stats.js';
import type { Need, NodeContext, RoutedCall } from '../../dispatch/command.js';
import { tokenKeyOf } from '../../keyspace/token-key.js';
import type { TokenSource } from '../../keyspace/tokens.js';
import { CommandError } from '../../protocol/errors.js';

const MINUS = 0x2d;
const NEEDS_KEY =
  'ERR ONCE needs a key, whose slot keeps the token, unless the cluster is one shardgroup with sharding no';
const EXTERNAL = 'ERR ONCE is not served with external-sharding, where a slot can change hands without its tokens';

/** One request's token. Requests do not nest, so one object serves all. */
class TokenUse implements Use {
  userName = '';
  hasEveryRight = false;
  readonly fingerprint = new Fingerprint();
  private isKnown = false;
  private replyStart = 0;
  private hasEffect = false;

  /** `slot` is that of the first key. The fingerprint is to be made next. */
  begin({ client, replica, node }: RoutedCall, slot: number, source: TokenSource, start: number, end: number): void {
    if (node.env.settings.externalSharding) throw new CommandError(EXTERNAL);
    // With several groups, a resend that has no key could reach another one.
    if (slot === NO_KEYS && !replica.state.isWholeCluster) throw new CommandError(NEEDS_KEY);
    const tokenSlot = slot === NO_KEYS ? keySlot(source.buffer, start, end) : slot;
    this.isKnown = replica.state.keyspace.tokens.lookUp(tokenSlot, source, start, end);
    const { login, userName } = client.session;
    this.userName = login?.proof === 'cluster' ? CLUSTER_NAME : userName;
    this.hasEveryRight = login?.rights.areUnlimited === true;
    this.fingerprint.reset();
  }

  /** If the token is known, writes its reply or throws CommandError. If not, the work is to run, and `keep` to follow. */
  repeats({ replica: { state }, reply, parts }: RoutedCall<{ stats: Stats }>): boolean {
    this.replyStart = reply.length;
    this.hasEffect = false;
    if (!this.isKnown) return false;
    repeatReply(state.keyspace.tokens.current, this, reply);
    parts.stats.repeatedReplies++;
    return true;
  }

  /** For a script that has written or published. Nothing else can do that and still fail. */
  noteEffect(): void {
    this.hasEffect = true;
  }

  /** Uses the token up, unless the reply is an error and nothing has happened. Returns whether it did. */
  keep({ replica: { batcher, tokenTimer }, reply }: RoutedCall): boolean {
    const { buffer, start } = reply.written;
    if (batcher.isOverfull || (buffer[start + this.replyStart] === MINUS && !this.hasEffect)) return false;
    tokenTimer.catchUp();
    batcher.keepToken(this, reply, this.replyStart);
    return true;
  }
}

export const tokenUse = new TokenUse();

/**
 * While a slot moves key by key, a token stays where it was used, wherever its keys go. So the group that has it answers
 * whether or not it has the keys, and the target runs nothing until the source has said that it lacks the token.
 * If the migration is called off, the source runs nothing until it has the target's tokens.
 */
export function withToken(need: Need, node: NodeContext, token: Buffer): Need {
  const state = node.lifecycle.replica?.state;
  if (!state?.moves.sharesTokens(need.slot) || node.env.settings.externalSharding) return need;
  const tokenKey = tokenKeyOf(need.slot, token);
  if (!state.keyspace.tokens.lookUpKey(tokenKey))
    return { ...need, tokenKey, awaitsTokens: state.moves.awaitsTokens(need.slot) };
  return { ...need, isAboutSlot: true, keys: () => [], leavesDatabase: () => false };
}
