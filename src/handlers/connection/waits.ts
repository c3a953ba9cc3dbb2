// `WAIT` and `WAITAOF`. Both wait for the leader's log as it is now, and so for the writes of every client.

import type { NodeId } from '../../../raft/core/membership.js';
import { integerAtLeast } from '../../commands/arguments.js';
import { timeoutMsAt, UNBLOCKED } from '../../commands/blocking.js';
import type { LogWaits } from '../../connection/log-waits.js';
import { type NodeCall, nodeFamily, rendered } from '../../dispatch/command.js';
import { CommandError } from '../../protocol/errors.js';
import { NO_LEADER } from '../../protocol/refusals.js';
import type { ReplyValue } from '../../protocol/reply-writer.js';
import type { Replica } from '../../replication/replica.js';

type Parts = { logWaits: LogWaits };

const DEPOSED = 'UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)';
const NOT_PROPAGATED = 'writes to replicas are just local and are not propagated.';

/** How far a log index has got, and the reply that says so. */
interface Progress {
  isEnough(): boolean;
  value(): ReplyValue;
}

function leadingReplica({ node }: NodeCall, refusal: string): Replica {
  const replica = node.lifecycle.requireReplica();
  if (!replica.core.leader) throw new CommandError(refusal);
  return replica;
}

function countFollowers({ core }: Replica, isThere: (id: NodeId) => boolean): number {
  return core.log.membership.members.filter(({ id }) => id !== core.id && core.leader?.reaches(id) && isThere(id))
    .length;
}

/** Another leader's log may hold other entries at the same index, so the wait ends with this node's leadership. */
function answerWhenEnough(call: NodeCall<Parts>, replica: Replica, timeoutMs: number, progress: Progress): void {
  if (progress.isEnough() || call.isInTransaction) {
    call.reply.value(progress.value());
    return;
  }
  const { leader } = replica.core;
  leader?.hurry(replica.batcher.headIndex);
  const isDeposed = (): boolean => replica.core.leader !== leader || !replica.isActive;
  const leftMs = timeoutMs && Math.max(1, timeoutMs - (call.client.fromProxy?.waitedMs ?? 0));
  const ended = call.parts.logWaits.add(call.client, () => isDeposed() || progress.isEnough(), leftMs);
  call.later(
    ended.then((end) => {
      if (end === 'error') throw new CommandError(UNBLOCKED);
      // A proxy takes the wait to the next leader.
      if (isDeposed()) throw new CommandError(call.client.fromProxy ? NO_LEADER : DEPOSED);
      return rendered((reply) => reply.value(progress.value()));
    }),
  );
}

function wait(call: NodeCall<Parts>): void {
  const replica = leadingReplica(
    call,
    `ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is configured to be writable (which is not the default) ${NOT_PROPAGATED}`,
  );
  const wanted = call.argv.integer(1);
  const timeoutMs = timeoutMsAt(call.argv, 2);
  const index = replica.batcher.headIndex;
  const count = (): number => countFollowers(replica, (id) => replica.core.leader!.progressOf(id)!.matchIndex >= index);
  answerWhenEnough(call, replica, timeoutMs, {
    isEnough: () => count() >= wanted,
    value: count,
  });
}

function waitAof(call: NodeCall<Parts>): void {
  const { argv } = call;
  const wantedLocal = argv.integer(1);
  if (wantedLocal !== 0 && wantedLocal !== 1)
    throw new CommandError('ERR value is out of range, value must between 0 and 1');
  const wanted = integerAtLeast(argv, 2, 0, 'ERR value is out of range, must be positive');
  const timeoutMs = timeoutMsAt(argv, 3);
  const replica = leadingReplica(
    call,
    `ERR WAITAOF cannot be used with replica instances. Please also note that ${NOT_PROPAGATED}`,
  );
  const { core, raft } = replica;
  const index = replica.batcher.headIndex;
  const local = (): number => Number(raft.syncer.hasSynced(core.id, index));
  const count = (): number => countFollowers(replica, (id) => raft.syncer.hasSynced(id, index));
  answerWhenEnough(call, replica, timeoutMs, {
    isEnough() {
      if (core.log.commitIndex >= index) raft.syncer.ask(index, false);
      return local() >= wantedLocal && count() >= wanted;
    },
    value: () => [local(), count()],
  });
}

export const waitCommands = nodeFamily<Parts>({ group: 'generic', flags: ['noscript'], categories: ['connection'] }, [
  {
    name: 'wait',
    traits: ['for-each-leader', 'portable'],
    arity: 3,
    tips: ['request_policy:all_shards', 'response_policy:agg_min'],
    summary: 'Waits until that many followers hold every write so far in their logs, and counts those that do.',
    run: wait,
  },
  {
    name: 'waitaof',
    traits: ['for-each-leader', 'portable'],
    arity: 4,
    tips: ['request_policy:all_shards', 'response_policy:agg_min'],
    summary: 'Waits until the leader and that many followers have synced every write so far, and counts them.',
    run: waitAof,
  },
]);
