// How nodes prove to each other that they belong to one cluster. Every command between nodes starts with a wire version
// and the cluster's password, which is compared in constant time and kept out of every error.

import { createHash, timingSafeEqual } from 'node:crypto';
import type { Argv } from '../protocol/argv.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { isUnknownCommand } from '../protocol/error-codes.js';
import { CommandError } from '../protocol/errors.js';
import { OLDEST_WIRE_VERSION, WIRE_VERSION } from './wire-version.js';

/** The user that a connection is until it logs in as another. */
export const DEFAULT_NAME = 'default';

export interface Credentials {
  readonly name: string;
  readonly password: Buffer;
}

export interface Secret {
  readonly clusterUser: string;
  readonly clusterPassword: string;
  readonly requirepass: string;
}

/** For a connection to an address that a client has named, where anyone may listen. */
export const NO_SECRET: Secret = { clusterUser: DEFAULT_NAME, clusterPassword: '', requirepass: '' };

/** Where a command between nodes has its own arguments. The wire version and the cluster password come first. */
export const FIRST_PEER_ARGUMENT = 3;

export type Request = readonly (Buffer | string | number)[];

/** A node that asks clients for a password must not let anyone speak as a peer without one. */
export function clusterSecret({ clusterPassword, requirepass }: Secret): string {
  return clusterPassword || requirepass;
}

/** The user and the password as one argument. */
function tokenOf(secret: Secret): Buffer {
  const password = clusterSecret(secret);
  const isNamed = password !== '' && secret.clusterUser !== DEFAULT_NAME;
  return Buffer.from(isNamed ? `${secret.clusterUser}\0${password}` : password);
}

/** A request names the oldest wire version that has it, so that every node that can carry it out takes it. */
export function peerRequest(name: string, secret: Secret, args: Request, wireVersion = OLDEST_WIRE_VERSION): Request {
  return [name, wireVersion, tokenOf(secret), ...args];
}

/** The first release refuses a newer wire version in these words, and with no code of its own. */
const WIRE_REFUSAL = 'ERR This command is for shardraft nodes of wire version';

/** If `error` refuses the wire version of a request: the newest that its sender speaks. The connection is then closed. */
export function newestWireVersionIn(error: string): number | undefined {
  return error.startsWith(WIRE_REFUSAL) ? Number(/(\d+)$/.exec(error)?.[1] ?? OLDEST_WIRE_VERSION) : undefined;
}

/** Of a command between nodes that has passed `checkCredentials`. */
export function wireVersionOf(argv: Argv): number {
  return Number(argv.keyword(1));
}

/** What a connection to another node starts with, so that it is not held to the limits of a stranger. */
export function loginBytes(secret: Secret): Buffer[] {
  return clusterSecret(secret) === '' ? [] : [encodeRequest(peerRequest('RAFT.LOGIN', secret, []))];
}

export function isClusterLogin({ name, password }: Credentials, secret: Secret): boolean {
  const matches = timingSafeEqual(digest(password), digest(clusterSecret(secret)));
  return matches && clusterSecret(secret) !== '' && Buffer.from(name, 'latin1').equals(Buffer.from(secret.clusterUser));
}

/** A Redis server quotes the arguments of a command that it does not know, and the password is one of them. */
export function withoutEcho(error: string): string {
  return isUnknownCommand(error) ? 'ERR That server is not a shardraft node' : error;
}

function digest(bytes: Uint8Array | string): Buffer {
  return createHash('sha256').update(bytes).digest();
}

export function checkCredentials(argv: Argv, secret: Secret): void {
  if (!/^[1-9]\d*$/.test(argv.keyword(1)) || wireVersionOf(argv) > WIRE_VERSION)
    throw new CommandError(`${WIRE_REFUSAL} ${OLDEST_WIRE_VERSION} to ${WIRE_VERSION}`);
  if (!timingSafeEqual(digest(argv.bytes(2)), digest(tokenOf(secret))))
    throw new CommandError('WRONGPASS The nodes do not have the same cluster-password and cluster-user');
}
