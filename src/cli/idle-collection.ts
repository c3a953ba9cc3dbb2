import { performance } from 'node:perf_hooks';
import { startCollection } from '../memory/collect.js';

const CHECK_EVERY_MS = 1000;
/** A node is idle if its event loop worked for less than this share of the time between two checks. */
const MAX_IDLE_UTILIZATION = 0.05;
const MIN_GARBAGE_BYTES = 8 * 1024 * 1024;
/** V8 shrinks its young generation in a collection that follows five quiet seconds. */
const QUIET_CHECKS_TO_SHRINK = 6;

/**
 * V8 collects when the program allocates, so a node that falls idle would keep its garbage, and with it the pages of
 * deleted keys. This collects once the load is over. `keptBytes` gives the memory outside the heap that is in use.
 */
export function collectWhenIdle(keptBytes: () => number): void {
  const otherBytes = (): number => process.memoryUsage().arrayBuffers - keptBytes();
  let leastBytes = otherBytes();
  let quietChecks = Infinity;
  let last = performance.eventLoopUtilization();
  setInterval(() => {
    const bytes = otherBytes();
    leastBytes = Math.min(leastBytes, bytes);
    const isIdle = performance.eventLoopUtilization(last).utilization < MAX_IDLE_UTILIZATION;
    if (isIdle) {
      const hasGarbage = bytes - leastBytes >= MIN_GARBAGE_BYTES;
      quietChecks = hasGarbage ? 0 : quietChecks + 1;
      if (hasGarbage || quietChecks === QUIET_CHECKS_TO_SHRINK) {
        startCollection();
        leastBytes = bytes;
      }
    } else {
      quietChecks = 0;
    }
    last = performance.eventLoopUtilization();
  }, CHECK_EVERY_MS).unref();
}
