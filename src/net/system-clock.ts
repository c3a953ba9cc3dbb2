import { performance } from 'node:perf_hooks';
import type { Clock } from '../../raft/runtime/clock.js';

export const systemClock: Clock = {
  monotonicMs: () => performance.now(),
  wallMs: () => Date.now(),
  defer: (callback) => void setImmediate(callback),
  after(delayMs, callback) {
    let immediate: NodeJS.Immediate | undefined;
    // Node fires timers before it polls sockets, and immediates after.
    const timeout = setTimeout(() => {
      immediate = setImmediate(callback);
    }, delayMs);
    return {
      cancel() {
        clearTimeout(timeout);
        clearImmediate(immediate);
      },
    };
  },
};
