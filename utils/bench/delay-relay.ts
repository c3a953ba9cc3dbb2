// A worker thread that passes loopback connections on, and holds every byte for the same time in each direction.
// Timers come in whole milliseconds and late, so the end of each wait is spent in naps, with the sockets read in between.
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';
import { LOOPBACK } from '../../src/local/layout.js';

export interface RelayPlan {
  readonly delayMs: number;
  readonly routes: readonly { readonly port: number; readonly targetPort: number }[];
}

const TIMER_ERROR_MS = 1.5;
const NAP_MS = 0.1;
/** By about this much, Linux lets a nap overrun. */
const NAP_SLACK_MS = 0.05;
/** For each direction of a connection. */
const MAX_HELD_BYTES = 16 * 2 ** 20;

const { delayMs, routes } = workerData as RelayPlan;
const neverSet = new Int32Array(new SharedArrayBuffer(4));
/** All wait equally long, so the first is due first. */
const held: { readonly dueAt: number; release(): void }[] = [];

function releaseDue(): void {
  while (held.length > 0 && held[0]!.dueAt - performance.now() <= NAP_SLACK_MS) held.shift()!.release();
  if (held.length === 0) return;
  const leftMs = held[0]!.dueAt - performance.now();
  if (leftMs >= 1 + TIMER_ERROR_MS) setTimeout(releaseDue, Math.floor(leftMs - TIMER_ERROR_MS));
  else {
    Atomics.wait(neverSet, 0, 0, Math.min(NAP_MS, leftMs - NAP_SLACK_MS));
    setImmediate(releaseDue);
  }
}

function hold(release: () => void): void {
  if (held.push({ dueAt: performance.now() + delayMs, release }) === 1) setImmediate(releaseDue);
}

function carry(source: Socket, sink: Socket): void {
  let heldBytes = 0;
  source.on('data', (chunk: Buffer) => {
    heldBytes += chunk.length;
    if (heldBytes > MAX_HELD_BYTES) source.pause();
    const onWritten = () => {
      heldBytes -= chunk.length;
      if (heldBytes <= MAX_HELD_BYTES) source.resume();
    };
    hold(() => sink.write(chunk, onWritten));
  });
  // An error is followed by a close, which is all that the other side needs to learn.
  source.on('error', () => {}).on('close', () => hold(() => sink.destroySoon()));
}

for (const { port, targetPort } of routes) {
  const server = createServer({ noDelay: true }, (socket) => {
    const upstream = connect({ host: LOOPBACK, port: targetPort, noDelay: true });
    carry(socket, upstream);
    carry(upstream, socket);
  });
  await once(server.listen(port, LOOPBACK), 'listening');
}
parentPort!.postMessage('listening');
