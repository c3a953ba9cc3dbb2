import Queue from 'bull';
import { complainOf, isWorker, produce, REDIS_URL, recordRun } from './role.js';

const queue = complainOf(new Queue('classic', REDIS_URL), 'error', 'failed', 'stalled', 'lock-extension-failed');

if (isWorker) queue.process(async ({ data }) => recordRun(data.id));
else produce((id) => queue.add({ id }));
