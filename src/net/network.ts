import type { Address } from '../../shardgroups/address.js';

/** None of these is called from within a method of the link. */
export interface LinkHandler {
  onData(chunk: Buffer): void;
  /** Whether the next chunk, if it has this many bytes, may be overwritten as soon as `onData` returns. */
  copies?(length: number): boolean;
  /** The other side will send no more, but may still read. */
  onEnd(): void;
  /** A backlog of writes has been handed to the operating system. A small one may go unreported. */
  onDrain(): void;
  /** Called once, also when a connection could not be made. */
  onClose(): void;
}

/** For an address of a `Link`. That of a Unix socket is its absolute path, with port 0. */
export const isUnixAddress = (address: string): boolean => address.startsWith('/');

const LOOPBACK = /^(127\.|::1:|::ffff:127\.)/;

/** Whether only a process on this machine can have that address. */
export const isLocalAddress = (address: string): boolean => LOOPBACK.test(address) || isUnixAddress(address);

/** One connection, real or simulated. */
export interface Link {
  readonly remoteAddress: string;
  readonly localAddress: string;
  readonly unsentBytes: number;
  /** What is left of the write that is under way. Unlike `unsentBytes`, it falls while one large write goes out. */
  readonly writingBytes?: number;
  /** Why it ended, if the system said. */
  readonly error?: NodeJS.ErrnoException;
  /** Replaces the handler. */
  listen(handler: LinkHandler): void;
  write(chunks: readonly Uint8Array[]): void;
  pause(): void;
  resume(): void;
  /** Closes once all that was written is sent, or after a few seconds. */
  end(): void;
  destroy(): void;
}

export interface Network {
  /** The link takes writes at once, and sends them when it is connected. */
  connect(address: Address): Link;
}
