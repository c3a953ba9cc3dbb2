import { readFileSync } from 'node:fs';
import { machine, release, type } from 'node:os';
import { resolve } from 'node:path';
import { addressToAnnounce } from '../../config/announced-address.js';
import type { Config } from '../../config/config.js';
import { OPTIONS } from '../../config/options.js';
import { rewriteConfigFile } from '../../config/rewrite.js';
import { announcesTls, tlsWarning } from '../../config/tls-rules.js';
import type { Logger } from '../../raft/runtime/logger.js';
import { FileDisk } from '../../raft/storage/file-disk.js';
import { formatAddress } from '../../shardgroups/address.js';
import { budgetFor, type MemoryBudget } from '../memory/budget.js';
import { heapSpaces, releaseMemory, systemMemory } from '../memory/system-memory.js';
import type { HttpListener } from '../monitoring/http/listener.js';
import type { Host, ProcessFacts } from '../net/host.js';
import { Sockets } from '../net/socket-link.js';
import { requireSourceAddress } from '../net/source-address.js';
import { systemClock } from '../net/system-clock.js';
import { Certificates } from '../net/tls/certificates.js';
import { TlsDialler } from '../net/tls/dialler.js';
import { Tracer } from '../net/tracing.js';
import { findRedisFiles } from '../rdb/redis-files.js';
import { explainFault } from './faults.js';
import { Listeners } from './listeners.js';
import { ServerNode } from './node.js';

export interface RunningServer {
  /** Transfers leadership, lets the replies that are due go out, and closes. */
  stop(): Promise<void>;
  /** Resolves after `stop` or `SHUTDOWN`. Rejects after a fault, and the process must then exit. */
  readonly stopped: Promise<void>;
  /** The memory that the keys have, free space among them included. */
  keyspaceBytes(): number;
}

function processFacts(): ProcessFacts {
  const manifest = readFileSync(new URL('../../../package.json', import.meta.url), 'utf8');
  return {
    version: (JSON.parse(manifest) as { version: string }).version,
    pid: process.pid,
    os: `${type()} ${release()} ${machine()}`,
    residentBytes: () => process.memoryUsage.rss(),
    heapSpaces,
    releaseMemory,
    cpuSeconds() {
      const { user, system } = process.cpuUsage();
      return { user: user / 1e6, system: system / 1e6 };
    },
  };
}

/** Where peers and clients are told to find the node. */
export function announcedAddress({ values }: Config): string {
  return formatAddress(addressToAnnounce(values));
}

export async function openDisk({ values: { dir } }: Config): Promise<FileDisk> {
  return FileDisk.open(dir).catch((error: unknown) => {
    throw explainFault(error, dir);
  });
}

function warnOfRedisFiles(config: Config, logger: Logger): void {
  const { dir } = config.values;
  // Redis keeps its data in the working directory if its file names no other.
  const found = (config.file && dir === OPTIONS.dir.default ? [dir, '.'] : [dir]).map((each) =>
    findRedisFiles(resolve(each)),
  );
  const command = `shardraft cluster import ${announcedAddress(config)}`;
  for (const path of found.flatMap(({ snapshots }) => snapshots)) {
    logger.warn(
      `${path} is Redis's snapshot, and is not loaded; to import it once the cluster is created, run: ${command} --rdb ${path}`,
    );
  }
  for (const path of found.flatMap(({ appendOnly }) => appendOnly)) {
    logger.warn(
      `${path} is Redis's append-only data, and is not loaded; to import it once the cluster is created, run: ${command} --rdb ${path}`,
    );
  }
}

function reportMemory({ totalBytes, dataBytes, maxDataBytes }: MemoryBudget, { values }: Config, logger: Logger): void {
  const [total, data, maxData] = [totalBytes, dataBytes, maxDataBytes].map(
    (bytes) => `${Math.floor(bytes / 2 ** 20)} MB`,
  );
  if (values.maxmemory === 0) logger.info(`keys and values may take ${data} of the ${total} of memory`);
  else if (values.maxmemory > maxDataBytes)
    logger.warn(`maxmemory is more than ${total} of memory can hold safely; keys and values may take ${maxData}`);
}

/** Starts a node in this process. Rejects with one line that names the cause if it cannot. */
export async function startServer(config: Config, logger: Logger): Promise<RunningServer> {
  const settings = config.values;
  const { tlsPort, httpPort } = settings;
  const ownHost = addressToAnnounce(settings).host;
  const certificates = tlsPort === 0 ? undefined : await Certificates.load(settings, ownHost, logger);
  const dialler = certificates && announcesTls(settings) ? new TlsDialler(certificates, settings, logger) : undefined;
  await requireSourceAddress(settings.bindSourceAddr);
  const sockets = new Sockets(dialler, settings.bindSourceAddr, new Tracer('conn', settings, logger));
  const disk = await openDisk(config);
  const { size, gauge } = systemMemory();
  const host: Host = {
    clock: systemClock,
    network: sockets,
    disk,
    logger,
    process: processFacts(),
    memory: budgetFor(size),
    gauge,
    noteRarePath() {},
    rewriteConfigFile,
    random: Math.random,
  };
  const node = await ServerNode.open(config, announcedAddress(config), host);
  const listeners = new Listeners(settings, sockets, certificates, node, logger);
  node.onStopping = () => listeners.close('standalone');
  let http: HttpListener | undefined;
  const stopListening = (): void => {
    listeners.close();
    http?.close();
    certificates?.close();
  };
  const stopped = node.stopped.then(
    () => {
      stopListening();
      return sockets.closeAll();
    },
    (error: unknown) => {
      stopListening();
      sockets.destroyAll();
      throw error;
    },
  );
  try {
    if (httpPort !== 0) {
      const { HttpListener } = await import('../monitoring/http/listener.js');
      const { readings, commands, guard } = node.parts;
      http = new HttpListener({ ...readings, commands }, guard, announcesTls(settings) ? certificates : undefined);
      await listeners.open('httpPort', http.createServer.bind(http));
    }
    await listeners.openForClients();
  } catch (error) {
    void node.stop(false);
    await stopped;
    throw error;
  }
  logger.info(`listening on ${listeners.places.join(' and ')}`);
  if (http)
    logger.info(
      `status page on ${announcesTls(settings) ? 'https' : 'http'}://${formatAddress({ host: ownHost, port: httpPort })}/`,
    );
  const warning = tlsWarning(settings);
  if (warning) logger.warn(warning);
  warnOfRedisFiles(config, logger);
  reportMemory(host.memory, config, logger);
  certificates?.follow();
  node.start();
  return {
    stopped,
    keyspaceBytes: () => node.lifecycle.replica?.state.keyspace.allocatedBytes ?? 0,
    stop() {
      void node.stop(true).catch(() => {});
      return stopped;
    },
  };
}
