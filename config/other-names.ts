/** Valkey's names and Redis's older ones, beyond an option's `alias`. Each works wherever the option's own name does. */
export const OTHER_NAMES: Readonly<Record<string, readonly string[]>> = {
  'raft.cluster-user': ['primaryuser'],
  'raft.cluster-password': ['primaryauth'],
  'slowlog-log-slower-than': ['commandlog-execution-slower-than'],
  'slowlog-max-len': ['commandlog-slow-execution-max-len'],
  replicaof: ['slaveof'],
  'replica-read-only': ['slave-read-only'],
  'replica-ignore-maxmemory': ['slave-ignore-maxmemory'],
  'replica-serve-stale-data': ['slave-serve-stale-data'],
};
