import { MalformedError, pack, unpack } from '../../../raft/codec/codec.js';
import type { Leader } from '../../../raft/core/leader.js';
import { FIRST_FEATURE_LEVEL } from '../../../shardgroups/feature-level.js';
import { addressesOf, describeGroup } from '../../../shardgroups/group-record.js';
import { asMoveAnswer, type MoveAnswer, type MoveBody } from '../../../shardgroups/moves/messages.js';
import { isRecoveryBetween } from '../../../shardgroups/recovery.js';
import { peerRequest } from '../../net/credentials.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { LeaderClient, mayRetry } from '../../net/leader-client.js';
import type { RemoteOutcome } from '../../net/remote-node.js';
import { RetryableError, retry } from '../../net/retry.js';
import { NO_BYTES } from '../../protocol/bytes.js';
import { NotLeaderError } from '../../protocol/refusals.js';
import type { Replica } from '../../replication/replica.js';
import type { Attempts } from './attempts.js';

/*
 * Sends the messages of an attempt as `RAFT.MOVE`. The target takes any of them twice without harm, so they are
 * repeated through its elections. Nothing is sent once the leader that opened the channel has stopped leading.
 */

/** Below the least `proto-max-bulk-len`. */
const PIECE_BYTES = 512 * 1024;
const TIMEOUT_MS_PER_BYTE = 200 / 2 ** 20;

interface Sending {
  readonly bytes?: Buffer;
  /** What the bytes need. Without it, a target must take all that this group may store, unless it gets an empty slot. */
  readonly dataLevel?: number;
  readonly timeoutMs: number;
  isWanted?(): boolean;
}

/** The target did not answer in time, or not as a target does. It may or may not have got the message. */
export class TargetError extends Error {}

export function requireLeading({ core, isActive }: Replica, leader: Leader): void {
  if (core.leader !== leader || !isActive) throw new NotLeaderError();
}

/** Takes one leader's messages to the leader of another group. */
export class TargetChannel {
  private readonly client: LeaderClient;

  constructor(
    private readonly replica: Replica,
    private readonly leader: Leader,
    readonly targetId: string,
    private readonly attempts: Attempts,
    private readonly env: NodeEnvironment,
  ) {
    this.client = new LeaderClient(env);
  }

  /** Repeats the message until the target answers anything but `busy`, for as long as `isWanted` and time allow. */
  async ask(
    attempt: number,
    body: MoveBody,
    { bytes = NO_BYTES, dataLevel: knownLevel, timeoutMs, isWanted }: Sending,
  ): Promise<MoveAnswer> {
    const { replica, env } = this;
    const { settings, clock } = env;
    const pieces = Array.from({ length: Math.ceil(bytes.length / PIECE_BYTES) }, (_, i) =>
      bytes.subarray(i * PIECE_BYTES, (i + 1) * PIECE_BYTES),
    );
    const extraMs = Math.ceil(bytes.length * TIMEOUT_MS_PER_BYTE);
    const send = async (): Promise<MoveAnswer> => {
      requireLeading(replica, this.leader);
      const { settledBelow } = this.attempts;
      const dataLevel = knownLevel ?? (body.type === 'claim' ? FIRST_FEATURE_LEVEL : replica.state.dataLevel);
      const message = { sourceId: replica.identity.groupId, attempt, settledBelow, dataLevel, ...body };
      const target = replica.state.topology.linked.get(this.targetId);
      if (!target) throw new TargetError(`shardgroup ${this.targetId} is not linked`);
      const request = peerRequest('RAFT.MOVE', settings, [this.targetId, pack(message), ...pieces]);
      const callMs = Math.min(settings.connectionTimeoutMs, timeoutMs) + extraMs;
      const outcome = await this.client.call(addressesOf(target), request, callMs);
      const latest = replica.state.topology.linked.get(this.targetId);
      // The answer may be that of members which the cluster has just left behind.
      if (!latest || isRecoveryBetween(target.term, latest.term)) return send();
      const answer = decodeAnswer(outcome);
      if (answer && answer.status !== 'busy') return answer;
      const cause = outcome.kind === 'reply' ? answer?.reason : outcome.message;
      throw new RetryableError(`${describeGroup(target)} does not go on: ${cause}`);
    };
    const pauseMs = (): number => settings.reconnectIntervalMs;
    return retry(clock, { timeoutMs: timeoutMs + extraMs, pauseMs, isWanted, giveUp: failAsTarget }, send);
  }

  close(): void {
    this.client.close();
  }
}

function failAsTarget(cause: string): never {
  throw new TargetError(cause);
}

function decodeAnswer(outcome: RemoteOutcome): MoveAnswer | undefined {
  if (mayRetry(outcome)) return undefined;
  if (outcome.kind !== 'reply') throw new TargetError(`the target answers: ${outcome.message}`);
  try {
    if (!Buffer.isBuffer(outcome.value)) throw new MalformedError('expected a string');
    return asMoveAnswer(unpack(outcome.value));
  } catch (error) {
    if (!(error instanceof MalformedError)) throw error;
    throw new TargetError(`the target's answer is malformed: ${error.message}`);
  }
}
