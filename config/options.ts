/*
 * Every option of a node, as data. The type `Settings`, the config file, the flags, `CONFIG` and the reference page all
 * come from this table. fixed-options.ts and ignored-options.ts have the options of other servers that change nothing.
 */

import { MAX_LEASE_MS } from '../raft/core/messages.js';
import { MAX_DATABASES } from '../shardgroups/databases.js';
import { percentiles, slotStatistics } from './monitoring-types.js';
import {
  bindAddresses,
  clientMemoryLimit,
  commandNames,
  directory,
  eventClasses,
  fileMode,
  integer,
  masterName,
  oneOf,
  optionalAddress,
  optionalHost,
  optionalIp,
  optionalPath,
  orAuto,
  outputBufferLimits,
  size,
  slotRanges,
  text,
  tlsProtocols,
  traceTopics,
  type ValueType,
  yesNo,
} from './value-types.js';

export interface OptionDefinition<T> {
  /** A name that starts with `raft.` is accepted without that too. */
  readonly name: string;
  readonly type: ValueType<T>;
  readonly default: string;
  readonly about: string;
  /** `CONFIG SET` cannot change it. */
  readonly immutable?: boolean;
  /** No message may repeat its value. */
  readonly secret?: boolean;
  /** An older name, which works wherever `name` does. */
  readonly alias?: string;
}

const IMMUTABLE = { immutable: true };

function option<T>(
  name: string,
  type: ValueType<T>,
  defaultText: string,
  about: string,
  traits: Pick<OptionDefinition<T>, 'immutable' | 'secret' | 'alias'> = {},
): OptionDefinition<T> {
  return { name, type, default: defaultText, about, ...traits };
}

/** Also the longest delay that Node's timers take. */
const MAX_INT32 = 2 ** 31 - 1;
const milliseconds = integer(1, MAX_INT32, 'ms');

const memberCount = integer(0, Number.MAX_SAFE_INTEGER);

export const MAXMEMORY_POLICIES = [
  'volatile-lru',
  'volatile-lfu',
  'volatile-lrm',
  'volatile-random',
  'volatile-ttl',
  'allkeys-lru',
  'allkeys-lfu',
  'allkeys-lrm',
  'allkeys-random',
  'noeviction',
] as const;

