import type { NodeId } from '../../../raft/core/membership.js';
import type { PeerMessage } from '../../../raft/runtime/peer-message.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { Tracer } from '../../net/tracing.js';

/** Its type, its numbers and the count of its entries, and none of their data. */
function describe(message: PeerMessage): string {
  const fields = Object.entries(message).flatMap(([name, value]) => {
    if (Array.isArray(value)) return `${name}=${value.length}`;
    return typeof value === 'number' || typeof value === 'boolean' ? `${name}=${value}` : [];
  });
  return [message.type, ...fields].join(' ');
}

/** Sees each message between Raft and the peers go by, for `INFO raft` and for `trace raftlib`. */
export class PeerTraffic {
  /** Heartbeats count too, as they do in RedisRaft, where they are appends without entries. */
  appendsReceived = 0;
  appendsWithEntriesReceived = 0;
  snapshotPartsReceived = 0;
  private readonly tracer: Tracer;

  constructor({ settings, logger }: Pick<NodeEnvironment, 'settings' | 'logger'>) {
    this.tracer = new Tracer('raftlib', settings, logger);
  }

  sent(to: NodeId, message: PeerMessage): PeerMessage {
    if (this.tracer.isOn) this.tracer.log(`to node ${to}: ${describe(message)}`);
    return message;
  }

  received(from: NodeId, message: PeerMessage): PeerMessage {
    if (this.tracer.isOn) this.tracer.log(`from node ${from}: ${describe(message)}`);
    if (message.type === 'append' || message.type === 'heartbeat') this.appendsReceived++;
    if (message.type === 'append' && message.entries.length > 0) this.appendsWithEntriesReceived++;
    if (message.type === 'snapshot-start' || message.type === 'snapshot-part') this.snapshotPartsReceived++;
    return message;
  }
}
