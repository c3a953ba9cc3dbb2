// Nodes inside the test's own process, on real sockets and disks. They start far sooner than processes do.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Config } from '#config/config.js';
import { leaderFirst } from '#src/admin/waiting.js';
import { startServer } from '#src/node/start.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { Client, callOnce, exchange, formGroup, freePort, readFields, waitFor } from './processes.js';
import { HANG_TIMEOUT_MS, LONG_TIMEOUTS } from './timeouts.js';

class InProcessNode {
  host = '127.0.0.1';
  log = '';
  debugLog = '';
  #server;

  /** With `certificate`, from test/support/nodes/certificates.js, the node speaks only TLS, and so do `call` and `info`. */
  constructor(port, dir, { certificate, ...options }) {
    Object.assign(this, { port, dir, options, tls: certificate?.clientOptions });
    if (certificate) this.options = { port: 0, 'tls-port': port, ...certificate.serverOptions, ...options };
  }

  get addr() {
    return `${this.host}:${this.port}`;
  }

  /** Resolves once the node of the latest start has stopped. */
  get stopped() {
    return this.#server?.stopped;
  }

  async start() {
    const options = Object.entries({ port: this.port, dir: this.dir, ...LONG_TIMEOUTS, ...this.options });
    const config = Config.from(Object.fromEntries(options.map(([name, value]) => [name, [value].flat().map(String)])));
    const note = (line) => {
      this.log += `${line}\n`;
    };
    const debug = (line) => {
      this.debugLog += `${line}\n`;
    };
    this.#server = await startServer(config, { debug, info: note, warn: note, error: note });
    return this;
  }

  stop() {
    return this.#server?.stop();
  }

  /** Stops without a hand-over, unless the node refuses that, as it does when it has a password. */
  async halt() {
    if (this.tls) await this.call('SHUTDOWN', 'NOW').catch(() => this.stop());
    else if (await exchange(this, 'SHUTDOWN NOW\r\n', (refusal) => refusal !== '')) await this.stop();
    await this.stopped;
  }

  wipe() {
    rmSync(this.dir, { recursive: true });
  }

  call(...args) {
    return callOnce(this, args, { tls: this.tls, timeoutMs: HANG_TIMEOUT_MS });
  }

  info(...sections) {
    return readFields(this, ['INFO', ...sections], { tls: this.tls });
  }

  readLog() {
    return this.log;
  }
}

class Nodes {
  all = [];
  #dir = mkdtempSync(join(tmpdir(), 'shardraft-nodes-'));
  #closers = [];

  async plan(options = {}, wantedPort = undefined) {
    const port = wantedPort ?? (await freePort());
    const node = new InProcessNode(port, join(this.#dir, `${port}`), options);
    this.all.push(node);
    return node;
  }

  async start(options) {
    return (await this.plan(options)).start();
  }

  /** The leader comes first. */
  async group(size = 3, options = {}) {
    const nodes = await Promise.all(Array.from({ length: size }, () => this.start(options)));
    await formGroup(nodes);
    return leaderFirst(nodes);
  }

  connect(node, options) {
    const client = new Client(node, { tls: node.tls, timeoutMs: HANG_TIMEOUT_MS, ...options });
    this.#closers.push(() => client.close());
    return client;
  }

  /** A socket that reads nothing until it is told to. */
  async socket({ host, port }) {
    const socket = connect({ host, port, allowHalfOpen: true }).on('error', () => {});
    this.#closers.push(() => socket.destroy());
    await once(socket, 'connect');
    return socket;
  }

  async close() {
    for (const close of this.#closers) close();
    // With a hand-over, each leader would wait for a successor that is stopping too.
    await Promise.all(this.all.map((node) => node.halt().catch(() => node.stop())));
    rmSync(this.#dir, { recursive: true, force: true });
  }
}

/** Call in a `describe`. Gives a function for the current nodes: new for each test, or with `shared` for the suite. */
export function useNodes({ shared = false } = {}) {
  let nodes;
  (shared ? before : beforeEach)(() => {
    nodes = new Nodes();
  });
  afterEach(function () {
    if (this.currentTest.state !== 'failed') return;
    for (const { addr, log } of nodes.all) console.log(`--- ${addr}\n${log.split('\n').slice(-10).join('\n')}`);
  });
  (shared ? after : afterEach)(() => nodes.close());
  return () => nodes;
}

export { leaderFirst };

export const idOf = async (node) => (await node.info('raft')).raft_node_id;

export const waitForField = (node, field, value) =>
  waitFor(async () => (await node.info())[field] === `${value}`, { what: `${field}:${value} on ${node.addr}` });

export const waitForLog = (node, pattern) =>
  waitFor(() => pattern.test(node.readLog()), { what: `${pattern} in the log of ${node.addr}` });

/** A command is an array, or a string of words. */
const wordsOf = (command) => (typeof command === 'string' ? command.split(' ') : command);

export const requests = (...commands) => Buffer.concat(commands.map((command) => encodeRequest(wordsOf(command))));

/** The bytes that a pipeline gets back. A QUIT ends it, and its reply is left out. */
export async function transcript(node, ...commands) {
  return (await exchange(node, requests(...commands, 'QUIT'))).replace(/\+OK\r\n$/, '');
}

export function refuses(node, command, message) {
  return assert.rejects(node.call(...wordsOf(command)), { name: 'ReplyError', message }, `${command}`);
}

/** Reads from the node's own copy. */
export async function readLocally(node, ...command) {
  const client = new Client(node);
  const [, reply] = await client.pipeline([['READONLY'], command]).finally(() => client.close());
  return reply;
}

/** All that a socket gets until the other side's end. */
export async function readToEnd(socket) {
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk));
  await new Promise((resolve) => socket.once('end', resolve).once('close', resolve));
  return Buffer.concat(chunks);
}
