// The sockets on which a node listens, and the way from each to the node: as it is, or through a TLS handshake.
import { createServer, type Server, type Socket } from 'node:net';
import { resolve } from 'node:path';
import { OPTIONS, type Settings } from '../../config/options.js';
import type { Logger } from '../../raft/runtime/logger.js';
import type { PortKind } from '../connection/port-kind.js';
import type { Link } from '../net/network.js';
import type { Sockets } from '../net/socket-link.js';
import { TlsAcceptor } from '../net/tls/acceptor.js';
import type { Certificates } from '../net/tls/certificates.js';
import { FirstByteSorter } from '../net/tls/first-byte.js';
import { listenOnPath } from '../net/unix-socket.js';

/** The most that Linux takes. */
const MAX_KEEPALIVE_SECONDS = 32_767;

/** Each takes what the cluster port does: plain connections with `port`, and TLS with `tls-port`. */
const FURTHER_PORTS = [
  { field: 'standalonePort', kind: 'standalone' },
  { field: 'sentinelPort', kind: 'sentinel' },
  { field: 'sentinelReplicaPort', kind: 'standalone' },
] as const;

type PortField = 'port' | 'tlsPort' | 'httpPort' | (typeof FURTHER_PORTS)[number]['field'];

interface Port {
  readonly field: PortField;
  readonly kind: PortKind;
  /** For the log. */
  readonly notes: readonly string[];
  accept(socket: Socket): void;
}

export class Listeners {
  /** Where clients can connect, for the log. */
  readonly places: string[] = [];
  private readonly closers: { readonly kind: PortKind; close(): void }[] = [];

  constructor(
    private readonly settings: Settings,
    private readonly sockets: Sockets,
    private readonly certificates: Certificates | undefined,
    private readonly node: { accept(link: Link, kind: PortKind): void },
    private readonly logger: Logger,
  ) {}

  /** Rejects with one line that names the cause if one of them cannot be opened. */
  async openForClients(): Promise<void> {
    const { settings } = this;
    const ports = [
      this.port('port', 'cluster', true, false),
      this.port('tlsPort', 'cluster', false, true),
      ...FURTHER_PORTS.map(({ field, kind }) => this.port(field, kind, settings.port !== 0, true)),
    ];
    for (const { field, kind, notes, accept } of ports.filter((port) => port !== undefined)) {
      const onConnection = (socket: Socket): void => {
        const seconds = Math.min(settings.tcpKeepaliveSeconds, MAX_KEEPALIVE_SECONDS);
        if (seconds > 0) socket.setKeepAlive(true, seconds * 1000);
        accept(socket);
      };
      await this.open(field, () => createServer({ pauseOnConnect: true }, onConnection), kind);
      const note = notes.length > 0 ? ` (${notes.join(', ')})` : '';
      this.places.push(...settings.bind.map((address) => `${address}:${settings[field]}${note}`));
    }
    if (!settings.unixsocket) return;
    const path = resolve(settings.dir, settings.unixsocket);
    const onLocal = (socket: Socket): void => this.node.accept(this.sockets.adopt(socket, path), 'cluster');
    await this.start(createServer({ pauseOnConnect: true }, onLocal), 'cluster', (server) =>
      listenOnPath(server, path, settings),
    );
    this.places.push(path);
  }

  /** Listens on the port of that option, with a server for each `bind` address. */
  async open(field: PortField, create: () => Server, kind: PortKind = 'cluster'): Promise<void> {
    for (const host of this.settings.bind)
      await this.start(create(), kind, (server) => this.listen(server, host, field));
  }

  /** All of them, or those of one kind. The connections that the node has been given stay. */
  close(only?: PortKind): void {
    for (const { kind, close } of this.closers) if (only === undefined || kind === only) close();
  }

  private port(field: PortField, kind: PortKind, takesPlain: boolean, takesTls: boolean): Port | undefined {
    const { settings, sockets, certificates, node } = this;
    if (settings[field] === 0) return undefined;
    const notes = kind === 'cluster' ? [] : [kind];
    const admit = (socket: Socket, firstBytes?: Buffer): void => {
      const link = sockets.adopt(socket);
      node.accept(link, kind);
      if (firstBytes) link.replay(firstBytes);
    };
    if (!takesTls || !certificates) return { field, kind, notes, accept: admit };
    const acceptor = new TlsAcceptor(
      certificates,
      settings,
      { admit, connected: () => sockets.acceptedCount },
      this.logger,
    );
    const tls = (socket: Socket): void => acceptor.accept(socket);
    this.closers.push({ kind, close: () => acceptor.close() });
    if (!takesPlain) return { field, kind, notes: [...notes, 'TLS'], accept: tls };
    const sorter = new FirstByteSorter(settings, { plain: admit, tls });
    this.closers.push({ kind, close: () => sorter.close() });
    return { field, kind, notes: [...notes, 'with or without TLS'], accept: (socket) => sorter.accept(socket) };
  }

  private async start(server: Server, kind: PortKind, listen: (server: Server) => Promise<void>): Promise<void> {
    this.closers.push({ kind, close: () => server.close() });
    await listen(server);
    server.on('error', ({ message }) => this.logger.warn(`cannot accept a connection: ${message}`));
  }

  private listen(server: Server, host: string, field: PortField): Promise<void> {
    const { [field]: port, tcpBacklog: backlog } = this.settings;
    const option = FURTHER_PORTS.some((each) => each.field === field) ? ` (${OPTIONS[field].name})` : '';
    return new Promise((resolve, reject) => {
      server.once('error', ({ code, message }: NodeJS.ErrnoException) => {
        const cause =
          code === 'EADDRINUSE' ? 'the port is already in use; stop what uses it, or choose another' : message;
        reject(new Error(`cannot listen on ${host}:${port}${option}: ${cause}`));
      });
      server.listen({ host, port, backlog, ipv6Only: true }, resolve);
    });
  }
}
