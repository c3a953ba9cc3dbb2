// Tells a proxy what `$` means, so that it can keep that meaning when it sends a blocked `XREAD` again.
import { Stream } from '../../../keyspace/streams/stream.js';
import { MIN_ID } from '../../../protocol/stream-id.js';
import type { Call } from '../../call.js';
import { replyId } from './lookups-and-replies.js';

/** Replies with what `$` means now for each argument. A key of another type is left for `XREAD` to refuse. */
export function replyLastIds(call: Call): void {
  const { argv, reply } = call;
  call.expectWork(argv.count);
  reply.array(argv.count - 1);
  for (let key = 1; key < argv.count; key++) {
    const { large } = call.peek(key);
    replyId(reply, large instanceof Stream ? large.lastId : MIN_ID);
  }
}
