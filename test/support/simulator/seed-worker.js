// A child of main.js. It runs each seed that it is sent, and answers with the report.
import { reportOn } from './seed-report.js';

process.on('message', async (seed) => process.send(await reportOn(seed)));
