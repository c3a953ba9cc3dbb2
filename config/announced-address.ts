/*
 * A node has one address, which peers dial and clients are sent to. `raft.addr` gives it whole. Without that it is put
 * together from Redis's `cluster-announce-*` options, and from where the node listens.
 */

import { type Address, parseAddress } from '../shardgroups/address.js';
import type { Settings } from './options.js';
import { announcedPort, announcesTls, type Conflict } from './tls-rules.js';
import { isWildcardHost } from './value-types.js';

const HOST_FIELDS = ['clusterAnnounceIp', 'clusterAnnounceHostname'] as const;
const PORT_FIELDS = ['clusterAnnouncePort', 'clusterAnnounceTlsPort'] as const;

/** A host name also stands in where there is no IP address to tell. */
function hostField(settings: Settings): (typeof HOST_FIELDS)[number] {
  const hasIp = settings.clusterAnnounceIp !== '' || !isWildcardHost(settings.bind[0]!);
  return hasIp && settings.clusterPreferredEndpointType === 'ip' ? 'clusterAnnounceIp' : 'clusterAnnounceHostname';
}

/** As in Redis, `cluster-announce-port` means the TLS port if that is announced and has no option of its own. */
function portField(settings: Settings): (typeof PORT_FIELDS)[number] {
  const isTls = announcesTls(settings) && settings.clusterAnnounceTlsPort !== 0;
  return isTls ? 'clusterAnnounceTlsPort' : 'clusterAnnouncePort';
}

export function addressToAnnounce(settings: Settings): Address {
  return (
    parseAddress(settings.addr) ?? {
      host: settings[hostField(settings)] || settings.bind[0]!,
      port: settings[portField(settings)] || announcedPort(settings),
    }
  );
}

/** The `cluster-announce-*` options that are set, and are no part of the address. */
export function unannouncedFields(settings: Settings): (keyof Settings)[] {
  const used = settings.addr === '' ? [hostField(settings), portField(settings)] : [];
  return [...HOST_FIELDS, ...PORT_FIELDS].filter((field) => settings[field] && !used.includes(field));
}

export function findAddressConflict(settings: Settings): Conflict | undefined {
  if (settings.addr !== '') return undefined;
  if (settings.clusterPreferredEndpointType === 'hostname' && settings.clusterAnnounceHostname === '') {
    return {
      fields: ['clusterPreferredEndpointType', 'clusterAnnounceHostname'],
      reason: 'cluster-preferred-endpoint-type hostname needs cluster-announce-hostname',
    };
  }
  const { host, port } = addressToAnnounce(settings);
  // A guess would be stored in the group's membership and handed to every client.
  if (isWildcardHost(host)) {
    return {
      fields: ['bind', 'addr', ...HOST_FIELDS],
      reason: `bind ${host} is a wildcard, so set raft.addr to the host:port at which peers and clients reach this node, or cluster-announce-ip to the host`,
    };
  }
  const isTls = announcesTls(settings);
  if (settings[portField(settings)] === 0 || port !== (isTls ? settings.port : settings.tlsPort)) return undefined;
  return {
    fields: [portField(settings)],
    reason: isTls
      ? `the announced port ${port} is the plain one, but nodes dial each other with TLS; set cluster-announce-tls-port`
      : `the announced port ${port} is tls-port, but nodes dial each other in plain text; set tls-cluster yes`,
  };
}
