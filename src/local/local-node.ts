import type { ChildProcess } from 'node:child_process';
import { closeSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { raftInfoIfUp } from '../admin/waiting.js';
import { type Argument, callOnce, type Reply, readFields } from '../net/client.js';
import { launchServer } from './launch.js';
import { LOOPBACK } from './layout.js';

export type NodeOptions = Readonly<Record<string, string | number>>;

export interface NodePlan {
  readonly port: number;
  readonly dir: string;
  readonly logPath: string;
  /** Server options by name. */
  readonly options?: NodeOptions;
}

export interface Exit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
}

/** A node's own shutdown is bounded well below this. */
export const STOP_TIMEOUT_MS = 30_000;

export function exitOf(child: ChildProcess): Promise<Exit> {
  return new Promise((resolve) => child.once('close', (code, signal) => resolve({ code, signal })));
}

/** A server process on loopback that ends with this one. It can be started again on the same port and directory. */
export class LocalNode implements Address {
  readonly host = LOOPBACK;
  readonly port: number;
  readonly dir: string;
  readonly logPath: string;
  /** Read at each start. */
  options: NodeOptions;
  /** Resolves when the process of the latest start has ended. */
  exited: Promise<Exit> = Promise.resolve({ code: null, signal: null });
  #child: ChildProcess | undefined;

  constructor({ port, dir, logPath, options = {} }: NodePlan) {
    this.port = port;
    this.dir = dir;
    this.logPath = logPath;
    this.options = options;
  }

  get addr(): string {
    return formatAddress(this);
  }

  get pid(): number {
    if (this.#child?.pid === undefined) throw new Error(`${this.addr} has not been started`);
    return this.#child.pid;
  }

  get running(): boolean {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  /** Resolves once the node listens, and rejects with the node's own line if it cannot. */
  async start(wrapper?: readonly string[]): Promise<void> {
    if (this.running) throw new Error(`${this.addr} is already running`);
    const options = { port: this.port, dir: this.dir, ...this.options };
    const args = Object.entries(options).map(([name, value]) => `--${name}=${value}`);
    mkdirSync(dirname(this.logPath), { recursive: true });
    const output = openSync(this.logPath, 'a');
    const { child, listening } = launchServer(args, { lifetime: 'attached', output, wrapper });
    closeSync(output);
    this.#child = child;
    this.exited = exitOf(child);
    await listening;
  }

  /** SIGTERM, and SIGKILL if that has not worked in time. */
  async stop(): Promise<Exit> {
    this.#child?.kill('SIGTERM');
    this.resume();
    const timer = setTimeout(() => this.kill(), STOP_TIMEOUT_MS);
    return this.exited.finally(() => clearTimeout(timer));
  }

  kill(): Promise<Exit> {
    this.#child?.kill('SIGKILL');
    return this.exited;
  }

  pause(): void {
    this.#child?.kill('SIGSTOP');
  }

  resume(): void {
    this.#child?.kill('SIGCONT');
  }

  /** One command on a connection of its own. */
  call(...args: Argument[]): Promise<Reply> {
    return callOnce(this, args);
  }

  info(...sections: string[]): Promise<Record<string, string>> {
    return readFields(this, ['INFO', ...sections]);
  }

  /** The output of every start so far. */
  readLog(): string {
    return readFileSync(this.logPath, 'utf8');
  }
}

/** Followers go first. A leader would spend seconds trying to transfer its leadership to nodes that are stopping too. */
export async function stopLeadersLast(nodes: readonly (Address & { stop(): Promise<unknown> })[]): Promise<void> {
  const infos = await Promise.all(nodes.map(raftInfoIfUp));
  const leaders = nodes.filter((_, i) => infos[i]?.raft_role === 'leader');
  try {
    await Promise.all(nodes.filter((node) => !leaders.includes(node)).map((node) => node.stop()));
  } finally {
    await Promise.all(leaders.map((node) => node.stop()));
  }
}
