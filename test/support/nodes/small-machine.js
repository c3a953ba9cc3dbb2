// Loaded into a node with `--import`. It makes the machine seem to have the megabytes that the URL's query gives.
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';

const megabytes = Number(new URL(import.meta.url).search.slice(1));
os.totalmem = () => megabytes * 2 ** 20;
syncBuiltinESMExports();
