// The master, a replica and a Sentinel, each with the fields that Redis's Sentinel gives, in its order. Every value is text.
import type { Instance } from '../../sentinel/view.js';
import type { Fields } from '../info-fields.js';

/** What the descriptions need beside the instance. */
export interface Circumstances {
  readonly master: Instance | undefined;
  readonly nowMs: number;
  readonly electionTimeoutMs: number;
}

/** A silent node counts as down after two questions, each of which waits for an election timeout. */
const DOWN_AFTER_ELECTION_TIMEOUTS = 2;

type Description = Record<string, string>;

function asText(fields: Fields): Description {
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, `${value}`]));
}

function silentMs({ answeredAtMs }: Instance, { nowMs }: Circumstances): number {
  return Math.floor(nowMs - answeredAtMs);
}

function common(instance: Instance, role: 'master' | 'slave' | 'sentinel', around: Circumstances): Fields {
  const silence = silentMs(instance, around);
  return {
    name: instance.name,
    ip: instance.host,
    port: instance.port,
    runid: instance.runId,
    flags: instance.isDown ? `s_down,${role},disconnected` : role,
    'link-pending-commands': 0,
    'link-refcount': 1,
    'last-ping-sent': 0,
    'last-ok-ping-reply': silence,
    'last-ping-reply': silence,
    'down-after-milliseconds': DOWN_AFTER_ELECTION_TIMEOUTS * around.electionTimeoutMs,
    ...(role !== 'sentinel' && { 'info-refresh': silence, 'role-reported': role, 'role-reported-time': silence }),
  };
}

export function describeMaster(
  master: Instance,
  around: Circumstances,
  counts: { readonly epoch: number; readonly replicas: number; readonly sentinels: number; readonly quorum: number },
): Description {
  return asText({
    ...common(master, 'master', around),
    'config-epoch': counts.epoch,
    'num-slaves': counts.replicas,
    'num-other-sentinels': counts.sentinels,
    quorum: counts.quorum,
    'failover-timeout': DOWN_AFTER_ELECTION_TIMEOUTS * around.electionTimeoutMs,
    'parallel-syncs': 1,
  });
}

export function describeReplica(replica: Instance, around: Circumstances): Description {
  return asText({
    ...common(replica, 'slave', around),
    'master-link-down-time': replica.isDown ? silentMs(replica, around) : 0,
    'master-link-status': replica.isDown ? 'err' : 'ok',
    'master-host': around.master?.host ?? '?',
    'master-port': around.master?.port ?? 0,
    'slave-priority': 100,
    'slave-repl-offset': replica.offset,
    'replica-announced': 1,
  });
}

export function describeSentinel(sentinel: Instance, around: Circumstances): Description {
  return asText({
    ...common(sentinel, 'sentinel', around),
    'last-hello-message': silentMs(sentinel, around),
    'voted-leader': '?',
    'voted-leader-epoch': 0,
  });
}
