// The harness for tests on real processes. utils/sandbox/sandbox.ts starts groups, clusters and other programs, and
// src/local/local-node.ts kills, pauses and restarts a node. Only `useSandbox` needs mocha.
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { slotsOf } from '#src/admin/balance.js';
import * as waiting from '#src/admin/waiting.js';
import { CLI_PATH } from '#src/local/launch.js';
import { Sandbox } from '#utils/sandbox/sandbox.js';
import { slotOf } from '../generators/keys.js';
import '../runner/child-environment.js';
import { HANG_TIMEOUT_MS, LONG_TIMEOUTS } from './timeouts.js';

export { formCluster, formGroup } from '#src/admin/forming.js';
export { waitForCluster } from '#src/admin/waiting.js';
export { freeBasePort, freePort, isPortFree } from '#src/local/ports.js';
export { Client, callOnce, ReplyError, readFields } from '#src/net/client.js';
export { Sandbox, slotOf };

/** The ports of `shardraft dev`, counted from its base port. */
export const DEV_OFFSETS = [101, 102, 103, 201, 202, 203, 301, 302, 303].flatMap((node) =>
  [0, 50, 60, 80].map((offset) => node + offset),
);

const LOG_LINES_ON_FAILURE = 15;

const untilHung = (wait) => (subject, options) => wait(subject, { timeoutMs: HANG_TIMEOUT_MS, ...options });
export const waitFor = untilHung(waiting.waitFor);
export const findLeader = untilHung(waiting.findLeader);
export const waitForGroup = untilHung(waiting.waitForGroup);

class TestSandbox extends Sandbox {
  planNode(options) {
    return super.planNode({ ...LONG_TIMEOUTS, ...options });
  }

  connect(address, options) {
    return super.connect(address, { timeoutMs: HANG_TIMEOUT_MS, ...options });
  }
}

/**
 * Call in a `describe`. It returns a function that gives the current sandbox: a new one for each test, or with
 * `shared` one for the whole suite. A test that fails prints the end of each node's log.
 */
export function useSandbox({ shared = false } = {}) {
  let sandbox;
  (shared ? before : beforeEach)(() => {
    sandbox = new TestSandbox();
  });
  afterEach(function () {
    if (this.currentTest.state !== 'failed') return;
    for (const node of sandbox.nodes.filter(({ logPath }) => existsSync(logPath))) {
      console.log(`--- ${node.addr}\n${node.readLog().split('\n').slice(-LOG_LINES_ON_FAILURE).join('\n')}`);
    }
  });
  (shared ? after : afterEach)(() => sandbox.close());
  return () => sandbox;
}

/** Starts the `shardraft` command in the sandbox's directory. */
export function shardraft(sandbox, ...args) {
  return sandbox.spawn(process.execPath, [CLI_PATH, ...args]);
}

/** A key that `groups[index]` of `startCluster` serves. */
export function keyInGroup(index, groupCount, prefix = 'key') {
  const { start, end } = slotsOf(index + 1, groupCount);
  for (let i = 0; ; i++) {
    const slot = slotOf(`${prefix}:${i}`);
    if (slot >= start && slot <= end) return `${prefix}:${i}`;
  }
}

/** Sends bytes as they are. Resolves with all that came back, once `isComplete` says so or the server closes. */
export function exchange({ host, port }, bytes, isComplete = () => false) {
  return new Promise((resolve, reject) => {
    let received = '';
    const socket = connect({ host, port, timeout: HANG_TIMEOUT_MS }).setEncoding('latin1');
    socket.on('data', (text) => {
      received += text;
      if (isComplete(received)) socket.destroy();
    });
    socket.on('timeout', () => socket.destroy(new Error(`still open after ${JSON.stringify(received)}`)));
    socket.on('error', (error) => ['ECONNRESET', 'EPIPE'].includes(error.code) || reject(error));
    socket.on('close', () => resolve(received));
    socket.write(bytes);
  });
}
