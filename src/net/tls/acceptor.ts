import type { Socket } from 'node:net';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import type { Settings } from '../../../config/options.js';
import type { Logger } from '../../../raft/runtime/logger.js';
import type { Certificates } from './certificates.js';
import type { TlsContexts } from './contexts.js';
import { causeOf, HandshakeFailures } from './failures.js';

const MAX_HANDSHAKES = 1024;
/** A node that is full must still hear its peers. */
const HANDSHAKES_PAST_MAXCLIENTS = 64;

/** Node has no public way from a TLS socket back to the socket that it wraps. */
const wrappedBy = (socket: TLSSocket): Socket => (socket as TLSSocket & { _parent: Socket })._parent;

export interface Admission {
  /** How many connections have been accepted and are still open. */
  connected(): number;
  admit(socket: TLSSocket): void;
}

/** Takes the TLS connections to one port through their handshakes, which it bounds in number and time. */
export class TlsAcceptor {
  /** The oldest comes first. */
  private readonly pending = new Map<Socket, { readonly party: string; readonly timer: NodeJS.Timeout }>();
  private readonly failures: HandshakeFailures;
  private readonly server: Server;
  private contexts: TlsContexts;

  constructor(
    private readonly certificates: Certificates,
    private readonly settings: Settings,
    private readonly admission: Admission,
    logger: Logger,
  ) {
    this.failures = new HandshakeFailures(logger);
    this.contexts = certificates.current;
    this.server = createServer({
      ...this.contexts.accepting,
      requestCert: settings.tlsAuthClients !== 'no',
      rejectUnauthorized: settings.tlsAuthClients === 'yes',
    });
    this.server.on('secureConnection', (socket) => this.onSecure(socket));
    this.server.on('tlsClientError', (error: NodeJS.ErrnoException, socket) => {
      // A load balancer's check connects and hangs up, which is no news.
      if (socket.authorizationError) this.refuseCertificate(socket);
      else this.drop(wrappedBy(socket), error.code === 'ECONNRESET' ? undefined : causeOf(error));
    });
  }

  accept(socket: Socket): void {
    const { maxclients, connectionTimeoutMs } = this.settings;
    const room = Math.max(0, maxclients - this.admission.connected()) + HANDSHAKES_PAST_MAXCLIENTS;
    // The oldest gives way, so that connections which say nothing cannot lock the peers out.
    for (const oldest of this.pending.keys()) {
      if (this.pending.size < Math.min(room, MAX_HANDSHAKES)) break;
      this.drop(oldest, 'too many handshakes were under way');
    }
    // Node's own `handshakeTimeout` closes nothing.
    const timer = setTimeout(() => this.drop(socket, `it took over ${connectionTimeoutMs} ms`), connectionTimeoutMs);
    this.pending.set(socket, { party: `from ${socket.remoteAddress ?? '?'}`, timer });
    if (this.contexts !== this.certificates.current) {
      this.contexts = this.certificates.current;
      this.server.setSecureContext(this.contexts.accepting);
    }
    this.server.emit('connection', socket);
  }

  close(): void {
    for (const socket of this.pending.keys()) this.drop(socket);
  }

  private onSecure(socket: TLSSocket): void {
    // With `optional`, Node lets a bad certificate in. Redis lets in only a good one, or none.
    if (socket.authorizationError && socket.getPeerX509Certificate()) this.refuseCertificate(socket);
    else if (this.settle(wrappedBy(socket))) this.admission.admit(socket);
    else socket.destroy();
  }

  private refuseCertificate(socket: TLSSocket): void {
    socket.on('error', () => {}).destroy();
    this.drop(wrappedBy(socket), `its certificate is not trusted (${socket.authorizationError})`);
  }

  private drop(socket: Socket, cause?: string): void {
    const party = this.settle(socket);
    if (party && cause) this.failures.report(party, cause);
    socket.destroy();
  }

  /** Gives the other party, if the handshake was still under way. */
  private settle(socket: Socket): string | undefined {
    const handshake = this.pending.get(socket);
    clearTimeout(handshake?.timer);
    this.pending.delete(socket);
    return handshake?.party;
  }
}