/** The option table. Flags, the file, `CONFIG`, `--help` and docs/reference/configuration.md all come from it. */
// biome-ignore format: a table reads best with one option a row
export const OPTIONS = {
  port: option('port', integer(0, 65535), '6379', 'The plain-text port, for clients and peers alike. 0 leaves only `tls-port`.', IMMUTABLE),
  bind: option('bind', bindAddresses, '127.0.0.1',
    'Where to listen. `*` is every IPv4 address and `::*` every IPv6 one. An IP address after `-` is skipped if the machine lacks it.', IMMUTABLE),
  dir: option('dir', directory, 'shardraft-data', 'The data directory, created if it is missing.', IMMUTABLE),
  logfile: option('logfile', optionalPath, '',
    'Where the log goes, relative to `dir`. Empty is standard output, which a daemon discards.', IMMUTABLE),
  loglevel: option('loglevel', oneOf(['debug', 'verbose', 'notice', 'warning', 'nothing']), 'notice', 'The least that is logged.'),
  trace: option('raft.trace', traceTopics, 'off', 'With `loglevel debug`, the parts of the node that [log each step](#tracing).'),
  daemonize: option('daemonize', yesNo, 'no',
    'Run in the background. The command returns once the node listens, or says why it cannot.', IMMUTABLE),
  pidfile: option('pidfile', optionalPath, '',
    'A file, relative to `dir`, that holds the process id while the node runs. If it cannot be written, the node warns and goes on.', IMMUTABLE),
  supervised: option('supervised', oneOf(['upstart', 'systemd', 'auto', 'no']), 'no',
    'With `systemd` or `auto`, and `NOTIFY_SOCKET` set, stay in the foreground and run `systemd-notify` once the node listens. The unit needs `NotifyAccess=all`. `upstart` gets a warning.', IMMUTABLE),
  unixsocket: option('unixsocket', optionalPath, '', 'A [Unix socket](#the-unix-socket) for clients, relative to `dir`. Empty is none.', IMMUTABLE),
  unixsocketperm: option('unixsocketperm', fileMode, '0', 'The permissions of `unixsocket`. 0 leaves them to the umask.', IMMUTABLE),
  unixsocketgroup: option('unixsocketgroup', text, '', "The group that owns `unixsocket`. Empty is the process's own.", IMMUTABLE),
  tcpBacklog: option('tcp-backlog', integer(0, MAX_INT32), '4096',
    'How many connections may wait to be accepted. The system may allow fewer.', IMMUTABLE),
  tcpKeepaliveSeconds: option('tcp-keepalive', integer(0, MAX_INT32, 'seconds'), '300',
    'How long a connection is silent before the system probes it, for those accepted from then on. 0 is never, and 32767 the most that counts.'),
  bindSourceAddr: option('bind-source-addr', optionalIp, '', "The address from which the node dials others. Empty is the system's choice.", IMMUTABLE),

  addr: option('raft.addr', optionalAddress, '',
    'The address that peers and clients are told. Empty leaves it to [the next five options](#the-announced-address).', IMMUTABLE),
  clusterAnnounceIp: option('cluster-announce-ip', optionalHost, '', 'The host that is announced. Empty is the first `bind` address.', IMMUTABLE),
  clusterAnnounceHostname: option('cluster-announce-hostname', optionalHost, '',
    'The host that is announced if host names are preferred, or if there is no IP address to announce.', IMMUTABLE),
  clusterPreferredEndpointType: option('cluster-preferred-endpoint-type', oneOf(['ip', 'hostname']), 'ip', 'Which of those two is announced.', IMMUTABLE),
  clusterAnnouncePort: option('cluster-announce-port', integer(0, 65535), '0',
    'The port that is announced. 0 is `port`, or `tls-port` if nodes use TLS.', IMMUTABLE),
  clusterAnnounceTlsPort: option('cluster-announce-tls-port', integer(0, 65535), '0',
    'If nodes use TLS, this comes before `cluster-announce-port`.', IMMUTABLE),
  id: option('raft.id', integer(0, MAX_INT32), '0', 'The id of a new node. 0 picks one at random.', IMMUTABLE),
  voting: option('raft.voting', yesNo, 'yes',
    'With `no`, a new node joins as a replica that serves reads and never votes. `RAFT.NODE VOTING` changes a member.', IMMUTABLE),
  sharding: option('raft.sharding', yesNo, 'no',
    'With `no`, one group serves every key, and a command may name keys of different slots. A restart may turn it on.', IMMUTABLE),
  slotConfig: option('raft.slot-config', slotRanges, '0:16383',
    'The slots that a group takes at `RAFT.CLUSTER INIT`.', IMMUTABLE),
  shardgroupUpdateIntervalMs: option('raft.shardgroup-update-interval', milliseconds, '5000',
    'The time between rounds of gossip, in which linked groups compare their views of the cluster.'),
  gossipSamplePercent: option('raft.gossip-sp', integer(1, 100), '100',
    'The percentage of linked groups that each round of gossip reaches. Changes are announced to all.'),
  externalSharding: option('raft.external-sharding', yesNo, 'no',
    'The topology comes only from `RAFT.SHARDGROUP REPLACE` and `ADD`, and groups do not gossip.', IMMUTABLE),
  scanSize: option('raft.scan-size', integer(1, 1_000_000), '1000',
    'About how many keys one `RAFT.SCAN` gives.'),
  migratingWrites: option('raft.migrating-writes', oneOf(['allow', 'refuse']), 'allow',
    'With `refuse`, a write to a key that is still here gets `-MIGRATING` while its slot moves key by key.'),
  quorumReads: option('raft.quorum-reads', oneOf(['yes', 'no', 'lease']), 'yes',
    'Confirm leadership before a read is answered. `lease` saves that round trip, and [trusts the rate of clocks](replication.md#leases). With `no`, a deposed leader may serve stale data.'),
  leaseTimeMs: option('raft.lease-time', integer(10, MAX_LEASE_MS, 'ms'), '300',
    'With `quorum-reads lease`, how long a lease binds the followers, and so how long a failover may wait for it. `election-timeout` is the most that counts.'),
  holdUpgrade: option('raft.hold-upgrade', yesNo, 'no',
    "Keep the group's feature level, so that its nodes can go back to the older version. One member with `yes` is enough."),
  logFsync: option('raft.log-fsync', yesNo, 'yes',
    'Sync the log before a write is acknowledged. With `no`, a power cut may lose acknowledged writes.'),
  aofCommitFrequencyMs: option('raft.aof-commit-frequency-ms', integer(-1, MAX_INT32, 'ms'), '1000',
    'With `log-fsync no`, how long a write may stay unsynced. -1 leaves the sync to `COMMITAOF`.'),
  aofPhysicalSublogCount: option('raft.aof-physical-sublog-count', integer(1, 64), '1',
    'How many LevelDB instances the log is split over, by slot. A start with another count rewrites the log.', IMMUTABLE),
  aofReplayTaskCount: option('raft.aof-replay-task-count', integer(1, 256), '1',
    'How many stretches of each sublog are read and checked at once, on recovery and for a follower that catches up.'),
  replicaReads: option('raft.replica-reads', oneOf(['prefix', 'linearizable']), 'prefix',
    'What a follower shows after `READONLY`: committed data that may be behind, or data that is never stale, which costs a round trip to the leader.'),
  ignoredCommands: option('raft.ignored-commands', commandNames, '',
    "Commands that read keys, and that a follower answers from its own copy as if the client had sent `READONLY`. One that can write is refused.", IMMUTABLE),
  minReplicasToWrite: option('min-replicas-to-write', integer(0, MAX_INT32), '0',
    'A leader with fewer followers in reach refuses writes with `-NOREPLICAS`, and every script but those of the `_RO` commands. A write needs a majority whatever this says, and waits for no more.', { alias: 'min-slaves-to-write' }),
  minReplicasMaxLagSeconds: option('min-replicas-max-lag', integer(0, MAX_INT32, 'seconds'), '10',
    'A follower that was silent for longer does not count for `min-replicas-to-write`. 0 turns that option off.', { alias: 'min-slaves-max-lag' }),
  replDisklessSync: option('raft.repl-diskless-sync', yesNo, 'no',
    'Send a follower that needs a snapshot a copy from memory, instead of the snapshot file.'),
  replDisklessSyncDelaySeconds: option('raft.repl-diskless-sync-delay', integer(0, 3600, 'seconds'), '5',
    'How long a copy from memory waits for more followers to share it.'),
  electionTimeoutMs: option('raft.election-timeout', milliseconds, '1000',
    'How long a follower hears no leader before it may stand for election. Setting it turns `heartbeat-grace auto` off.'),
  heartbeatGrace: option('raft.heartbeat-grace', orAuto(integer(0, MAX_INT32, 'ms')), 'auto',
    'How late a heartbeat may be before followers [replace the leader](replication.md#failover) without waiting for `election-timeout`. 0 is never. `auto` is 300, or 0 if `election-timeout` is set or `request-timeout` is changed.'),
  requestTimeoutMs: option('raft.request-timeout', milliseconds, '200',
    'The time between heartbeats. It must be below `election-timeout`.'),
  spareFollowerDelayMs: option('raft.spare-follower-delay', integer(0, 100, 'ms'), '10',
    'Under load, how long entries are gathered for a follower that the majority does not need. With 0, every follower gets each entry at once.'),
  connectionTimeoutMs: option('raft.connection-timeout', milliseconds, '3000', 'How long a link to a peer, or any TLS handshake, may take to open.'),
  reconnectIntervalMs: option('raft.reconnect-interval', milliseconds, '100', 'The pause before a lost peer is dialled again.'),
  responseTimeoutMs: option('raft.response-timeout', milliseconds, '1000', 'How long a peer may take to answer.'),
  joinTimeoutMs: option('raft.join-timeout', milliseconds, '120000', 'How long `RAFT.CLUSTER JOIN` keeps trying.'),
  followerProxy: option('raft.follower-proxy', yesNo, 'no',
    "Forward commands for this group's slots to its leader, instead of redirecting. See [the proxy](proxy.md)."),
  clusterProxy: option('raft.cluster-proxy', yesNo, 'no',
    'Forward commands for any slot, so that a client that knows no cluster can use this node. It includes `follower-proxy`.'),
  proxyResponseTimeoutMs: option('raft.proxy-response-timeout', milliseconds, '10000',
    'How long a node waits for the reply to a command that it forwarded, and how long it looks for a node that takes it.'),
  logMaxFileSizeBytes: option('raft.log-max-file-size', size('0'), '128mb',
    'The size of the Raft log, or the equivalent work of replaying it, that starts a snapshot, once it has also reached the size of the last snapshot.'),
  logMaxCacheSizeBytes: option('raft.log-max-cache-size', size('0'), '64mb', 'How much of the Raft log stays in memory for a follower that lacks it, in 16,384 entries at most.'),
  clusterUser: option('raft.cluster-user', text, 'default',
    'The name that goes with `cluster-password`. It must be the same on every node.', { alias: 'masteruser' }),
  clusterPassword: option('raft.cluster-password', text, '',
    'The password of links between nodes, the same on every node. If it is empty, they use `requirepass`.', { secret: true, alias: 'masterauth' }),
  requirepass: option('requirepass', text, '', "The default user's password on this node. Empty asks for none.", { secret: true }),
  protectedMode: option('protected-mode', yesNo, 'yes',
    'While the default user has no password, refuse connections that do not come from loopback.'),
  enableDebugCommand: option('enable-debug-command', oneOf(['no', 'yes', 'local']), 'yes',
    'Who may send `DEBUG`, which here only gives digests. `local` is loopback and the Unix socket.', IMMUTABLE),
  acllogMaxLen: option('acllog-max-len', integer(0, 10_000), '128', 'How many refusals `ACL LOG` keeps.'),

  tlsPort: option('tls-port', integer(0, 65535), '0', 'The port that speaks TLS. 0 is none. See [TLS](tls.md).', IMMUTABLE),
  tlsCluster: option('tls-cluster', yesNo, 'no',
    'Announce `tls-port` to peers and clients, and dial other nodes with TLS. `port 0` implies it.', IMMUTABLE),
  tlsReplication: option('tls-replication', yesNo, 'no', '`yes` means `tls-cluster yes`.', IMMUTABLE),
  tlsEnabled: option('raft.tls-enabled', yesNo, 'no', '`yes` means `tls-cluster yes`.', IMMUTABLE),
  tlsCertFile: option('tls-cert-file', optionalPath, '',
    "The node's certificate and any intermediate ones, as PEM. Each TLS file is read again when it changes.", IMMUTABLE),
  tlsKeyFile: option('tls-key-file', optionalPath, '', 'The private key of `tls-cert-file`.', IMMUTABLE),
  tlsKeyFilePass: option('tls-key-file-pass', text, '', 'The passphrase of `tls-key-file`.', { ...IMMUTABLE, secret: true }),
  tlsClientCertFile: option('tls-client-cert-file', optionalPath, '',
    'The certificate that the node shows when it dials. Empty is `tls-cert-file`.', IMMUTABLE),
  tlsClientKeyFile: option('tls-client-key-file', optionalPath, '', 'The private key of `tls-client-cert-file`.', IMMUTABLE),
  tlsClientKeyFilePass: option('tls-client-key-file-pass', text, '', 'The passphrase of `tls-client-key-file`.',
    { ...IMMUTABLE, secret: true }),
  tlsCaCertFile: option('tls-ca-cert-file', optionalPath, '', 'The authorities that vouch for clients and other nodes.', IMMUTABLE),
  tlsCaCertDir: option('tls-ca-cert-dir', optionalPath, '', 'A directory of more authorities, named `*.pem`, `*.crt` or `*.0`.', IMMUTABLE),
  tlsAuthClients: option('tls-auth-clients', oneOf(['yes', 'no', 'optional']), 'yes',
    'Whether a connection to `tls-port` must show a certificate. With `optional`, one that is shown must be good.', IMMUTABLE),
  tlsProtocols: option('tls-protocols', tlsProtocols, 'TLSv1.2 TLSv1.3', 'The versions of TLS that are spoken.', IMMUTABLE),
  tlsCiphers: option('tls-ciphers', text, '', "The ciphers of TLS 1.2, in OpenSSL's notation. Empty is Node's choice.", IMMUTABLE),
  tlsCiphersuites: option('tls-ciphersuites', text, '', "The cipher suites of TLS 1.3, with colons between. Empty is Node's choice.", IMMUTABLE),
  tlsPreferServerCiphers: option('tls-prefer-server-ciphers', yesNo, 'no', "Choose a cipher by the node's order, not the client's.", IMMUTABLE),

  standalonePort: option('standalone-port', integer(0, 65535), '0',
    'A port on which the whole cluster is one ordinary Redis, on the `bind` addresses. 0 is none.', IMMUTABLE),
  sentinelPort: option('sentinel-port', integer(0, 65535), '0',
    'A port that [answers as a Sentinel](sentinel.md), and names a standalone port as the master. 0 is none. It needs `standalone-port`.', IMMUTABLE),
  sentinelMasterName: option('sentinel-master-name', masterName, 'mymaster', 'The name by which clients ask `sentinel-port` for the master.', IMMUTABLE),
  sentinelRequireAuth: option('sentinel-require-auth', yesNo, 'yes',
    "With `no`, `sentinel-port` tells the nodes' addresses to clients that [have not logged in](sentinel.md#passwords-and-tls).", IMMUTABLE),
  sentinelReplicaPort: option('sentinel-replica-port', integer(0, 65535), '0',
    'A second standalone port that calls itself a replica, for [Sentinel clients that insist on that](sentinel.md#reading-from-replicas). 0 is none. It needs `sentinel-port`.', IMMUTABLE),

  httpPort: option('http-port', integer(0, 65535), '0',
    'The port for metrics, health checks and the status page, on the `bind` addresses. 0 is none. See [Monitoring](monitoring.md).', IMMUTABLE),
  slowlogEntryMaxArgc: option('slowlog-entry-max-argc', integer(2, 1024), '32', 'How many arguments of a command `SLOWLOG` keeps.'),
  slowlogEntryMaxStringLen: option('slowlog-entry-max-string-len', size('1', '64kb'), '128', 'How much of an argument `SLOWLOG` keeps.'),
  slowlogLogSlowerThanUs: option('slowlog-log-slower-than', integer(-1, Number.MAX_SAFE_INTEGER, 'microseconds'), '10000',
    'How long a command must run to enter `SLOWLOG`. 0 logs every command, and -1 none.'),
  slowlogMaxLen: option('slowlog-max-len', integer(0, 100_000), '128', 'How many commands `SLOWLOG` keeps.'),
  latencyMonitorThresholdMs: option('latency-monitor-threshold', integer(0, Number.MAX_SAFE_INTEGER, 'ms'), '0',
    'How long [an event](monitoring.md#latency) must take for `LATENCY` to keep it. 0 keeps none.'),
  latencyTracking: option('latency-tracking', yesNo, 'yes', "Keep the distribution of each command's times, for `LATENCY HISTOGRAM` and `INFO latencystats`."),
  latencyPercentiles: option('latency-tracking-info-percentiles', percentiles, '50 99 99.9', 'The percentiles that `INFO latencystats` gives.'),
  slotStatistics: option('cluster-slot-stats-enabled', slotStatistics, 'no',
    'What [`CLUSTER SLOT-STATS`](monitoring.md#busy-slots-and-hot-keys) gives beside the number of keys.'),

  databases: option('databases', integer(1, MAX_DATABASES), '16',
    'How many [numbered databases](databases.md) a client can select. Give every node the same.', { ...IMMUTABLE, alias: 'cluster-databases' }),
  onceRetentionMs: option('once-retention', integer(1, MAX_INT32, 'ms'), '600000',
    "How long a token of [`ONCE`](once.md) is remembered. The leader's value holds for the tokens that it stores."),
  maxclients: option('maxclients', integer(1, MAX_INT32), '10000', 'The most clients that may be connected at once.'),
  timeoutSeconds: option('timeout', integer(0, MAX_INT32, 'seconds'), '0', 'Close a client that is idle for this long. 0 is never.'),
  busyReplyThresholdMs: option('busy-reply-threshold', integer(1, 60_000, 'ms'), '5000',
    'How long a script or a function may run. It is then stopped, and its writes are taken back.', { alias: 'lua-time-limit' }),
  luaMaxMemory: option('lua-max-memory', size('32mb', '1gb'), '256mb',
    'The memory of the Lua that runs scripts, and again of the one that runs functions. A script that needs more is stopped.'),
  protoMaxBulkLen: option('proto-max-bulk-len', size('1mb', '1gb'), '512mb', 'The longest argument of a command.'),
  clientQueryBufferLimitBytes: option('client-query-buffer-limit', size('1mb'), '1gb',
    'Close a client whose unprocessed input grows past this.'),
  clientOutputBufferLimit: option('client-output-buffer-limit', outputBufferLimits,
    'normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60',
    'Close a client whose unread replies pass the hard size, or stay past the soft size for that many seconds. 0 is no limit. A class that is not named keeps its limits.'),
  notifyKeyspaceEvents: option('notify-keyspace-events', eventClasses, '',
    "Which [keyspace events](pubsub.md#keyspace-notifications) this node publishes, by Redis's letters."),
  maxmemory: option('maxmemory', size('0'), '0', 'The most memory that keys and values may take. With 0 no key is evicted, and writes are refused at a share of the machine. See [Memory](memory.md).'),
  maxmemoryPolicy: option('maxmemory-policy', oneOf(MAXMEMORY_POLICIES), 'noeviction',
    'Which keys to evict at `maxmemory`. With `noeviction`, a write that needs memory gets `-OOM`.'),
  maxmemorySamples: option('maxmemory-samples', integer(1, 64), '5', 'How many keys are compared for each eviction.'),
  lfuLogFactor: option('lfu-log-factor', integer(0, MAX_INT32), '10',
    "How slowly a key's counter of uses rises under an LFU policy. With 10 it is full after about a million uses, and with 0 after 250."),
  lfuDecayMinutes: option('lfu-decay-time', integer(0, MAX_INT32, 'minutes'), '1', 'How long a key is idle for that counter to fall by one. 0 is never.'),
  trackingTableMaxKeys: option('tracking-table-max-keys', integer(0, Number.MAX_SAFE_INTEGER), '1000000',
    'The most keys that are tracked for [client-side caching](client-side-caching.md#limits). Beyond it the oldest are invalidated. 0 is no limit.'),
  maxmemoryClients: option('maxmemory-clients', clientMemoryLimit, 'auto',
    "The most memory that all clients may hold together. `auto` is an eighth of the machine's or the cgroup's, a percentage is of `maxmemory`, and 0 is no limit. See [Limits](limits.md#the-memory-of-clients)."),

  hashMaxListpackEntries: option('hash-max-listpack-entries', memberCount, '512', 'The most fields of a packed hash.',
    { alias: 'hash-max-ziplist-entries' }),
  hashMaxListpackValue: option('hash-max-listpack-value', size('0'), '64', 'The longest field or value of a hash that `OBJECT ENCODING` calls a listpack. A hash with a longer one stays packed.',
    { alias: 'hash-max-ziplist-value' }),
  listMaxListpackSize: option('list-max-listpack-size', integer(-MAX_INT32 - 1, MAX_INT32), '-2',
    'The most elements of a packed list. From -1 to -5 it is a size instead: 4, 8, 16, 32 or 64 KB.', { alias: 'list-max-ziplist-size' }),
  setMaxIntsetEntries: option('set-max-intset-entries', memberCount, '512', 'The most members of a packed set of integers.'),
  zsetMaxListpackEntries: option('zset-max-listpack-entries', memberCount, '128', 'The most members of a sorted set that `OBJECT ENCODING` calls a listpack. It stays packed up to twice as many.',
    { alias: 'zset-max-ziplist-entries' }),
  zsetMaxListpackValue: option('zset-max-listpack-value', size('0'), '64', 'The longest member of a sorted set that `OBJECT ENCODING` calls a listpack. A set with a longer one stays packed.',
    { alias: 'zset-max-ziplist-value' }),
  hllSparseMaxBytes: option('hll-sparse-max-bytes', size('0'), '3000', 'The largest HyperLogLog that is kept in the sparse form.'),
  streamNodeMaxEntries: option('stream-node-max-entries', integer(0, MAX_INT32), '100',
    'The most entries in a page of a stream, or 0 for no limit. Trimming with `~` drops whole pages.'),
  streamNodeMaxBytes: option('stream-node-max-bytes', size('0'), '4096',
    'The size of a page of a stream, unless one entry is longer. 0, or more than 64 KB, means 64 KB.'),
  streamIdmpDuration: option('stream-idmp-duration', integer(1, 86_400), '100',
    'For how many seconds a stream knows a message of an idempotent producer again. A stream keeps the value that it began with.'),
  streamIdmpMaxsize: option('stream-idmp-maxsize', integer(1, 10_000), '100',
    "How many of each idempotent producer's latest messages a stream knows again. A stream keeps the value that it began with."),
};

type OptionValues = { -readonly [K in keyof typeof OPTIONS]: ReturnType<(typeof OPTIONS)[K]['type']['parse']> };

export interface Settings extends OptionValues {
  /** Even to its default. Whoever sets it means that no follower stands sooner. */
  isElectionTimeoutSet: boolean;
  /** `heartbeatGrace`, with `auto` worked out. */
  heartbeatGraceMs: number;
  /** By `rename-command NAME ""`, in lower case. */
  turnedOffCommands: readonly string[];
}

export type LogLevel = Settings['loglevel'];
export type MaxmemoryPolicy = Settings['maxmemoryPolicy'];
