// Loaded by `npm run test:unit`. It keeps the tier quick and free of the machine's load: a test that starts a process
// or opens a socket fails, also if it catches the error.
import childProcess from 'node:child_process';
import dgram from 'node:dgram';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';

const breaches = [];

function forbid(owner, method, what) {
  owner[method] = () => {
    const error = new Error(`a unit test may not ${what}; move it to test/integration or test/e2e`);
    breaches.push(error);
    throw error;
  };
}

// Every asynchronous way to start a process ends in the first of these, and TLS and HTTP end in `net`.
forbid(childProcess.ChildProcess.prototype, 'spawn', 'start a process');
for (const method of ['spawnSync', 'execSync', 'execFileSync']) forbid(childProcess, method, 'start a process');
forbid(net.Socket.prototype, 'connect', 'open a socket');
forbid(net.Server.prototype, 'listen', 'open a socket');
forbid(dgram.Socket.prototype, 'bind', 'open a socket');
syncBuiltinESMExports();

function reportBreach() {
  const [first] = breaches.splice(0);
  if (first && this.currentTest?.state !== 'failed') throw first;
}

export const mochaHooks = { afterEach: reportBreach, afterAll: reportBreach };
