// Loaded into a node with `--import`. It prints a line to the node's log for each long gap between two runs of a timer.
import { openSync, readSync, writeSync } from 'node:fs';

const TICK_MS = 5;
const MIN_RECORDED_MS = 10;

const schedulerStats = openSync('/proc/thread-self/schedstat', 'r');
const text = Buffer.alloc(128);

/** How long this thread has been ready to run while other threads had the cores. */
function queuedMs(): number {
  return Number(text.toString('latin1', 0, readSync(schedulerStats, text, 0, text.length, 0)).split(' ')[1]) / 1e6;
}

let last = { atMs: performance.now(), queuedMs: queuedMs() };
setInterval(() => {
  const now = { atMs: performance.now(), queuedMs: queuedMs() };
  const gapMs = now.atMs - last.atMs;
  if (gapMs >= MIN_RECORDED_MS) writeSync(1, `stall ${Date.now()} ${gapMs} ${gapMs - now.queuedMs + last.queuedMs}\n`);
  last = now;
}, TICK_MS).unref();
