// Readers of the arguments that commands about the node and the cluster share. Each throws the error for a bad one.
import { MalformedError } from '../../raft/codec/codec.js';
import type { NodeId } from '../../raft/core/membership.js';
import { formatAddress, MAX_ADDRESS_BYTES, parseAddress } from '../../shardgroups/address.js';
import { isGroupId } from '../../shardgroups/group-record.js';
import { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import { MAX_CHOSEN_ID } from '../replication/membership-changes.js';

const MAX_HOST_BYTES = 256;
/** Such names are kept as strings, and the JavaScript engine cannot hold one as long as the longest key. */
const MAX_MOVED_KEY_BYTES = 256 * 1024 * 1024;

/** The positions from `first` on, of which there may be `max`. */
export function positionsFrom(argv: Argv, first: number, max: number): number[] {
  if (argv.count - first > max) throw new CommandError(`ERR this command takes ${first + max - 1} arguments at most`);
  return Array.from({ length: argv.count - first }, (_, i) => first + i);
}

/** The arguments from `first` on, as views. There may be `max` of them, of `maxBytes` each. */
export function argumentsFrom(argv: Argv, first: number, max: number, maxBytes = Infinity): Buffer[] {
  const all = positionsFrom(argv, first, max).map((position) => argv.bytes(position));
  if (all.some(({ length }) => length > maxBytes)) throw new CommandError('ERR argument is too long');
  return all;
}

/** A copy of the name of a key that moves by itself. */
export function movedKeyAt(argv: Argv, position: number): Buffer {
  if (argv.length(position) > MAX_MOVED_KEY_BYTES)
    throw new CommandError(
      `ERR The name of a key that moves without its slot has ${MAX_MOVED_KEY_BYTES} bytes at most`,
    );
  return Buffer.from(argv.bytes(position));
}

export function addressAt(argv: Argv, position: number): string {
  const address = parseAddress(argv.excerpt(position, MAX_ADDRESS_BYTES));
  if (!address) throw new CommandError(`ERR invalid node address '${argv.excerpt(position)}'; expected host:port`);
  return formatAddress(address);
}

/** For Redis's commands, which take the host and the port as two arguments. */
export function hostAndPortAt(argv: Argv, position: number): string {
  return addressAt(Argv.of([`${argv.excerpt(position, MAX_HOST_BYTES)}:${argv.excerpt(position + 1)}`]), 0);
}

export function boundedAt(argv: Argv, position: number, min: number, max: number, what: string): number {
  const value = argv.integer(position);
  if (value < min || value > max) throw new CommandError(`ERR invalid ${what} ${value}; expected ${min} to ${max}`);
  return value;
}

/** 0 passes only if `min` is 0. */
export function nodeIdAt(argv: Argv, position: number, min: 0 | 1): NodeId {
  const text = argv.excerpt(position);
  const id = /^\d{1,10}$/.test(text) ? Number(text) : -1;
  if (id >= min && id <= MAX_CHOSEN_ID) return id;
  throw new CommandError(`ERR invalid node id '${text}'; expected ${min} to ${MAX_CHOSEN_ID}`);
}

export function groupIdAt(argv: Argv, position: number): string {
  const id = argv.keyword(position);
  if (!isGroupId(id))
    throw new CommandError(`ERR invalid shardgroup id '${argv.excerpt(position)}'; expected 32 hex digits`);
  return id;
}

/** Runs `read` on bytes that another node has sent. If they are malformed, the error says so of `what`. */
export function refusingMalformed<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof MalformedError ? new CommandError(`ERR The ${what} is malformed: ${error.message}`) : error;
  }
}
