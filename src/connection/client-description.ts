import { isUnixAddress } from '../net/network.js';
import type { Client } from './client.js';

function flagsOf({ session, subscribed, link }: Client, isBlocked: boolean): string {
  const { transaction, watch, readsFromFollower, tracker, noEvict, noTouch, isMonitor } = session;
  const flags = {
    O: isMonitor,
    P: subscribed,
    x: transaction,
    b: isBlocked,
    t: tracker,
    R: tracker?.isRedirectBroken,
    B: tracker?.mode === 'bcast',
    d: watch?.isDirty,
    U: isUnixAddress(link.remoteAddress),
    r: readsFromFollower,
    e: noEvict,
    T: noTouch,
  };
  return Object.entries(flags).reduce((letters, [letter, isSet]) => (isSet ? letters + letter : letters), '') || 'N';
}

/** One line of `CLIENT LIST`, without its end. `isWaiting`: for the log, or for a key on another node. */
export function describeClient(client: Client, nowMs: number, isWaiting: boolean): string {
  const { session, link, totals } = client;
  const secondsSince = (thenMs: number): number => Math.floor((nowMs - thenMs) / 1000);
  const fields = {
    id: client.id,
    addr: link.remoteAddress,
    laddr: link.localAddress,
    fd: -1,
    name: session.name,
    age: secondsSince(client.info.connectedAtMs),
    idle: secondsSince(client.info.activeAtMs),
    flags: flagsOf(client, client.block !== undefined || isWaiting),
    db: session.database,
    sub: client.subscribed?.channel.size ?? 0,
    psub: client.subscribed?.pattern.size ?? 0,
    ssub: client.subscribed?.shard.size ?? 0,
    multi: session.transaction?.length ?? -1,
    watch: session.watch?.keys.size ?? 0,
    qbuf: client.inputBytes,
    'qbuf-free': 0,
    'argv-mem': 0,
    'multi-mem': session.transaction?.sizeBytes ?? 0,
    rbs: 0,
    rbp: 0,
    obl: 0,
    oll: 0,
    omem: client.outputBytes,
    'omem-shared': client.sharedOutputBytes,
    'omem-unshared': client.outputBytes - client.sharedOutputBytes,
    'tot-mem': client.totalBytes,
    events: link.unsentBytes > 0 ? 'rw' : 'r',
    cmd: client.info.lastCommand,
    user: session.userName,
    redir: session.redirectId,
    resp: session.protocol,
    'lib-name': client.info.libraryName,
    'lib-ver': client.info.libraryVersion,
    'io-thread': 0,
    'tot-net-in': client.inbox.receivedBytes,
    'tot-net-out': totals.outputBytes,
    'tot-cmds': totals.commands,
    'read-events': totals.reads,
    'avg-pipeline-len-sum': totals.requests,
    'avg-pipeline-len-cnt': totals.pipelines,
  };
  return Object.entries(fields)
    .map(([field, value]) => `${field}=${value}`)
    .join(' ');
}
