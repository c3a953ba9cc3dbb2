// Listens on `unixsocket`. Closing the server removes the file. One that a killed node has left is replaced.

import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, lstatSync, rmSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import type { Settings } from '../../config/options.js';

/** The least that any system has room for. Node would cut a longer path short, and listen somewhere else. */
const MAX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;
const OWNER_ONLY_UMASK = 0o077;

type SocketSettings = Pick<Settings, 'unixsocketperm' | 'unixsocketgroup' | 'tcpBacklog'>;

/** Only a socket on which nobody listens is removed. */
async function removeIfStale(path: string): Promise<void> {
  const facts = lstatSync(path, { throwIfNoEntry: false });
  if (!facts) return;
  if (!facts.isSocket()) throw new Error('a file that is not a socket is in the way');
  const probe = connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ECONNREFUSED') throw error;
    rmSync(path, { force: true });
    return;
  } finally {
    probe.destroy();
  }
  throw new Error('the socket is already in use; stop what uses it, or choose another');
}

/** Node cannot look up a group by its name. */
function changeGroup(path: string, group: string): void {
  try {
    execFileSync('chgrp', ['--', group, path], { stdio: 'pipe' });
  } catch (error) {
    const { stderr, message } = error as Error & { stderr?: Buffer };
    throw new Error(`unixsocketgroup: ${stderr?.toString().trim() || message}`);
  }
}

async function bind(server: Server, path: string, settings: SocketSettings): Promise<void> {
  const { unixsocketperm, unixsocketgroup, tcpBacklog } = settings;
  // Nobody else may connect before the socket has its group and its permissions. `listen` makes the file at once.
  const umask = process.umask(OWNER_ONLY_UMASK);
  try {
    server.listen({ path, backlog: tcpBacklog });
  } finally {
    process.umask(umask);
  }
  await once(server, 'listening');
  if (unixsocketgroup !== '') changeGroup(path, unixsocketgroup);
  chmodSync(path, unixsocketperm || 0o777 & ~umask);
}

/** Rejects with one line that names the cause. The caller then closes the server. */
export async function listenOnPath(server: Server, path: string, settings: SocketSettings): Promise<void> {
  try {
    if (Buffer.byteLength(path) > MAX_PATH_BYTES) throw new Error(`the path may have at most ${MAX_PATH_BYTES} bytes`);
    await removeIfStale(path);
    await bind(server, path, settings);
  } catch (error) {
    throw new Error(`cannot listen on ${path}: ${(error as Error).message}`);
  }
}
