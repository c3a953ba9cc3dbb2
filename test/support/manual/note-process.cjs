// Preloaded into each Node process that a page starts, so that the test can end daemons too.
const { rmSync, writeFileSync } = require('node:fs');

const path = `${process.env.PROCESS_NOTES}/${process.pid}`;
if (require('node:worker_threads').isMainThread) {
  writeFileSync(path, '');
  process.on('exit', () => rmSync(path, { force: true }));
}
