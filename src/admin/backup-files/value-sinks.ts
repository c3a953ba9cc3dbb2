// The sinks that an import reads a value into: one that converts it, and one for a value that is not wanted.

import { defaultSettings } from '../../../config/lookup.js';
import { NEWER_VALUES_LEVEL } from '../../../shardgroups/feature-level.js';
import { Keyspace } from '../../keyspace/keyspace.js';
import type { FileValueSink } from '../../rdb/file-reader.js';
import type { StreamSink } from '../../rdb/stream-reader.js';
import type { ConversionHost, ConvertedValue } from './converted-value.js';

const SETTINGS = defaultSettings();
const accept = (): boolean => true;

export const DISCARD: FileValueSink = {
  string: accept,
  listElement: accept,
  setMember: accept,
  hashField: accept,
  expiringHash: accept,
  expiringField: accept,
  sortedSetMember: accept,
  stream: () => ({
    entry: accept,
    counters: accept,
    group: accept,
    pending: accept,
    consumer: accept,
    consumerPending: accept,
    released: accept,
    producerLimits: accept,
    receipt: accept,
    producerCounters: accept,
  }),
  end: accept,
};

/** Gives the host for each database. A key item is marked with the database of the store that it was built in. */
export function conversionHosts(write: (bytes: Buffer) => void): (database: number) => ConversionHost {
  const keyspace = new Keyspace(Math.random);
  const hosts = new Map<number, ConversionHost>();
  return (database) => {
    if (!hosts.has(database)) {
      const store = keyspace.storeOf(database);
      hosts.set(database, { store, settings: SETTINGS, expectWork() {}, expectBytes() {}, write });
    }
    return hosts.get(database)!;
  };
}

/** Passes on what the first release can hold. There a consumer counts as active when it was seen. */
function withoutNewerState(sink: StreamSink, losses: Set<string>): StreamSink {
  const loseProducers = (): boolean => {
    losses.add('idempotent producers, in streams that are copied without them');
    return true;
  };
  return {
    ...sink,
    consumer: (name, seenMs) => sink.consumer(name, seenMs, seenMs),
    released() {
      losses.add('entries that XNACK gave back, in streams where they are no longer pending');
      return true;
    },
    producerLimits(durationSeconds, maxReceipts) {
      if (durationSeconds !== SETTINGS.streamIdmpDuration || maxReceipts !== SETTINGS.streamIdmpMaxsize)
        loseProducers();
    },
    receipt: loseProducers,
    producerCounters(addedCount, duplicateCount) {
      if (addedCount > 0 || duplicateCount > 0) loseProducers();
    },
  };
}

/**
 * Leaves out the fields that are overdue at `nowMs`, and what needs more than `featureLevel`. `onEnd` hears whether a key
 * was written, and the kinds of things that the level has cost it.
 */
export function convertingSink(
  value: ConvertedValue,
  featureLevel: number,
  nowMs: number,
  onEnd: (isWritten: boolean, losses: Iterable<string>) => void,
): FileValueSink {
  const losses = featureLevel < NEWER_VALUES_LEVEL ? new Set<string>() : undefined;
  return {
    string: (bytes) => value.string(bytes),
    listElement: (element) => value.listElement(element),
    setMember: (member) => value.setMember(member),
    hashField: (field, bytes) => value.hashField(field, bytes),
    sortedSetMember: (member, score) => value.sortedSetMember(member, score),
    stream: () => (losses ? withoutNewerState(value.stream(), losses) : value.stream()),
    expiringHash() {
      if (!losses) value.expiringHash();
    },
    expiringField(field, bytes, deadlineMs) {
      if (deadlineMs < nowMs) return true;
      if (!losses) return value.expiringField(field, bytes, deadlineMs);
      losses.add('TTLs of fields, in hashes that are copied without them');
      return value.hashField(field, bytes);
    },
    end: () => onEnd(value.finish(), losses ?? []),
  };
}
