import { systemClock } from '#src/net/system-clock.js';
import { callOnce } from '../nodes/processes.js';
import { ELECTION_MS } from './cluster.js';

const BALLAST_BYTES = 4000;
const PAUSE_MS = 100;

/** Overwrites one key until `endMs`. The checked writes are tiny, and alone would fill the log only now and then. */
export async function writeBallast(cluster, group, endMs) {
  for (let count = 0, place = 0; systemClock.monotonicMs() < endMs; count++) {
    const node = group.nodes[place % group.nodes.length];
    const command = ['SET', group.homeKey, `${count}`.padEnd(BALLAST_BYTES, '.')];
    await callOnce(node, command, { timeoutMs: ELECTION_MS }).catch(() => place++);
    await cluster.sleep(PAUSE_MS);
  }
}
