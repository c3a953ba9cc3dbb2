import { Queue, Worker } from 'bullmq';
import { complainOf, isWorker, produce, REDIS_URL, recordRun } from './role.js';

const options = { connection: { url: REDIS_URL } };

if (isWorker) {
  complainOf(new Worker('mq', async ({ data }) => recordRun(data.id), options), 'error', 'failed', 'stalled');
} else {
  const queue = complainOf(new Queue('mq', options), 'error');
  produce((id) => queue.add('record-run', { id }));
}
