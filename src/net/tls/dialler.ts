import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { type ConnectionOptions, connect, type PeerCertificate, type TLSSocket } from 'node:tls';
import type { Settings } from '../../../config/options.js';
import type { Logger } from '../../../raft/runtime/logger.js';
import { type Address, formatAddress } from '../../../shardgroups/address.js';
import { dialledFrom } from '../source-address.js';
import { whyNotFor } from './certificate-files.js';
import type { Certificates } from './certificates.js';
import { causeOf, HandshakeFailures } from './failures.js';

/** The same check that a node makes of its own certificate when it starts. */
function checkServerIdentity(host: string, { raw }: PeerCertificate): Error | undefined {
  const mismatch = whyNotFor(host, new X509Certificate(raw));
  return mismatch === undefined ? undefined : new Error(`its certificate ${mismatch}`);
}

/** Opens verified connections to other nodes, and logs why one could not be made. */
export class TlsDialler {
  private readonly failures: HandshakeFailures;

  constructor(
    private readonly certificates: Certificates,
    private readonly settings: Settings,
    logger: Logger,
  ) {
    this.failures = new HandshakeFailures(logger);
  }

  connect({ host, port }: Address): TLSSocket {
    const socket = connect({
      host,
      port,
      ...dialledFrom(this.settings.bindSourceAddr),
      servername: isIP(host) ? undefined : host,
      secureContext: this.certificates.current.dialling,
      // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
      rejectUnauthorized: true,
      checkServerIdentity,
      allowHalfOpen: true,
      autoSelectFamily: true,
    } as ConnectionOptions);
    const party = `with ${formatAddress({ host, port })}`;
    const { connectionTimeoutMs } = this.settings;
    const timer = setTimeout(() => {
      if (!socket.connecting)
        this.failures.report(party, `it took over ${connectionTimeoutMs} ms; is that a TLS port?`);
      socket.destroy();
    }, connectionTimeoutMs);
    const onError = (error: NodeJS.ErrnoException): void => {
      // A port that refuses or resets is a node that is down, which is not a matter of TLS.
      if (!error.syscall && !(error instanceof AggregateError)) this.failures.report(party, causeOf(error));
    };
    socket.on('error', onError);
    socket.once('secureConnect', () => clearTimeout(timer)).once('close', () => clearTimeout(timer));
    // Under TLS 1.3 the other side judges our certificate after our handshake is over, so only its data shows success.
    socket.once('data', () => {
      socket.off('error', onError);
      this.failures.forget(party);
    });
    return socket;
  }
}
