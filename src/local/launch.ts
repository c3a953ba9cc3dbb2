import { type ChildProcess, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** An `attached` server stops when its launcher is gone, however that ended. A `daemon` outlives it. */
export type Lifetime = 'attached' | 'daemon';

export interface LaunchOptions {
  readonly lifetime: Lifetime;
  /** A file descriptor for the server's standard output and error. */
  readonly output?: number;
  /** A command that execs the server, such as `strace -D`. */
  readonly wrapper?: readonly string[];
}

interface StartReport {
  readonly error?: string;
}

export const CLI_PATH = fileURLToPath(new URL('../cli/main.js', import.meta.url));
const LIFETIME_VARIABLE = 'SHARDRAFT_LIFETIME';

/** Runs `shardraft server`. `listening` rejects with the server's own line if it cannot start. */
export function launchServer(
  args: readonly string[],
  { lifetime, output, wrapper = [] }: LaunchOptions,
): { child: ChildProcess; listening: Promise<void> } {
  const [command, ...rest] = [...wrapper, process.execPath, CLI_PATH, 'server', ...args];
  // In a process group of its own, a server gets no Ctrl-C behind its launcher's back.
  const child = spawn(command!, rest, {
    detached: true,
    env: { ...process.env, [LIFETIME_VARIABLE]: lifetime },
    stdio: ['ignore', output ?? 'ignore', output ?? 'ignore', 'ipc'],
  });
  const listening = new Promise<void>((resolve, reject) => {
    let failure: string | undefined;
    child.once('error', reject);
    child.once('close', (code, signal) => {
      reject(new Error(failure ?? `the server ended before it listened (${signal ?? `exit code ${code}`})`));
    });
    child.once('message', ({ error }: StartReport) => {
      failure = error;
      if (failure !== undefined) return;
      if (lifetime === 'daemon') {
        child.disconnect();
        child.unref();
      }
      resolve();
    });
  });
  return { child, listening };
}

/** In a server: how `launchServer` started it, if it did. */
export function ownLifetime(): Lifetime | undefined {
  const lifetime = process.env[LIFETIME_VARIABLE];
  return process.send && (lifetime === 'attached' || lifetime === 'daemon') ? lifetime : undefined;
}

/** In a server: tells its launcher, if there is one, that it listens or why it cannot. */
export async function reportStart(report: StartReport): Promise<void> {
  if (ownLifetime()) await new Promise((sent) => process.send!(report, sent));
}
