import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { splitEntry } from '../../raft/storage/entry-parts.js';
import { EffectWriter } from '../../src/commands/effects.js';
import { encodeRequest } from '../../src/protocol/encode-request.js';
import { splitBySlot } from '../../src/state/slot-splitter.js';
import { checkAndJoin, movable, type StoredStretch } from './replay-worker.js';
import type { Scenario } from './scenario.js';
import { formatNumber, median } from './statistics.js';
import { keyName, VALUE } from './workload.js';

/** Together about 1 MiB. An entry is what 50 pipelines of 16 make. */
const SETS_PER_ENTRY = 800;
const ENTRIES_PER_STRETCH = 9;

function recordsOf(sublogCount: number): Buffer[] {
  const sets = Array.from({ length: SETS_PER_ENTRY }, (_, i) => encodeRequest(['SET', keyName(i), VALUE]));
  const data = Buffer.concat([new EffectWriter().take(0), ...sets]);
  const context = { prevTerm: 1, commitIndex: 0, syncedIndex: 0, era: 0 };
  return splitEntry({ index: 1, term: 1, kind: 'data', data }, context, sublogCount, splitBySlot).map(
    ({ value }) => value,
  );
}

/** The milliseconds for which `work` keeps this thread busy, over stretches that are fresh copies as LevelDB's are. */
async function busyMs(
  records: readonly Buffer[],
  count: number,
  work: (stretch: StoredStretch) => unknown,
): Promise<number> {
  let totalMs = 0;
  for (let i = 0; i < count; i++) {
    const stretch = Array.from({ length: ENTRIES_PER_STRETCH }, () => records.map((bytes) => new Uint8Array(bytes)));
    const before = performance.eventLoopUtilization();
    await work(stretch);
    totalMs += performance.eventLoopUtilization(before).active;
  }
  return totalMs;
}

/** What a worker thread would take off the thread that applies the log. */
export const replayThreads: Scenario = async (sandbox, { rounds, logMegabytes }) => {
  const worker = new Worker(new URL('./replay-worker.js', import.meta.url));
  sandbox.defer(() => worker.terminate());
  const inWorker = (stretch: StoredStretch): Promise<unknown> => {
    worker.postMessage(stretch, movable(stretch.flat()));
    return once(worker, 'message');
  };
  const rows = [['sublogs', 'in place', 'with a worker']];
  for (const sublogCount of [1, 4, 16]) {
    const records = recordsOf(sublogCount);
    const row = [`${sublogCount}`];
    for (const work of [checkAndJoin, inWorker]) {
      const times: number[] = [];
      for (let round = 0; round < rounds; round++) times.push(await busyMs(records, logMegabytes, work));
      row.push(formatNumber(median(times)));
    }
    rows.push(row);
  }
  return [`Milliseconds of the main thread to check and join ${logMegabytes} MiB of small values`, rows];
};
