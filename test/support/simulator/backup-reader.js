// Takes a backup of a simulated cluster by the steps of `shardraft cluster backup`, into memory.
import assert from 'node:assert/strict';
import { unpack } from '#raft/codec/codec.js';
import { ShareFilter } from '#src/admin/backup-files/share-filter.js';
import { asCut, divide } from '#src/cluster/backups/cut.js';
import { RemoteNode } from '#src/net/remote-node.js';
import { ELECTION_MS } from './world.js';

/** A node refused a step, or the connection to it was lost. */
export class StepError extends Error {}

/** Gives a function that sends steps of RAFT.BACKUP on one connection, and throws what is refused. */
export function readerOf(world, machine, timeoutMs = 50 * ELECTION_MS) {
  const remote = new RemoteNode(machine.address, world.outside);
  const step = async (name) => {
    const answer = await remote.call(['RAFT.BACKUP', name], timeoutMs);
    if (answer.kind !== 'reply') throw new StepError(answer.message);
    return answer.value;
  };
  return Object.assign(step, { close: () => remote.close() });
}

async function readCopy(step, cut, share) {
  const filter = new ShareFilter(share);
  const items = [];
  for (let piece = await step('READ'); piece.length > 0; piece = await step('READ'))
    if (`${piece[0]}` === 'keys') items.push(...filter.kept(piece[1]));
  filter.finish();
  assert.equal(filter.seenKeys, cut.keys, 'a backup has another number of keys than its group announced');
  return { cut, share, items };
}

/**
 * Takes one reader for each group, and closes them. Resolves to `{ cut, share, items }` for each, and to the time by which
 * all their instants had passed. `beforeStep(name, i)` may delay a reader's step.
 */
export async function copyGroups(world, readers, beforeStep = () => {}) {
  const everywhere = (name) =>
    Promise.all(readers.map((step, i) => Promise.resolve(beforeStep(name, i)).then(() => step(name))));
  try {
    await everywhere('HOLD');
    const cuts = (await everywhere('OPEN')).map((bytes) => asCut(unpack(bytes)));
    const openedMs = world.scheduler.nowMs;
    await everywhere('RELEASE');
    const copies = [];
    for (const [i, share] of divide(cuts).entries()) {
      await beforeStep('READ', i);
      copies.push(await readCopy(readers[i], cuts[i], share));
    }
    return { copies, openedMs };
  } finally {
    for (const reader of readers) reader.close();
  }
}
