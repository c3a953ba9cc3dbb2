import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parseWords } from '../../config/file-syntax.js';
import { loadConfig } from '../../config/load.js';
import { bareName } from '../../config/lookup.js';
import type { Address } from '../../shardgroups/address.js';
import { waitForRestart } from '../../src/admin/waiting.js';
import { DEFAULT_BASE_PORT, LOOPBACK, PORTS_PER_GROUP } from '../../src/local/layout.js';
import { Daemon } from './daemon.js';
import { ShellConfig } from './shell-config.js';

export const GROUP_DEFAULTS = {
  HOST: LOOPBACK,
  PORT: `${DEFAULT_BASE_PORT}`,
  NODES: '3',
  LOGLEVEL: 'notice',
  SHARDING: 'yes',
  ADDITIONAL_OPTIONS: '',
};

/** The script finds its nodes again through these. */
const RESERVED_OPTIONS = ['port', 'dir', 'logfile', 'pidfile', 'daemonize'];

/** Waits for all, so that a failure leaves nothing half done, and then throws the first error. */
export async function completeAll(tasks: readonly Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(tasks);
  await Promise.all(tasks);
}

/** The nodes that have files in `dir`, whatever its config.sh says by now. */
export function daemonsIn(dir: string): Daemon[] {
  const ports = readdirSync(dir).flatMap((name) => /^node-(\d+)$/.exec(name)?.[1] ?? []);
  return ports.map((port) => new Daemon(dir, Number(port)));
}

/** One group, as the config.sh of its folder describes it. */
export class GroupFolder {
  readonly nodes: readonly Address[];
  readonly #dir: string;
  readonly #config: ShellConfig<keyof typeof GROUP_DEFAULTS>;

  constructor(dir: string) {
    this.#dir = dir;
    this.#config = new ShellConfig(dir, GROUP_DEFAULTS);
    const count = this.#config.integer('NODES', 1, PORTS_PER_GROUP - 1);
    const basePort = this.#config.integer('PORT', 0, 65535 - count);
    this.nodes = Array.from({ length: count }, (_, i) => ({ host: this.#config.text('HOST'), port: basePort + i + 1 }));
  }

  /** Nodes count from 1. */
  node(number: string): Address {
    const node = this.nodes[Number(number) - 1];
    if (!node) throw new Error(`there is no node '${number}': they are 1 to ${this.nodes.length} (NODES in config.sh)`);
    return node;
  }

  daemon({ port }: Address): Daemon {
    return new Daemon(this.#dir, port);
  }

  /** Starts every node. If they are a group already, waits until it serves again. */
  async start(): Promise<void> {
    await this.launch(this.nodes);
    await waitForRestart(this.nodes);
  }

  /** Resolves once the nodes listen. */
  async launch(nodes: readonly Address[]): Promise<void> {
    const options = this.#serverOptions();
    await completeAll(nodes.map((node) => this.daemon(node).start(options)));
  }

  /** Fails before a command reaches some other server that happens to have one of the ports. */
  assertRunning(): void {
    const down = this.nodes.filter((node) => this.daemon(node).pid === undefined);
    if (down.length > 0) throw new Error(`${down.map(({ port }) => port).join(', ')}: not running; run 'start' first`);
  }

  #serverOptions(): string[] {
    const config = this.#config;
    const origin = `ADDITIONAL_OPTIONS in ${join(this.#dir, 'config.sh')}`;
    const additional = parseWords(config.text('ADDITIONAL_OPTIONS'), origin);
    const reserved = additional
      .map((word) => bareName(/^--([^=]*)/.exec(word)?.[1] ?? ''))
      .find((name) => RESERVED_OPTIONS.includes(name));
    if (reserved) throw new Error(`${origin}: the script sets --${reserved} itself`);
    const options = [
      ...['--bind', config.text('HOST'), '--loglevel', config.text('LOGLEVEL'), '--sharding', config.text('SHARDING')],
      ...additional,
    ];
    try {
      loadConfig(options);
    } catch (error) {
      throw new Error((error as Error).message.replace('command line', join(this.#dir, 'config.sh')));
    }
    return options;
  }
}
