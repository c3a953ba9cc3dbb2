import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const HEADROOM_BYTES = 64 * 1024 * 1024;
const MIN_GROWTH_PERCENT = 30;
const ADJUST_EVERY_MS = 1000;

/**
 * V8 counts short-lived buffers against the room that the heap has to grow, and a node's heap is tiny because its data
 * lies outside. Under load that made five full collections a second. This keeps the room at a fixed size, which as a
 * share must fall when the heap does grow.
 */
export function keepHeapHeadroom(): void {
  let lastPercent = 0;
  const adjust = (): void => {
    const percent = Math.max(
      MIN_GROWTH_PERCENT,
      Math.round((100 * HEADROOM_BYTES) / getHeapStatistics().used_heap_size),
    );
    if (Math.abs(percent - lastPercent) < lastPercent / 4) return;
    lastPercent = percent;
    setFlagsFromString(`--heap-growing-percent=${percent}`);
  };
  adjust();
  setInterval(adjust, ADJUST_EVERY_MS).unref();
}
