import type { Socket } from 'node:net';
import type { Settings } from '../../../config/options.js';

/** The type of a TLS record that holds a handshake. No request of the Redis protocol starts with this control character. */
const TLS_HANDSHAKE = 0x16;
const MAX_WAITING = 1024;

export interface Entrances {
  /** `firstBytes` have been read from the socket already. */
  plain(socket: Socket, firstBytes: Buffer | undefined): void;
  tls(socket: Socket): void;
}

/**
 * For a port that takes connections both with and without TLS, and tells them by their first byte. A TLS client speaks at
 * once, and a plain one may be silent for as long as it likes. So one that has waited too long, or the longest of too
 * many, counts as plain, and is under the limits of any client from then on.
 */
export class FirstByteSorter {
  /** The oldest comes first. Each has the function that ends its wait. */
  private readonly waiting = new Map<Socket, () => void>();

  constructor(
    private readonly settings: Settings,
    private readonly entrances: Entrances,
  ) {}

  accept(socket: Socket): void {
    const onGone = (): void => {
      endWait();
      socket.destroy();
    };
    const onReadable = (): void => {
      const bytes = socket.read() as Buffer | null;
      if (!bytes) return;
      endWait();
      if (bytes[0] === TLS_HANDSHAKE) {
        socket.unshift(bytes);
        this.entrances.tls(socket);
      } else this.entrances.plain(socket, bytes);
    };
    const timer = setTimeout(() => this.takeAsPlain(socket), this.settings.connectionTimeoutMs);
    const endWait = (): void => {
      clearTimeout(timer);
      socket.off('readable', onReadable).off('end', onGone).off('error', onGone);
      this.waiting.delete(socket);
    };
    socket.on('readable', onReadable).on('end', onGone).on('error', onGone);
    this.waiting.set(socket, endWait);
    if (this.waiting.size > Math.min(MAX_WAITING, this.settings.maxclients))
      this.takeAsPlain(this.waiting.keys().next().value!);
  }

  close(): void {
    for (const [socket, endWait] of this.waiting) {
      endWait();
      socket.destroy();
    }
  }

  private takeAsPlain(socket: Socket): void {
    this.waiting.get(socket)!();
    this.entrances.plain(socket, undefined);
  }
}
