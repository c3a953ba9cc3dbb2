// Each role is a socket.io server with one client. A job is a broadcast by the producer, and it has run when the
// worker's client hears it. With each job, the producer also checks that `fetchSockets()` finds both clients.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { createAdapter } from '@socket.io/redis-adapter';
import { Redis } from 'ioredis';
import { Server } from 'socket.io';
import { io as connect } from 'socket.io-client';
import { complainOf, isWorker, produce, REDIS_URL, recordRun } from './role.js';

const [publisher, subscriber] = [1, 2].map(() => complainOf(new Redis(REDIS_URL), 'error', 'reconnecting'));
const http = createServer();
const io = new Server(http, { adapter: createAdapter(publisher, subscriber) });
await once(http.listen(0, '127.0.0.1'), 'listening');
const client = complainOf(connect(`http://127.0.0.1:${http.address().port}`), 'connect_error', 'disconnect');

const countSockets = async () => (await io.fetchSockets()).length;

if (isWorker) {
  client.on('job', recordRun);
} else {
  await subscriber.ping();
  while ((await countSockets()) < 2) await sleep(50);
  produce(async (id) => {
    io.emit('job', id);
    assert.equal(await countSockets(), 2, 'the number of sockets that fetchSockets() found');
  });
}
