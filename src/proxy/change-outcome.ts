// Makes one reply of what the groups answered to a change of users, scripts or libraries, which each makes by itself.
import { NO_LIBRARY } from '../lua/catalog.js';
import { isInDoubt } from '../protocol/error-codes.js';
import { errorIn, errorReply } from './errors.js';
import { partlyApplied } from './gathering.js';

const MAX_GROUPS_NAMED = 3;

export interface GroupReply {
  readonly groupId: string;
  readonly reply: Buffer;
}

/**
 * It is a success only if all have the change, and an error that says "did not happen" only if none has. Otherwise it
 * names the groups that failed.
 */
export function outcomeOfChange(replies: readonly GroupReply[]): Buffer {
  const errors = replies.flatMap(({ groupId, reply }) => {
    const error = errorIn(reply);
    return error === undefined ? [] : [{ groupId, error }];
  });
  const successes = replies.map(({ reply }) => reply).filter((reply) => errorIn(reply) === undefined);
  // Only `ACL DELUSER` can differ. It counts a user that an earlier, partial attempt left in some groups.
  const [success] = successes.sort((a, b) => b.length - a.length || b.compare(a));
  // A group that never had the library is as the client wants it.
  const failures = errors.filter(({ error }) => error !== NO_LIBRARY);
  if (failures.length === 0) return success ?? errorReply(NO_LIBRARY);
  if (!success && !failures.some(({ error }) => isInDoubt(error))) return errorReply(failures[0]!.error);
  const named = failures.slice(0, MAX_GROUPS_NAMED).map(({ groupId, error }) => `shardgroup ${groupId}: ${error}`);
  if (failures.length > named.length) named.push(`and ${failures.length - named.length} more`);
  return errorReply(partlyApplied(named.join('; ')));
}
