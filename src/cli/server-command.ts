import { rmSync, writeFileSync } from 'node:fs';
import { relative, resolve, sep } from 'node:path';
import type { Logger } from 'pino';
import type { Config } from '../../config/config.js';
import { loadConfig } from '../../config/load.js';
import { isReservedName } from '../../raft/storage/directory.js';
import { allCommands } from '../handlers/all-commands.js';
import { commandRules } from '../handlers/configured-commands.js';
import { launchServer, ownLifetime, reportStart } from '../local/launch.js';
import { type RunningServer, startServer } from '../node/start.js';
import { keepHeapHeadroom } from './heap-headroom.js';
import { collectWhenIdle } from './idle-collection.js';
import { createLogger } from './logger.js';
import { isUnderSystemd, tellSystemdOfStart } from './systemd.js';

const DEFAULT_DISK_THREADS = 4;

/** As in Redis, whose stock file names a path that only root may write, the node goes on without it. */
function writePidFile(path: string, logger: Logger): void {
  try {
    writeFileSync(path, `${process.pid}\n`);
    process.once('exit', () => rmSync(path, { force: true }));
  } catch (error) {
    logger.warn(`cannot write the pid file: ${(error as Error).message}`);
  }
}

function superviseUntilExit(server: RunningServer, logger: Logger): void {
  const die = (error: unknown) => {
    logger.fatal({ err: error }, 'Exiting after a fault');
    process.exit(1);
  };
  process.on('uncaughtException', die);
  server.stopped.then(() => process.exit(0), die);

  let stopping = false;
  const stop = (reason: string) => {
    if (stopping) return;
    stopping = true;
    logger.info(`Shutting down: ${reason}`);
    server.stop().catch(die);
  };
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => stop(`received ${signal}`));
  if (ownLifetime() === 'attached') {
    const orphaned = () => stop('the process that started this node is gone');
    if (process.connected) process.once('disconnect', orphaned);
    else orphaned();
  }
}

/** Node sizes its pool before any of this program runs, so only the one who starts the process can change it. */
function warnOfFewDiskThreads({ values }: Config, logger: Logger): void {
  const threads = Number(process.env.UV_THREADPOOL_SIZE) || DEFAULT_DISK_THREADS;
  const sublogs = values.aofPhysicalSublogCount;
  if (sublogs <= threads) return;
  logger.warn(
    `only ${threads} of the ${sublogs} sublogs can be written at once; start the node with UV_THREADPOOL_SIZE=${sublogs} in its environment`,
  );
}

function requireOwnName(option: string, dir: string, path: string): void {
  const [name = ''] = relative(dir, resolve(dir, path)).split(sep);
  if (isReservedName(name)) throw new Error(`${option} cannot be '${path}', since the node's data uses '${name}'`);
}

async function serve(config: Config, warnings: readonly string[]): Promise<void> {
  const { dir, logfile, pidfile, unixsocket } = config.values;
  requireOwnName('logfile', dir, logfile);
  requireOwnName('pidfile', dir, pidfile);
  requireOwnName('unixsocket', dir, unixsocket);
  const logger = createLogger(config);
  for (const warning of warnings) logger.warn(warning);
  warnOfFewDiskThreads(config, logger);
  try {
    keepHeapHeadroom();
    const server = await startServer(config, logger);
    // Only now is the directory ours: a second start must not overwrite the pid of the node that holds it.
    if (pidfile !== '') writePidFile(resolve(dir, pidfile), logger);
    superviseUntilExit(server, logger);
    collectWhenIdle(server.keyspaceBytes);
    tellSystemdOfStart(config.values, logger);
  } catch (error) {
    if (logfile !== '') logger.fatal((error as Error).message);
    throw error;
  }
}

/** Resolves once the node listens. The process then lives until the node stops. */
export async function serverCommand(args: readonly string[]): Promise<void> {
  try {
    const { config, warnings } = loadConfig(args, commandRules(allCommands));
    if (config.values.daemonize && !ownLifetime() && !isUnderSystemd(config.values)) {
      for (const warning of warnings) console.error(`warning: ${warning}`);
      await launchServer(args, { lifetime: 'daemon' }).listening;
    } else {
      await serve(config, warnings);
    }
  } catch (error) {
    await reportStart({ error: (error as Error).message });
    throw error;
  }
  await reportStart({});
}
