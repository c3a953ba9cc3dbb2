import { allCommands } from '../../src/handlers/all-commands.js';

/** A first word stands for all its subcommands. A name leaves the page by itself once the command table has it. */
const REDIS_ONLY = {
  Modules: 'module',
  'Client-side caching': 'client|caching client|trackinginfo',
  Diagnostics: 'latency lolwut',
  "Redis's allocator": 'memory|doctor memory|malloc-stats memory|purge memory|stats',
  "Redis's replication, whose work Raft does": 'failover psync replconf sync',
  'Cluster administration': 'cluster|count-failure-reports cluster|flushslots cluster|links cluster|saveconfig',
};

function isSupported(name: string): boolean {
  return allCommands.named(name) !== undefined || allCommands.topLevel.some((word) => word.name === name);
}

/** The commands of Redis 7.0 that a node does not take, by subject. */
export function missingCommands(): [subject: string, names: string[]][] {
  return Object.entries(REDIS_ONLY).flatMap(([subject, text]) => {
    const names = text.split(/\s+/).filter((name) => !isSupported(name));
    return names.length > 0 ? [[subject, names]] : [];
  });
}
