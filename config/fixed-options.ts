/*
 * Options of Redis and Valkey that have one true value here, which `CONFIG GET` shows and `CONFIG SET` cannot change. A
 * file that asks for another value gets a warning, unless going on would leave the node less safe than its author meant.
 */

import type { OptionDefinition, Settings } from './options.js';
import { integer, oneOf, replicaSource, text, type ValueType, words, yesNo } from './value-types.js';

/** `about` is the reason, and the way out. */
export interface FixedOption extends OptionDefinition<unknown> {
  /** For one whose value follows from other options. */
  readonly valueIn?: (settings: Settings) => string;
  /** Whether the node must not start when it is asked for this value, and has that other one. */
  readonly isRefused?: (asked: string, actual: string) => boolean;
}

function fixed(
  name: string,
  type: ValueType<unknown>,
  value: string,
  about: string,
  traits: Pick<FixedOption, 'valueIn' | 'isRefused'> = {},
): FixedOption {
  return { name, type, default: value, about, ...traits };
}

const GUARD = { isRefused: () => true };
const anyInteger = integer(0, Number.MAX_SAFE_INTEGER);

/** From the least durable to the most. */
const FSYNC_POLICIES = ['no', 'everysec', 'always'];

const FSYNC: Pick<FixedOption, 'valueIn' | 'isRefused'> = {
  valueIn({ logFsync, aofCommitFrequencyMs }) {
    if (logFsync) return 'always';
    return aofCommitFrequencyMs >= 0 && aofCommitFrequencyMs <= 1000 ? 'everysec' : 'no';
  },
  isRefused: (asked, actual) => FSYNC_POLICIES.indexOf(asked) > FSYNC_POLICIES.indexOf(actual),
};

const STALE_DATA: Pick<FixedOption, 'valueIn' | 'isRefused'> = {
  valueIn: ({ replicaReads }) => (replicaReads === 'prefix' ? 'yes' : 'no'),
  isRefused: (asked) => asked === 'no',
};

const DISK_FAILS = 'a node whose disk fails exits';
const NO_SESSIONS = 'sessions are not resumed';

// biome-ignore format: a table reads best with one option a row
export const FIXED_OPTIONS: readonly FixedOption[] = [
  fixed('save', words, '', 'snapshots follow raft.log-max-file-size, not a schedule'),
  fixed('appendonly', yesNo, 'yes', 'the Raft log is the append-only file'),
  fixed('appendfsync', oneOf(FSYNC_POLICIES), 'always', 'raft.log-fsync and raft.aof-commit-frequency-ms say when the log is synced', FSYNC),
  fixed('no-appendfsync-on-rewrite', yesNo, 'no', 'a snapshot does not hold back the syncs of the log'),
  fixed('rdbchecksum', yesNo, 'yes', 'all that is on disk has checksums'),
  fixed('stop-writes-on-bgsave-error', yesNo, 'yes', DISK_FAILS),
  fixed('replica-ignore-disk-write-errors', yesNo, 'no', DISK_FAILS),
  fixed('propagation-error-behavior', oneOf(['ignore', 'panic', 'panic-on-replicas']), 'panic', 'a node that cannot replay an entry exits'),
  fixed('sanitize-dump-payload', oneOf(['no', 'yes', 'clients']), 'yes', 'RESTORE always checks its payload'),

  fixed('cluster-enabled', yesNo, 'yes', 'a node always speaks the cluster protocol'),
  fixed('cluster-require-full-coverage', yesNo, 'no', 'each shardgroup serves its slots, whatever becomes of the others'),
  fixed('replicaof', replicaSource, '',
    "a node joins its group once, and its log then says who leads; remove the line, and run 'shardraft cluster add-node' or send REPLICAOF", GUARD),
  fixed('replica-read-only', yesNo, 'yes', 'only a leader takes writes'),
  fixed('replica-ignore-maxmemory', yesNo, 'yes', 'only a leader evicts keys'),
  fixed('replica-serve-stale-data', yesNo, 'yes', 'raft.replica-reads decides, and with linearizable no follower serves stale data', STALE_DATA),
  fixed('io-threads', anyInteger, '1', 'one thread serves all connections'),

  fixed('aclfile', text, '', "users are kept in the shardgroup's log; use ACL SETUSER", GUARD),
  fixed('acl-pubsub-default', oneOf(['resetchannels', 'allchannels']), 'resetchannels', 'a new user has no channel until a rule gives it one'),
  fixed('enable-protected-configs', oneOf(['no', 'yes', 'local']), 'no', 'CONFIG SET never changes a path'),
  fixed('enable-module-command', oneOf(['no', 'yes', 'local']), 'no', 'no module can be loaded'),
  fixed('hide-user-data-from-log', yesNo, 'yes', 'keys and values are never logged'),
  fixed('syslog-enabled', yesNo, 'no', 'the log goes to logfile or to standard output, which a service manager can pass on'),
  fixed('socket-mark-id', anyInteger, '0', 'sockets cannot be marked; have the firewall match the user, the cgroup or bind-source-addr', GUARD),

  fixed('tls-auth-clients-user', oneOf(['off', 'cn', 'uri']), 'off', 'a certificate logs nobody in; give each user a password, and have its clients send AUTH', GUARD),
  fixed('tls-session-caching', yesNo, 'no', 'sessions are not resumed, so every connection has its certificate checked'),
  fixed('tls-session-cache-size', anyInteger, '0', NO_SESSIONS),
  fixed('tls-session-cache-timeout', anyInteger, '0', NO_SESSIONS),
  fixed('tls-dh-params-file', text, '', 'keys are exchanged on elliptic curves, which need no parameters; remove the line', GUARD),
];
