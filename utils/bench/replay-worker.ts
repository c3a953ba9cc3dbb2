import { parentPort } from 'node:worker_threads';
import { asBuffer } from '../../raft/codec/codec.js';
import { contentBytes } from '../../raft/storage/entry-content.js';
import { joinEntry } from '../../raft/storage/entry-parts.js';
import { decodeRecord } from '../../raft/storage/log-record.js';

/** The records of each entry of a stretch. */
export type StoredStretch = readonly (readonly Uint8Array[])[];

/** All of replay that is not reading, and need not happen in log order. */
export function checkAndJoin(stretch: StoredStretch): Uint8Array[] {
  return stretch.map((records) => contentBytes(joinEntry(records.map((bytes) => decodeRecord(asBuffer(bytes))))));
}

/** Buffers that have their memory to themselves change threads without a copy. */
export function movable(views: readonly Uint8Array[]): ArrayBuffer[] {
  return views.filter(({ buffer }) => buffer.byteLength > Buffer.poolSize).map(({ buffer }) => buffer as ArrayBuffer);
}

parentPort?.on('message', (stretch: StoredStretch) => {
  const entries = checkAndJoin(stretch);
  parentPort?.postMessage(entries, movable(entries));
});
