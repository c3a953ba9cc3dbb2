// A job queue on a stream. Run `npm start`, and then `node examples/job-queue.js [port]`.
//
// A job stays pending until its worker acknowledges it, and another worker claims it if that takes too long. So every
// job that XADD has acknowledged is done at least once, whichever worker or node dies.
import { Cluster } from 'ioredis';

const STREAM = 'jobs';
const GROUP = 'workers';
const ABANDONED_AFTER_MS = 200;

const redis = new Cluster([{ host: '127.0.0.1', port: Number(process.argv[2] ?? 5101) }]);

async function nextJob(worker) {
  const [, [abandoned]] = await redis.xautoclaim(STREAM, GROUP, worker, ABANDONED_AFTER_MS, '0', 'COUNT', 1);
  if (abandoned) return abandoned;
  const fresh = await redis.xreadgroup('GROUP', GROUP, worker, 'COUNT', 1, 'BLOCK', 100, 'STREAMS', STREAM, '>');
  return fresh?.[0][1][0];
}

await redis.xgroup('CREATE', STREAM, GROUP, '0', 'MKSTREAM').catch((error) => {
  if (!error.message.startsWith('BUSYGROUP')) throw error;
});
for (const task of ['resize', 'upload', 'notify']) await redis.xadd(STREAM, '*', 'task', task);

const [, [, lost]] = await nextJob('unlucky');
console.log(`a worker takes "${lost}", and dies`);

while ((await redis.xlen(STREAM)) > 0) {
  const job = await nextJob('steady');
  if (!job) continue;
  const [id, [, task]] = job;
  console.log(`done: ${task}`);
  await redis.multi().xack(STREAM, GROUP, id).xdel(STREAM, id).exec();
}
redis.disconnect();
