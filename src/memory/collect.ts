import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

let gc: (() => void) | undefined;

/** A full collection. It stops the node for about a millisecond per megabyte of heap. */
export function collectGarbage(): void {
  if (!gc) {
    setFlagsFromString('--expose-gc');
    gc = runInNewContext('gc') as () => void;
    setFlagsFromString('--no-expose-gc');
  }
  gc();
}

/** More than V8 lets buffers grow between two collections. */
const TRIGGER_BYTES = 72 * 1024 * 1024;

/**
 * Has V8 begin a full collection, which it does in short steps. Node has no call for that, but V8 begins one when much
 * memory is allocated outside its heap. The buffer is never written, and so takes no real memory.
 */
export function startCollection(): void {
  Buffer.allocUnsafeSlow(TRIGGER_BYTES);
}
