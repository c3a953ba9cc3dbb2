import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { Socket } from 'node:net';
import type { Guard } from '../../dispatch/admit/guard.js';
import type { NodeContext } from '../../dispatch/command.js';
import type { Readings } from '../../handlers/server/readings.js';
import type { Certificates } from '../../net/tls/certificates.js';
import { CONTENT_SECURITY_POLICY } from '../page/assets.js';
import { plain } from './answer.js';
import { routesFor } from './routes.js';

const MAX_CONNECTIONS = 128;
/** Requests that one connection may send ahead of their answers. */
const MAX_PIPELINED = 16;
/** For a handshake, for a request to arrive, and for a connection on which nothing moves. */
const REQUEST_TIMEOUT_MS = 10_000;
const LIMITS = {
  maxHeaderSize: 16 * 1024,
  headersTimeout: REQUEST_TIMEOUT_MS,
  requestTimeout: REQUEST_TIMEOUT_MS,
  connectionsCheckingInterval: 1000,
};
const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': CONTENT_SECURITY_POLICY,
  'x-content-type-options': 'nosniff',
};

/** What is behind `http-port`. Only a node that has one imports this, and with it node:http and prom-client. */
export class HttpListener {
  private readonly answer: ReturnType<typeof routesFor>;
  /** The oldest comes first. */
  private readonly sockets = new Set<Socket>();
  private readonly unanswered = new WeakMap<Socket, number>();

  constructor(
    private readonly node: Readings & NodeContext,
    guard: Guard,
    /** With these it speaks HTTPS. */
    private readonly certificates: Certificates | undefined,
  ) {
    this.answer = routesFor(node, guard);
  }

  /** One for each address, which the caller makes listen. */
  createServer(): Server {
    const server = this.certificates ? this.secureServer(this.certificates) : createServer(LIMITS);
    server.setTimeout(REQUEST_TIMEOUT_MS);
    server.on('connection', (socket) => this.track(socket));
    return server.on('request', (request, response) => void this.respond(request, response));
  }

  close(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private secureServer(certificates: Certificates): Server {
    let contexts = certificates.current;
    const requestCert = this.node.env.settings.tlsAuthClients !== 'no';
    const options = { ...LIMITS, handshakeTimeout: REQUEST_TIMEOUT_MS, requestCert, rejectUnauthorized: false };
    const server = createSecureServer({ ...contexts.accepting, ...options });
    return server.prependListener('connection', () => {
      if (contexts === certificates.current) return;
      contexts = certificates.current;
      server.setSecureContext(contexts.accepting);
    });
  }

  /** The oldest gives way, so that connections which say nothing cannot lock a health check out. */
  private track(socket: Socket): void {
    this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
    for (const oldest of this.sockets) {
      if (this.sockets.size <= MAX_CONNECTIONS) break;
      this.sockets.delete(oldest.destroy());
    }
  }

  private async respond(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { socket } = request;
    const count = (change: number): number => {
      const total = (this.unanswered.get(socket) ?? 0) + change;
      this.unanswered.set(socket, total);
      return total;
    };
    if (count(1) > MAX_PIPELINED) return void socket.destroy();
    response.once('close', () => count(-1));
    const { status, type, body, headers } = await this.answer(request).catch((error: unknown) => {
      this.node.env.logger.error(`an HTTP request failed: ${error instanceof Error ? error.stack : error}`);
      return plain(500, "Internal error; see the node's log");
    });
    const content = { 'content-type': type, 'content-length': Buffer.byteLength(body) };
    response.writeHead(status, { ...HEADERS, ...content, ...headers }).end(body);
  }
}
