import { MalformedError } from '../../../raft/codec/codec.js';
import { DIGEST_BYTES, decodeGossip, encodeGossip, type GossipMessage } from '../../../shardgroups/gossip-message.js';
import type { GossipChannel } from '../../../shardgroups/gossiper.js';
import { addressesOf, type GroupRecord } from '../../../shardgroups/group-record.js';
import { peerRequest } from '../../net/credentials.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { LeaderClient } from '../../net/leader-client.js';
import type { RemoteOutcome } from '../../net/remote-node.js';
import { CommandError } from '../../protocol/errors.js';

/** An announcement sends one message to every group. */
const encodings = new WeakMap<GossipMessage, Buffer>();

function encoded(message: GossipMessage): Buffer {
  const bytes = encodings.get(message) ?? encodeGossip(message);
  encodings.set(message, bytes);
  return bytes;
}

function replyOf(outcome: RemoteOutcome): Buffer {
  if (outcome.kind !== 'reply') throw new CommandError(`ERR ${outcome.message.replace(/^ERR /, '')}`);
  if (!Buffer.isBuffer(outcome.value)) throw new CommandError('ERR The answer is malformed: expected a string');
  return outcome.value;
}

export function asAnswer(outcome: RemoteOutcome): GossipMessage {
  try {
    return decodeGossip(replyOf(outcome));
  } catch (error) {
    throw error instanceof MalformedError ? new CommandError(`ERR The answer is malformed: ${error.message}`) : error;
  }
}

/** The sending side of `RAFT.PROBE`. */
export class GossipClient implements GossipChannel {
  private readonly client: LeaderClient;

  constructor(
    private readonly env: NodeEnvironment,
    onLost?: () => void,
  ) {
    this.client = new LeaderClient(env, onLost);
  }

  /** A group with the same digest answers `+OK`. */
  async compare(group: GroupRecord, digest: string): Promise<string> {
    const reply = replyOf(await this.sendTo(group, Buffer.from(digest, 'hex')));
    return reply.length === DIGEST_BYTES ? reply.toString('hex') : digest;
  }

  async exchange(group: GroupRecord, message: GossipMessage): Promise<GossipMessage> {
    return asAnswer(await this.sendTo(group, encoded(message)));
  }

  send(addresses: string[], groupId: string, bytes: Buffer, timeoutMs: number): Promise<RemoteOutcome> {
    return this.client.call(addresses, peerRequest('RAFT.PROBE', this.env.settings, [groupId, bytes]), timeoutMs);
  }

  close(): void {
    this.client.close();
  }

  private sendTo(group: GroupRecord, bytes: Buffer): Promise<RemoteOutcome> {
    return this.send(addressesOf(group), group.id, bytes, this.env.settings.responseTimeoutMs);
  }
}
