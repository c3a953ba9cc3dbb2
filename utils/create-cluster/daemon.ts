import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { waitFor } from '../../src/admin/waiting.js';
import { launchServer } from '../../src/local/launch.js';
import { filesOf } from '../../src/local/layout.js';
import { STOP_TIMEOUT_MS, stopLeadersLast } from '../../src/local/local-node.js';

const PID_FILE = 'shardraft.pid';

function readIfPresent(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if (['ENOENT', 'ESRCH'].includes((error as NodeJS.ErrnoException).code ?? '')) return '';
    throw error;
  }
}

function commandLineOf(pid: number): string {
  if (existsSync('/proc/self')) return readIfPresent(`/proc/${pid}/cmdline`).replaceAll('\0', ' ');
  return spawnSync('ps', ['-ww', '-o', 'command=', '-p', `${pid}`], { encoding: 'utf8' }).stdout;
}

/** A node that runs in the background, known between runs of a script by its files in `folder`. */
export class Daemon {
  readonly dir: string;
  readonly logPath: string;

  constructor(
    folder: string,
    readonly port: number,
  ) {
    ({ dir: this.dir, logPath: this.logPath } = filesOf(folder, port));
  }

  /** Nothing if the node is down. A pid file outlives a crash, and its number may by now be another process's. */
  get pid(): number | undefined {
    const pid = Number(readIfPresent(join(this.dir, PID_FILE)));
    return pid > 0 && this.#isServer(pid) ? pid : undefined;
  }

  async start(options: readonly string[]): Promise<void> {
    if (this.pid !== undefined) return console.log(`${this.port} is already running`);
    const own = ['--port', `${this.port}`, '--dir', this.dir, '--logfile', this.logPath, '--pidfile', PID_FILE];
    await launchServer([...own, '--daemonize', 'yes', ...options], { lifetime: 'daemon' }).listening;
    console.log(`Started ${this.port}`);
  }

  async stop(): Promise<void> {
    const { pid } = this;
    if (pid === undefined) return;
    // One that is paused would never see the SIGTERM.
    process.kill(pid, 'SIGCONT');
    process.kill(pid, 'SIGTERM');
    await waitFor(() => !this.#isServer(pid), {
      what: `${this.port} (pid ${pid}) to stop`,
      timeoutMs: STOP_TIMEOUT_MS,
    });
    console.log(`Stopped ${this.port}`);
  }

  removeFiles(): void {
    rmSync(this.dir, { recursive: true, force: true });
    rmSync(this.logPath, { force: true });
  }

  #isServer(pid: number): boolean {
    return commandLineOf(pid).includes(` server --port ${this.port} --dir ${this.dir} `);
  }
}

/** Stops those that run. Their command lines say where they listen, since config.sh may have changed. */
export function stopDaemons(daemons: readonly Daemon[]): Promise<void> {
  const running = daemons.flatMap((daemon) => {
    const { pid, port } = daemon;
    const host = pid === undefined ? undefined : / --bind (\S+)/.exec(commandLineOf(pid))?.[1];
    return host === undefined ? [] : { host, port, stop: () => daemon.stop() };
  });
  return stopLeadersLast(running);
}
