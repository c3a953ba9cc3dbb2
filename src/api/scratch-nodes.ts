import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bareName } from '../../config/lookup.js';
import { filesOf } from '../local/layout.js';
import { LocalNode, type NodeOptions } from '../local/local-node.js';
import { freePort } from '../local/ports.js';

/** The set-up chooses these, or could not reach a node that had them. */
const RESERVED_OPTION =
  /^((standalone-|sentinel-)?port|bind|addr|dir|daemonize|id|voting|sharding|slot-config|external-sharding|requirepass|tls-.*|include|unixsocket|cluster-announce-.*)$/;
/** Another process can take a port between the check and the listen. */
const MAX_PORT_ATTEMPTS = 3;

/** Server processes whose data lies in one temporary directory, and goes with them. */
export class ScratchNodes {
  private readonly nodes: LocalNode[] = [];
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly dir: string,
    private readonly options: NodeOptions,
  ) {}

  /** Leaves no process and no file behind if `build` fails. */
  static async setUp<T>(options: NodeOptions, build: (scratch: ScratchNodes) => Promise<T>): Promise<T> {
    for (const [name, value] of Object.entries(options)) {
      if (RESERVED_OPTION.test(bareName(name)))
        throw new TypeError(`option '${name}' cannot be set here; run 'shardraft server' for a node that has it`);
      if (typeof value !== 'string' && typeof value !== 'number')
        throw new TypeError(`option '${name}' must be a string or a number`);
    }
    const scratch = new ScratchNodes(await mkdtemp(join(tmpdir(), 'shardraft-')), options);
    try {
      return await build(scratch);
    } catch (error) {
      await scratch.close();
      throw error;
    }
  }

  /** A running node that is in no group, as the API shows it. */
  async add(placement: NodeOptions = {}) {
    for (let attempt = 1; ; attempt++) {
      const [port, standalonePort, sentinelPort] = await Promise.all([freePort(), freePort(), freePort()]);
      const options = {
        ...this.options,
        ...placement,
        'standalone-port': standalonePort,
        'sentinel-port': sentinelPort,
      };
      const node = new LocalNode({ port, ...filesOf(this.dir, port), options });
      const start = async (): Promise<void> => {
        if (this.closing) throw new Error(`${node.addr} has been closed, and its data is gone`);
        await node.start();
      };
      this.nodes.push(node);
      try {
        await start();
        const stop = async (): Promise<void> => void (await node.stop());
        const kill = async (): Promise<void> => void (await node.kill());
        return { host: node.host, port, standalonePort, sentinelPort, start, stop, kill };
      } catch (error) {
        const isPortTaken = [port, standalonePort, sentinelPort].some((each) =>
          (error as Error).message.includes(`${node.host}:${each}: the port is already in use`),
        );
        if (!isPortTaken || attempt === MAX_PORT_ATTEMPTS) throw error;
      }
    }
  }

  close(): Promise<void> {
    this.closing ??= Promise.all(this.nodes.map((node) => node.kill())).then(() =>
      rm(this.dir, { recursive: true, force: true }),
    );
    return this.closing;
  }
}
