import { isUnixAddress } from '../net/network.js';
import type { Client } from './client.js';

function flagsOf({ session, subscribed, link }: Client, isBlocked: boolean): string {
  const { transaction, watch, readsFromFollower, noEvict, isMonitor } = session;
  const flags = {
    O: isMonitor,
    P: subscribed,
    x: transaction,
    b: isBlocked,
    d: watch?.isDirty,
    U: isUnixAddress(link.remoteAddress),
    r: readsFromFollower,
    e: noEvict,
  };
  return Object.entries(flags).reduce((letters, [letter, isSet]) => (isSet ? letters + letter : letters), '') || 'N';
}

/** One line of `CLIENT LIST`, without its end. */
export function describeClient(client: Client, nowMs: number, waitsForLog: boolean): string {
  const { session, link } = client;
  const secondsSince = (thenMs: number): number => Math.floor((nowMs - thenMs) / 1000);
  const fields = {
    id: client.id,
    addr: link.remoteAddress,
    laddr: link.localAddress,
    fd: -1,
    name: session.name,
    age: secondsSince(client.info.connectedAtMs),
    idle: secondsSince(client.info.activeAtMs),
    flags: flagsOf(client, client.block !== undefined || waitsForLog),
    db: session.database,
    sub: client.subscribed?.channel.size ?? 0,
    psub: client.subscribed?.pattern.size ?? 0,
    ssub: client.subscribed?.shard.size ?? 0,
    multi: session.transaction?.length ?? -1,
    qbuf: client.inputBytes,
    'qbuf-free': 0,
    'argv-mem': 0,
    'multi-mem': session.transaction?.sizeBytes ?? 0,
    rbs: 0,
    rbp: 0,
    obl: 0,
    oll: 0,
    omem: client.outputBytes,
    'tot-mem': client.totalBytes,
    events: link.unsentBytes > 0 ? 'rw' : 'r',
    cmd: client.info.lastCommand,
    user: session.userName,
    redir: -1,
    resp: session.protocol,
    'lib-name': client.info.libraryName,
    'lib-ver': client.info.libraryVersion,
  };
  return Object.entries(fields)
    .map(([field, value]) => `${field}=${value}`)
    .join(' ');
}
