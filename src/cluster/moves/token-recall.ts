/*
 * The target of a key-by-key migration stores the tokens of the commands that it runs. If the migration is called off, the
 * source must have those before it runs a new `ONCE` or gives the slot away, and no key may be left that would bring them.
 * So the source logs a *recall* before it first lets the target use a token. The recall falls due when the slot is closed,
 * and ends once the tokens have been fetched. Commands without a token never wait for it.
 */

import type { TokenPage } from '../../../shardgroups/moves/messages.js';
import type { Recall } from '../../../shardgroups/moves/records.js';
import { isWrittenOff } from '../../../shardgroups/tombstones.js';
import { RetryableError, retry } from '../../net/retry.js';
import { CommandError } from '../../protocol/errors.js';
import type { ExportContext } from './export-context.js';
import { type TargetChannel, TargetError } from './target-channel.js';
import { storeTokens } from './token-export.js';

const NO_ATTEMPT = 0;

type Bookmark = Omit<TokenPage, 'bytes'>;

/** Undefined if the target is gone for good, or has been silent for so long that its tokens are past their retention. */
function fetchPage(
  { state, env }: ExportContext,
  channel: TargetChannel,
  slot: number,
  { term, cursor }: Bookmark,
): Promise<TokenPage | undefined> {
  const { settings, clock, logger } = env;
  const { topology } = state;
  const giveUp = (cause: string): undefined => void logger.warn(`going on without tokens of slot ${slot}: ${cause}`);
  const isWanted = (): boolean =>
    topology.linked.has(channel.targetId) && !isWrittenOff(channel.targetId, topology.tombstones);
  const policy = { timeoutMs: settings.onceRetentionMs, pauseMs: settings.reconnectIntervalMs, isWanted, giveUp };
  return retry<TokenPage | undefined>(clock, policy, async () => {
    try {
      const body = { type: 'recall', slot, term, cursor } as const;
      const { page } = await channel.ask(NO_ATTEMPT, body, { timeoutMs: settings.responseTimeoutMs });
      if (!page) throw new TargetError('the answer has none');
      return page;
    } catch (error) {
      throw error instanceof TargetError ? new RetryableError(error.message) : error;
    }
  });
}

/** For a recall that is due. Ends with `CommandError` if it is to start again. */
export async function recallTokens(context: ExportContext, { slot, peerId }: Recall): Promise<void> {
  const { replica } = context.parts;
  const channel = context.channelTo(peerId);
  const store = ({ bytes }: TokenPage): void => {
    // The slot is ours, so keys are evicted for its tokens as for any new one.
    const oom = replica.batcher.makeRoom(bytes.length);
    if (oom) throw new CommandError(oom);
    storeTokens(replica, slot, bytes);
  };
  try {
    let page = await fetchPage(context, channel, slot, { term: 0, cursor: 0 });
    while (page) {
      const fetched = page;
      if (fetched.bytes.length > 0) await context.act(() => store(fetched));
      page = fetched.cursor === 0 ? undefined : await fetchPage(context, channel, slot, fetched);
    }
    await context.act(() => context.patch({ dropRecalls: [slot] }));
  } finally {
    channel.close();
  }
}
