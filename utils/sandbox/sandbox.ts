import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { resolve } from 'node:path';
import type { Address } from '../../shardgroups/address.js';
import { formCluster, formGroup } from '../../src/admin/forming.js';
import { filesOf, placements } from '../../src/local/layout.js';
import { type Exit, exitOf, LocalNode, type NodeOptions } from '../../src/local/local-node.js';
import { freePort } from '../../src/local/ports.js';
import { Client, type ClientOptions } from '../../src/net/client.js';

export interface Outcome extends Exit {
  readonly stdout: string;
  readonly stderr: string;
}

/** A program that is running, and what it has printed so far. */
export interface Program {
  readonly child: ChildProcess;
  readonly output: { stdout: string; stderr: string };
  readonly finished: Promise<Outcome>;
}

const MAX_OUTPUT_LENGTH = 2 ** 22;

const openSandboxes = new Set<Sandbox>();
process.on('exit', () => {
  for (const sandbox of openSandboxes) sandbox.abandon();
});
// Death by a signal would skip the handler above.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

/** A temporary directory, and the processes and connections that use it. All go at `close`, or when this process exits. */
export class Sandbox {
  readonly dir: string;
  readonly nodes: LocalNode[] = [];
  /** Set this to leave the directory behind, with its data and logs. */
  keepFiles = false;
  readonly #cleanups: (() => unknown)[] = [];

  constructor(parentDir = tmpdir()) {
    this.dir = mkdtempSync(resolve(parentDir, 'shardraft-sandbox-'));
    openSandboxes.add(this);
  }

  /** Runs `cleanup` at the end. It must do its work at once: only `close` waits for a promise that it returns. */
  defer(cleanup: () => unknown): void {
    if (!openSandboxes.has(this)) {
      cleanup();
      throw new Error('the sandbox is closed');
    }
    this.#cleanups.push(cleanup);
  }

  /** A node on a free port that has not been started. */
  async planNode(options: NodeOptions = {}): Promise<LocalNode> {
    const port = await freePort();
    const node = new LocalNode({ port, ...filesOf(this.dir, port), options });
    this.defer(() => node.kill());
    this.nodes.push(node);
    return node;
  }

  /** A running node that is in no group. */
  async startNode(options?: NodeOptions, wrapper?: readonly string[]): Promise<LocalNode> {
    const node = await this.planNode(options);
    await node.start(wrapper);
    return node;
  }

  startNodes(count: number, options?: NodeOptions, wrapper?: readonly string[]): Promise<LocalNode[]> {
    return Promise.all(Array.from({ length: count }, () => this.startNode(options, wrapper)));
  }

  /** A group whose nodes all vote and know their leader. */
  async startGroup(size = 3, options?: NodeOptions, wrapper?: readonly string[]): Promise<LocalNode[]> {
    const nodes = await this.startNodes(size, options, wrapper);
    await formGroup(nodes);
    return nodes;
  }

  /** Linked groups that share the slots evenly, in order. */
  async startCluster(groupCount = 3, size = 3, options?: NodeOptions): Promise<LocalNode[][]> {
    const groups = await Promise.all(
      placements(groupCount).map((own) => this.startNodes(size, { ...own, ...options })),
    );
    await formCluster(groups);
    return groups;
  }

  connect(address: Address, options?: ClientOptions): Client {
    const client = new Client(address, options);
    this.defer(() => client.close());
    return client;
  }

  /** Starts a program in the sandbox's directory and in a process group of its own. */
  spawn(command: string, args: readonly (string | number)[], options?: Pick<SpawnOptions, 'cwd' | 'env'>): Program {
    const child = spawn(command, args.map(String), { cwd: this.dir, detached: true, ...options });
    const output = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream].setEncoding('utf8').on('data', (text) => {
        output[stream] = (output[stream] + text).slice(-MAX_OUTPUT_LENGTH);
      });
    }
    child.once('error', (error) => {
      output.stderr += error.message;
    });
    const finished = exitOf(child).then((exit) => ({ ...exit, ...output }));
    this.defer(() => {
      if (child.exitCode === null && child.signalCode === null && child.pid) process.kill(-child.pid, 'SIGKILL');
      return finished;
    });
    return { child, output, finished };
  }

  async close(): Promise<void> {
    await Promise.all(this.#runCleanups());
    this.abandon();
  }

  /** `close` for a process that cannot wait. */
  abandon(): void {
    this.#runCleanups();
    if (!this.keepFiles) rmSync(this.dir, { recursive: true, force: true, maxRetries: 5 });
  }

  #runCleanups(): Promise<unknown>[] {
    openSandboxes.delete(this);
    // Inside an async function, one that throws does not keep the others from running.
    return this.#cleanups
      .splice(0)
      .reverse()
      .map(async (cleanup) => cleanup());
  }
}
