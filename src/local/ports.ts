import { randomInt } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { createServer } from 'node:net';
import { LOOPBACK } from './layout.js';

// Below the range that the kernel gives to outgoing connections, so a port stays free while its node is down.
const FIRST_PORT = 10_000;
const LAST_PORT = 32_000;
const MAX_ATTEMPTS = 200;
const MAX_CLAIMS = 512;

const handedOut = new Set<number>();
/** Oldest first. */
const claims: Socket[] = [];

export function isPortFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().once('error', () => resolve(false));
    server.listen(port, LOOPBACK, () => server.close(() => resolve(true)));
  });
}

/** Holds the UDP port of the same number, so that tests in another process do not take the port of a node that is down. */
function claim(port: number): Promise<boolean> {
  const socket = createSocket('udp4').unref();
  return new Promise((resolve) => {
    socket.once('error', () => socket.close(() => resolve(false)));
    socket.bind({ port, address: LOOPBACK, exclusive: true }, () => {
      if (claims.push(socket) > MAX_CLAIMS) claims.shift()!.close();
      resolve(true);
    });
  });
}

/** A base for which every `base + offset` is free. This process never gets the same port twice. */
export async function freeBasePort(offsets: readonly number[]): Promise<number> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const base = randomInt(FIRST_PORT, LAST_PORT - Math.max(...offsets));
    const ports = offsets.map((offset) => base + offset);
    if (ports.some((port) => handedOut.has(port))) continue;
    for (const port of ports) handedOut.add(port);
    const areOurs = await Promise.all(ports.map(async (port) => (await claim(port)) && isPortFree(port)));
    if (areOurs.every(Boolean)) return base;
  }
  throw new Error(`found no free ports between ${FIRST_PORT} and ${LAST_PORT}`);
}

export const freePort = () => freeBasePort([0]);
