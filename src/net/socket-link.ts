// Links over the operating system's sockets. Every request and reply of a node passes through here, so where it can, this
// reads and writes without Node's streams.

import { writeSync, writevSync } from 'node:fs';
import { connect, type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { TLSSocket } from 'node:tls';
import type { Address } from '../../shardgroups/address.js';
import type { Link, LinkHandler, Network } from './network.js';
import { dialledFrom } from './source-address.js';
import type { TlsDialler } from './tls/dialler.js';
import type { Tracer } from './tracing.js';

/** How long a closing connection may take to send what it still holds. */
const LINGER_MS = 5000;
const LAST_WORDS_MS = 1000;
const QUIET_MS = 50;
/** What one system call takes. */
const MAX_VECTOR_CHUNKS = 1024;

/** Reading into one buffer and copying out what came spares a 64 KB allocation and a stream's work for each read. */
const SHARED_READ_BUFFER = Buffer.allocUnsafeSlow(256 * 1024);

function copyOfRead(length: number): Buffer {
  const chunk = Buffer.allocUnsafe(length);
  SHARED_READ_BUFFER.copy(chunk, 0, 0, length);
  return chunk;
}

/** A socket lets go of its handle as it is destroyed, which comes before the descriptor is closed. */
type HandleOwner = Socket & { _handle: { readonly fd?: number; readonly writeQueueSize?: number } | null };

/**
 * A server cannot give its sockets `onread`, so the connection of one that holds nothing unread moves to a new
 * socket. `handle` is the option through which Node's own server makes sockets.
 */
function reopen(accepted: Socket, onread: OnReadOpts): Socket {
  const owner = accepted as HandleOwner;
  const options = { handle: owner._handle, onread, allowHalfOpen: true } as SocketConstructorOpts;
  owner._handle = null;
  accepted.destroy();
  return new Socket(options);
}

function totalLength(chunks: readonly Uint8Array[]): number {
  let bytes = 0;
  for (const { length } of chunks) bytes += length;
  return bytes;
}

class SocketLink implements Link {
  readonly socket: Socket;
  private handler: LinkHandler | undefined;
  private isEnding = false;
  private firstError: Error | undefined;
  private readonly isEncrypted: boolean;
  /** Valid from the connection on, for as long as the socket has a handle. */
  private descriptor: number | undefined;
  /** While it is false the stream holds nothing. With many connections, each look at a stream misses the cache. */
  private usesStream = false;

  constructor(open: (onread: OnReadOpts) => Socket) {
    const callback = (length: number): boolean => {
      const { handler } = this;
      handler?.onData(handler.copies?.(length) ? SHARED_READ_BUFFER.subarray(0, length) : copyOfRead(length));
      return true;
    };
    const socket = open({ buffer: SHARED_READ_BUFFER, callback });
    this.socket = socket;
    this.isEncrypted = socket instanceof TLSSocket;
    socket.setNoDelay(true);
    socket.on('end', () => this.handler?.onEnd());
    socket.on('drain', () => this.handler?.onDrain());
    socket.on('close', () => this.handler?.onClose());
    // A TLS socket stays open after an error in a record, unless it is closed here.
    socket.on('error', (error) => {
      this.firstError ??= error;
      socket.destroy();
    });
    // A TLS socket that wraps another takes no `onread`.
    if (this.isEncrypted) socket.on('data', (chunk: Buffer) => this.handler?.onData(chunk));
  }

  get remoteAddress(): string {
    return `${this.socket.remoteAddress ?? '?'}:${this.socket.remotePort ?? 0}`;
  }

  get localAddress(): string {
    return `${this.socket.localAddress ?? '?'}:${this.socket.localPort ?? 0}`;
  }

  get unsentBytes(): number {
    this.usesStream &&= this.socket.writableLength > 0;
    return this.usesStream ? this.socket.writableLength : 0;
  }

  get writingBytes(): number {
    return (this.socket as HandleOwner)._handle?.writeQueueSize ?? 0;
  }

  get error(): Error | undefined {
    return this.firstError ?? this.socket.errored ?? undefined;
  }

  listen(handler: LinkHandler): void {
    this.handler = handler;
  }

  /** Gives the handler what was read from the connection before it became a link. */
  replay(bytes: Buffer): void {
    this.handler?.onData(bytes);
  }

  write(chunks: readonly Uint8Array[]): void {
    const { socket } = this;
    if (this.isEnding) return;
    let sentBytes = this.writeAtOnce(chunks);
    if (sentBytes === totalLength(chunks) || socket.destroyed) return;
    this.usesStream = true;
    if (chunks.length > 1) socket.cork();
    for (const chunk of chunks) {
      if (sentBytes < chunk.length) socket.write(sentBytes > 0 ? chunk.subarray(sentBytes) : chunk);
      sentBytes -= chunk.length;
    }
    if (chunks.length > 1) socket.uncork();
  }

  pause(): void {
    this.socket.pause();
  }

  resume(): void {
    this.socket.resume();
  }

  end(): void {
    const { socket } = this;
    if (this.isEnding || socket.destroyed) return;
    this.isEnding = true;
    // Reading on to the other side's end keeps the kernel from answering unread input with a reset, which could
    // overtake the last reply.
    socket.resume();
    socket.end();
    const linger = setTimeout(() => socket.destroy(), LINGER_MS).unref();
    socket.once('close', () => clearTimeout(linger));
  }

  destroy(): void {
    this.socket.destroy();
  }

  /**
   * Hands the operating system what it takes without a wait, and returns how much that was. The stream would make the
   * same call, but with a request object and a later callback for each. It gets the rest, and reports any error.
   */
  private writeAtOnce(chunks: readonly Uint8Array[]): number {
    const socket = this.socket as HandleOwner;
    if (this.isEncrypted || !socket._handle || this.unsentBytes > 0 || chunks.length > MAX_VECTOR_CHUNKS) return 0;
    if (this.descriptor === undefined && socket.connecting) return 0;
    // Windows gives a socket no descriptor.
    this.descriptor ??= socket._handle.fd ?? -1;
    if (this.descriptor < 0) return 0;
    try {
      return chunks.length === 1 ? writeSync(this.descriptor, chunks[0]!) : writevSync(this.descriptor, chunks);
    } catch {
      return 0;
    }
  }
}

/** Nothing is handed to TLS before the other side is verified, since the first bytes hold the cluster's password. */
class DialledTlsLink extends SocketLink {
  private isVerified = false;
  private endsOnceVerified = false;

  constructor(socket: TLSSocket) {
    super(() => socket);
    socket.cork();
    socket.once('secureConnect', () => {
      this.isVerified = true;
      socket.uncork();
      if (this.endsOnceVerified) this.end();
    });
  }

  /** Ending a stream uncorks it. */
  override end(): void {
    if (this.isVerified) super.end();
    else this.endsOnceVerified = true;
  }
}

function traceLink(link: SocketLink, party: string, tracer: Tracer): void {
  tracer.log(`new connection ${party}`);
  link.socket.once('close', () =>
    tracer.log(`closed the connection ${party}${link.error ? `: ${link.error.message}` : ''}`),
  );
}

/** The clients of a Unix socket have no address, so as in Redis both ends go by its path. */
class UnixLink extends SocketLink {
  private readonly address: string;

  constructor(accepted: Socket, path: string) {
    super((onread) => reopen(accepted, onread));
    // Replies have one character for each byte.
    this.address = `${Buffer.from(path).toString('latin1')}:0`;
  }

  override get remoteAddress(): string {
    return this.address;
  }

  override get localAddress(): string {
    return this.address;
  }
}

/** Every socket of a node, so that none outlives it. */
export class Sockets implements Network {
  private readonly open = new Set<Socket>();

  /** How many of them were accepted. */
  acceptedCount = 0;

  /** With `tls`, every connection that the node makes uses it. Without, each is made from `sourceAddress`, if that is set. */
  constructor(
    private readonly tls?: Pick<TlsDialler, 'connect'>,
    private readonly sourceAddress = '',
    private readonly tracer?: Tracer,
  ) {}

  connect({ host, port }: Address): Link {
    const options = { host, port, allowHalfOpen: true, autoSelectFamily: true, ...dialledFrom(this.sourceAddress) };
    const link = this.tls
      ? new DialledTlsLink(this.tls.connect({ host, port }))
      : new SocketLink((onread) => connect({ ...options, onread }));
    if (this.tracer?.isOn) traceLink(link, `to ${host}:${port}`, this.tracer);
    return this.track(link);
  }

  /** Takes a socket from a server that has `pauseOnConnect`, or one whose TLS handshake is over. */
  adopt(accepted: Socket, unixPath?: string): Link & Pick<SocketLink, 'replay'> {
    // Only from now on, so that a client that hangs up during its handshake is closed at once.
    accepted.allowHalfOpen = true;
    const link = unixPath
      ? new UnixLink(accepted, unixPath)
      : new SocketLink((onread) => (accepted instanceof TLSSocket ? accepted : reopen(accepted, onread)));
    if (this.tracer?.isOn) traceLink(link, `from ${link.remoteAddress}`, this.tracer);
    this.acceptedCount++;
    link.socket.once('close', () => this.acceptedCount--);
    return this.track(link);
  }

  /**
   * Gives the sockets a moment to send what they hold, and closes them. Closing one that is still being written to
   * resets it, and the other side may then drop replies that it has not read yet.
   */
  async closeAll(): Promise<void> {
    const deadlineMs = performance.now() + LAST_WORDS_MS;
    const isSending = (socket: Socket): boolean => socket.writableLength > 0 && !socket.connecting;
    const bytesRead = (): number => [...this.open].reduce((sum, socket) => sum + socket.bytesRead, 0);
    while (this.open.size > 0 && performance.now() < deadlineMs) {
      const before = bytesRead();
      await delay(QUIET_MS);
      if (bytesRead() === before && ![...this.open].some(isSending)) break;
    }
    this.destroyAll();
  }

  destroyAll(): void {
    for (const socket of this.open) socket.destroy();
  }

  private track(link: SocketLink): SocketLink {
    this.open.add(link.socket);
    link.socket.once('close', () => this.open.delete(link.socket));
    return link;
  }
}
