import { fork } from 'node:child_process';

/** A run makes much short-lived garbage. Collecting it less often saves about a tenth of the time. */
const NODE_FLAGS = ['--min-semi-space-size=32', '--max-semi-space-size=32'];

const children = new Set();
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

/** Starts a process for running seeds, which ends with this one at the latest. */
export function forkSimulator(url, args = [], { execArgv = [], env } = {}) {
  const child = fork(url, args, { execArgv: [...NODE_FLAGS, ...execArgv], env });
  children.add(child);
  child.on('close', () => children.delete(child));
  return child;
}
