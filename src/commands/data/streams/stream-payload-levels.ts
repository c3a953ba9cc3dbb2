/*
 * What `RESTORE` logs for a stream. The first release reads a consumer's active time and drops it, and knows no payload
 * version after Redis 7.4's. So in replay the version says whether active times are kept, whatever the group's level.
 */
import { NEWER_VALUES_LEVEL } from '../../../../shardgroups/feature-level.js';
import type { Stream } from '../../../keyspace/streams/stream.js';
import { TYPE, VERSION } from '../../../rdb/format.js';
import { versionOf, withVersion } from '../../../rdb/payload.js';
import type { Call } from '../../call.js';
import { dumpStream, oldestTypeOf } from './dumped-stream.js';

export function keepsActiveTimes(call: Call, payload: Buffer): boolean {
  return call.mode === 'replay' ? versionOf(payload) > VERSION.redis74 : call.featureLevel() >= NEWER_VALUES_LEVEL;
}

/** On the leader: the payload that replays to `stream`, which was read from `payload`, and may lose its unused limits. */
export function loggedStream(call: Call, payload: Buffer, stream: Stream): Buffer {
  const type = payload[0]!;
  if (call.featureLevel() >= NEWER_VALUES_LEVEL) {
    const looksOld = type >= TYPE.streamWithActiveTimes && versionOf(payload) <= VERSION.redis74;
    return looksOld ? withVersion(payload, VERSION.redis88) : payload;
  }
  if (type < TYPE.streamWithProducers) return payload;
  // Redis 8.8 writes every stream in its newest type, also one that has nothing new.
  if (oldestTypeOf(call, stream) >= TYPE.streamWithProducers)
    call.requireFeatureLevel('a stream with idempotent producers or released entries', NEWER_VALUES_LEVEL);
  stream.producers = undefined;
  return dumpStream(call, stream).finish();
}
