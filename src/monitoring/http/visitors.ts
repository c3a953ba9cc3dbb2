import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { TLSSocket } from 'node:tls';
import { parseAddress } from '../../../shardgroups/address.js';
import { MAX_WORD_BYTES } from '../../acl/users.js';
import type { Guard } from '../../dispatch/admit/guard.js';
import type { NodeContext } from '../../dispatch/command.js';
import { type Credentials, DEFAULT_NAME } from '../../net/credentials.js';
import { Argv } from '../../protocol/argv.js';
import { type Answer, plain } from './answer.js';

const ASK_FOR_PASSWORD = { 'www-authenticate': 'Basic realm="shardraft", charset="UTF-8"' };

/** HTTP's basic scheme. An empty name is the default user. */
function credentialsOf({ headers }: IncomingMessage): Credentials | undefined {
  const bytes = Buffer.from(/^basic +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? '', 'base64');
  const colon = bytes.indexOf(':');
  if (colon < 0) return undefined;
  const name = bytes.toString('latin1', 0, Math.min(colon, MAX_WORD_BYTES + 1));
  return { name: name || DEFAULT_NAME, password: bytes.subarray(colon + 1) };
}

/** A web page can point a name of its own at loopback, and its visitor's browser would then read this port for it. */
function namesThisNode({ headers }: IncomingMessage, { env }: NodeContext): boolean {
  const host = (headers.host ?? 'localhost')
    .toLowerCase()
    .replace(/:\d*$/, '')
    .replace(/^\[(.*)\]$/, '$1');
  const names = ['localhost', parseAddress(env.address)!.host, ...env.settings.bind];
  return isIP(host) !== 0 || names.some((name) => name.toLowerCase() === host);
}

/** The handshake lets anyone in, because an orchestrator's health check has no certificate. */
function lacksCertificate({ socket }: IncomingMessage, { env }: NodeContext): boolean {
  if (!(socket instanceof TLSSocket) || socket.authorized) return false;
  const { tlsAuthClients } = env.settings;
  return tlsAuthClients === 'yes' || (tlsAuthClients === 'optional' && socket.getPeerX509Certificate() !== undefined);
}

/** A visitor is let in if a client with the same address and credentials could run the commands that tell as much. */
export function refusalOf(
  request: IncomingMessage,
  commands: readonly string[],
  node: NodeContext,
  guard: Guard,
): Answer | undefined {
  const { env } = node;
  const { remoteAddress = '?', remotePort } = request.socket;
  if (lacksCertificate(request, node)) return plain(403, 'A client certificate from a trusted authority is needed');
  if (guard.isOpen && env.settings.protectedMode && !namesThisNode(request, node))
    return plain(403, 'This node is in protected mode: ask for it by its address, or as localhost');
  const requests = commands.map((command) => Argv.of(command.split(' ')));
  const visit = { address: `${remoteAddress}:${remotePort}`, credentials: credentialsOf(request) };
  const refusal = guard.admitVisitor(
    visit,
    requests.map((argv) => [node.commands.resolve(argv), argv]),
  );
  if (refusal === undefined) return undefined;
  if (refusal.startsWith('LOADING')) return plain(503, refusal);
  // A browser asks for another user only after a 401, and a visitor without a password may still have one to give.
  const mayLogIn = /^(NOAUTH|WRONGPASS)/.test(refusal) || (refusal.startsWith('NOPERM') && !visit.credentials);
  return mayLogIn ? plain(401, refusal, ASK_FOR_PASSWORD) : plain(403, refusal);
}
