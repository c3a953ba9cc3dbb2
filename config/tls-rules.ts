import { parseAddress } from '../shardgroups/address.js';
import type { Settings } from './options.js';

export interface Conflict {
  readonly fields: (keyof Settings)[];
  readonly reason: string;
}

/** A node has one address for peers and redirects, so Redis's two switches and RedisRaft's one all mean this. */
export function announcesTls({ port, tlsEnabled, tlsCluster, tlsReplication }: Settings): boolean {
  return port === 0 || tlsEnabled || tlsCluster || tlsReplication;
}

/** The local port behind the announced address. */
export const announcedPort = (settings: Settings): number =>
  announcesTls(settings) ? settings.tlsPort : settings.port;

/** Ports and TLS options that cannot work together. */
export function findTlsConflict(settings: Settings): Conflict | undefined {
  const { port, tlsPort } = settings;
  const conflict = (reason: string, ...fields: (keyof Settings)[]): Conflict => ({ fields, reason });
  const isAnnounced = announcesTls(settings);
  if (tlsPort === 0) {
    if (port === 0) return conflict('port 0 turns plain text off, so set tls-port', 'port', 'tlsPort');
    if (!isAnnounced) return undefined;
    return conflict('TLS between nodes needs tls-port', 'tlsEnabled', 'tlsCluster', 'tlsReplication');
  }
  if (port === tlsPort) {
    return conflict(`port and tls-port are both ${port}; set port 0 to turn plain text off`, 'port', 'tlsPort');
  }
  if (settings.tlsCertFile === '' || settings.tlsKeyFile === '') {
    return conflict('tls-port needs tls-cert-file and tls-key-file', 'tlsPort');
  }
  if ((settings.tlsClientCertFile === '') !== (settings.tlsClientKeyFile === '')) {
    return conflict(
      'tls-client-cert-file and tls-client-key-file go together',
      'tlsClientCertFile',
      'tlsClientKeyFile',
    );
  }
  const hasAuthority = settings.tlsCaCertFile !== '' || settings.tlsCaCertDir !== '';
  if (!hasAuthority && (isAnnounced || settings.tlsAuthClients !== 'no')) {
    const whose = isAnnounced ? 'other nodes' : 'clients, unless tls-auth-clients is no';
    return conflict(`tls-ca-cert-file or tls-ca-cert-dir is needed to verify ${whose}`, 'tlsPort');
  }
  if (parseAddress(settings.addr)?.port === (isAnnounced ? port : tlsPort)) {
    const reason = isAnnounced
      ? `raft.addr names the plain port, but nodes dial each other with TLS; name tls-port (${tlsPort})`
      : `raft.addr names tls-port, but nodes dial each other in plain text; set tls-cluster yes`;
    return conflict(reason, 'addr');
  }
  return undefined;
}

/** What works, but perhaps not as its author thinks. */
export function tlsWarning(settings: Settings): string | undefined {
  const { port, tlsPort, tlsCertFile, tlsKeyFile, tlsCaCertFile, tlsCaCertDir, tlsClientCertFile } = settings;
  if (tlsPort === 0) {
    const namesFiles = [tlsCertFile, tlsKeyFile, tlsCaCertFile, tlsCaCertDir, tlsClientCertFile].some(Boolean);
    return namesFiles ? 'TLS is off, and its files are not used, because tls-port is not set' : undefined;
  }
  if (port === 0) return undefined;
  return announcesTls(settings)
    ? `port ${port} still serves plain text, and its redirects name TLS ports; port 0 turns it off`
    : `nodes talk in plain text, and redirects on tls-port name plain ports; tls-cluster yes changes both`;
}
