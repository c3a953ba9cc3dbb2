import type { Config } from '../../../config/config.js';
import type { Address } from '../../../shardgroups/address.js';
import type { DenialLog } from '../../acl/denial-log.js';
import type { Stats } from '../../commands/stats.js';
import type { Clients } from '../../connection/clients.js';
import type { Tracking } from '../../connection/tracking/tracking.js';
import type { NodeContext } from '../../dispatch/command.js';
import type { KeyLoads } from '../../dispatch/observe/key-loads.js';
import type { SlowLog } from '../../dispatch/observe/slow-log.js';
import type { Trends } from '../../dispatch/observe/trends.js';
import type { ProcessFacts } from '../../net/host.js';
import type { Subscriptions } from '../../pubsub/subscriptions.js';

/** What `INFO`, the metrics and the status page read. They change none of it. */
export interface Readings extends Pick<NodeContext, 'env' | 'lifecycle'> {
  readonly run: { readonly id: string; readonly startedAtMs: number; readonly process: ProcessFacts };
  readonly config: Pick<Config, 'file'>;
  readonly stats: Stats;
  readonly clients: Pick<Clients, 'all' | 'memory'>;
  readonly subscriptions: Pick<Subscriptions, 'byName'>;
  readonly tracking: Pick<Tracking, 'trackers' | 'counts'>;
  readonly slowLog: Pick<SlowLog, 'total'>;
  readonly trends: Trends;
  readonly keyLoads: Pick<KeyLoads, 'hotKeys'>;
  readonly denials: Pick<DenialLog, 'counts'>;
  followedKeys(): { readonly watched: number; readonly awaited: number };
  blockedClients(): number;
  proxyConnections(): number;
  proxyRequestsInFlight(): number;
  /** What `sentinel-port` answers. */
  namedMaster(): Address | undefined;
  isStopping(): boolean;
}
