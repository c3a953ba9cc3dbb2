/*
 * Options of Redis, Valkey and RedisRaft that mean nothing here, by reason. A file or a flag may give them any value, and
 * the node names them in one warning. None of them may be one whose neglect weakens security or safety: those are
 * honoured, or refused in fixed-options.ts.
 */

export interface IgnoredGroup {
  readonly reason: string;
  readonly names: readonly string[];
}

const because = (reason: string, names: string): IgnoredGroup => ({ reason, names: names.trim().split(/\s+/) });

// biome-ignore format: a table reads best with a reason above its names
export const IGNORED_OPTIONS: readonly IgnoredGroup[] = [
  because('snapshots and the log have fixed names inside dir', `
    dbfilename appendfilename appenddirname raft.log-filename`),
  because('snapshots and the log have formats of their own, and raft.log-max-file-size says when the log is cut', `
    rdbcompression rdb-del-sync-files rdb-save-incremental-fsync rdb-version-check auto-aof-rewrite-percentage
    auto-aof-rewrite-min-size aof-rewrite-incremental-fsync aof-use-rdb-preamble aof-timestamp-enabled aof-disable-auto-gc`),
  because('a write that a crash tore is dropped, and any other damage stops the node', `
    aof-load-truncated aof-load-corrupt-tail-max-size`),
  because('Raft replicates, with fixed windows', `
    repl-backlog-size repl-backlog-ttl repl-disable-tcp-nodelay repl-diskless-load repl-diskless-sync-max-replicas
    repl-rdb-channel dual-channel-replication-enabled replica-full-sync-buffer-limit import-mode raft.append-req-max-count
    raft.append-req-max-size raft.snapshot-req-max-count raft.snapshot-req-max-size repl-compression
    repl-throttling-enabled`),
  because('failures are found by raft.request-timeout, raft.heartbeat-grace and raft.election-timeout', `
    cluster-node-timeout cluster-ping-interval cluster-manual-failover-timeout repl-timeout repl-ping-replica-period
    repl-ping-slave-period raft.periodic-interval`),
  because('any voter that has every committed write may lead, and raft.voting no makes a node that never does', `
    replica-priority slave-priority cluster-replica-no-failover cluster-slave-no-failover cluster-replica-validity-factor
    cluster-slave-validity-factor`),
  because("the shardgroup's log holds its members and slots, and only commands change them", `
    cluster-config-file cluster-config-save-behavior cluster-allow-replica-migration cluster-migration-barrier
    cluster-blacklist-ttl`),
  because('nodes talk on the port of clients, and there is no cluster bus', `
    cluster-port cluster-announce-bus-port cluster-link-sendbuf-limit cluster-message-gossip-perc`),
  because('a node is known to everyone by the one address of raft.addr or cluster-announce-ip', `
    replica-announce-ip slave-announce-ip replica-announce-port slave-announce-port replica-announced
    cluster-announce-human-nodename cluster-announce-client-ipv4 cluster-announce-client-ipv6
    cluster-announce-client-port cluster-announce-client-tls-port`),
  because('without a majority, a shardgroup serves only reads after READONLY', `
    cluster-allow-reads-when-down cluster-allow-pubsubshard-when-down`),
  because('slot moves have fixed limits', `
    cluster-slot-migration-handoff-max-lag-bytes cluster-slot-migration-write-pause-timeout
    cluster-slot-migration-max-archived-tasks cluster-slot-migration-sync-buffer-drain-timeout
    cluster-slot-migration-log-max-len slot-migration-max-failover-repl-bytes`),
  because('memory is freed and tidied in short slices, between commands', `
    lazyfree-lazy-eviction lazyfree-lazy-expire lazyfree-lazy-server-del lazyfree-lazy-user-del lazyfree-lazy-user-flush
    replica-lazy-flush slave-lazy-flush activerehashing activedefrag active-defrag-cycle-min active-defrag-cycle-max
    active-defrag-cycle-us active-defrag-ignore-bytes active-defrag-max-scan-fields active-defrag-threshold-lower
    active-defrag-threshold-upper jemalloc-bg-thread`),
  because('expiry, eviction and other upkeep run when they are due', `
    hz dynamic-hz active-expire-effort maxmemory-eviction-tenacity lazyexpire-nested-arbitrary-keys
    loading-process-events-interval-bytes`),
  because('keys and values are held in forms of their own', `
    list-compress-depth list-max-ziplist-entries list-max-ziplist-value set-max-listpack-entries set-max-listpack-value
    hash-seed`),
  because('there are no arrays and no vector sets', `
    array-slice-size array-sparse-kmax array-sparse-kmin vset-force-single-threaded-execution`),
  because('one thread serves all connections, and paces itself', `
    io-threads-do-reads io-threads-always-active events-per-io-thread min-io-threads-avoid-copy-reply
    min-string-size-avoid-copy-reply min-string-size-avoid-copy-reply-threaded lookahead prefetch-batch-max-size
    max-new-connections-per-cycle max-new-tls-connections-per-cycle`),
  because('the node leaves its process as it was started, so set this in the service manager', `
    server-cpulist server_cpulist bio-cpulist bio_cpulist aof-rewrite-cpulist aof_rewrite_cpulist bgsave-cpulist
    bgsave_cpulist oom-score-adj oom-score-adj-values disable-thp set-proc-title proc-title-template`),
  because('on a signal the node hands leadership over and stops, and has nothing to save', `
    shutdown-on-sigint shutdown-on-sigterm shutdown-timeout`),
  because('the log has one form', `
    always-show-logo log-format log-timestamp-format syslog-ident syslog-facility crash-log-enabled
    crash-memcheck-enabled ignore-warnings`),
  because('RDMA, multipath TCP and Gopher are not spoken', `
    rdma-bind rdma-port rdma-rx-size rdma-completion-vector mptcp repl-mptcp gopher-enabled`),
  because('TLS files are read again within a second of a change', `
    tls-auto-reload-interval`),
  because('strings are compared by their bytes', `
    locale-collate`),
  because("a script's effects are always what is replicated, and its sandbox is fixed", `
    lua-replicate-commands lua-enable-deprecated-api lua-enable-insecure-api`),
  because('a node always presents itself as Redis', `
    extended-redis-compatibility`),
  because('these figures are not gathered', `
    key-memory-histograms cluster-compatibility-sample-ratio commandlog-request-larger-than commandlog-reply-larger-than
    commandlog-large-request-max-len commandlog-large-reply-max-len`),
  because('nodes are not placed by zone', `
    availability-zone zone`),
  because('Raft is built in, and no module is loaded; give module arguments as options of their own', `
    loadmodule`),
  because("they serve the other servers' own tests", `
    rdb-key-save-delay key-load-delay watchdog-period use-exit-on-panic enable-debug-assert debug-context
    client-default-resp req-res-logfile raft.log-delay-apply raft.log-disable-apply raft.snapshot-delay
    raft.snapshot-fail raft.snapshot-disable raft.snapshot-disable-load raft.migration-debug`),
];
