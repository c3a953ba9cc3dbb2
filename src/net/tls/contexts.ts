import { constants, type X509Certificate } from 'node:crypto';
import {
  createSecureContext,
  DEFAULT_CIPHERS,
  getCiphers,
  type SecureContext,
  type SecureContextOptions,
} from 'node:tls';
import type { Settings } from '../../../config/options.js';
import { announcesTls } from '../../../config/tls-rules.js';
import {
  type IdentityFiles,
  type PemFile,
  parseCertificates,
  parseKey,
  type TlsFiles,
  whyNotFor,
  whyOutOfDate,
} from './certificate-files.js';
import { causeOf } from './failures.js';

const USAGE_OIDS = { serverAuth: '1.3.6.1.5.5.7.3.1', clientAuth: '1.3.6.1.5.5.7.3.2' };

/** One reading of the files, checked and ready for use. */
export interface TlsContexts {
  readonly accepting: SecureContextOptions;
  readonly dialling: SecureContext;
  /** The node's own certificate that ends first. */
  readonly expiry: { readonly label: string; readonly validTo: string };
}

function checkIdentity(files: IdentityFiles) {
  const { label, text } = files.cert;
  const leaf = parseCertificates(files.cert)[0]!;
  const outOfDate = whyOutOfDate(leaf);
  if (outOfDate) throw new Error(`${label} ${outOfDate}`);
  if (!leaf.checkPrivateKey(parseKey(files))) throw new Error(`${files.key.label} is not the key of ${label}`);
  return { label, leaf, options: { cert: text, key: files.key.text, passphrase: files.passphrase } };
}

/** What Node calls `keyUsage` is the extended key usage. A certificate without one may do anything. */
function requireUsage(label: string, { keyUsage }: X509Certificate, usage: keyof typeof USAGE_OIDS, hint = ''): void {
  if (keyUsage?.includes(USAGE_OIDS[usage]) === false) throw new Error(`${label} lacks the key usage ${usage}${hint}`);
}

/** A bundle may keep authorities that have expired, as long as one has not. */
function checkAuthorities(files: readonly PemFile[]): string[] {
  const certificates = files.flatMap(parseCertificates);
  if (files[0] && certificates.every(whyOutOfDate)) {
    throw new Error(`${files[0].label} ${whyOutOfDate(certificates[0]!)}`);
  }
  return certificates.map(String);
}

/** OpenSSL passes over a name that it does not know. */
const isCipherSuite = (name: string): boolean => name.startsWith('TLS_') && getCiphers().includes(name.toLowerCase());

/** Node takes one list for both versions of TLS, and tells the two kinds apart by this prefix. */
function cipherList({ tlsCiphers, tlsCiphersuites }: Settings): string {
  if (tlsCiphersuites !== '' && !tlsCiphersuites.split(':').every(isCipherSuite)) {
    throw new Error('tls-ciphersuites must name suites of TLS 1.3, such as TLS_AES_256_GCM_SHA384');
  }
  const defaults = (ofTls13: boolean) =>
    DEFAULT_CIPHERS.split(':').filter((name) => name.startsWith('TLS_') === ofTls13);
  return [tlsCiphersuites || defaults(true), tlsCiphers || defaults(false)].flat().join(':');
}

/** Throws one line that names the file and what is wrong with it. `host` is the node's announced one. */
export function buildContexts(files: TlsFiles, settings: Settings, host: string): TlsContexts {
  const server = checkIdentity(files.server);
  const client = files.client ? checkIdentity(files.client) : server;
  requireUsage(server.label, server.leaf, 'serverAuth');
  if (announcesTls(settings)) {
    const mismatch = whyNotFor(host, server.leaf);
    if (mismatch) throw new Error(`${server.label} ${mismatch}; it must name the host of raft.addr`);
    if (settings.tlsAuthClients !== 'no') {
      requireUsage(client.label, client.leaf, 'clientAuth', ', which tls-client-cert-file needs to dial other nodes');
    }
  }
  const shared: SecureContextOptions = {
    // A list, even an empty one, keeps Node from trusting its built-in public authorities.
    ca: checkAuthorities(files.authorities),
    minVersion: settings.tlsProtocols[0],
    maxVersion: settings.tlsProtocols.at(-1),
    ciphers: cipherList(settings),
    honorCipherOrder: settings.tlsPreferServerCiphers,
    // A resumed session would skip the check of a certificate.
    secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
  };
  const contextOf = ({ label, options }: typeof server): SecureContext => {
    try {
      return createSecureContext({ ...shared, ...options });
    } catch (error) {
      const cause = causeOf(error as Error);
      throw new Error(`${/cipher/i.test(cause) ? 'tls-ciphers' : label} cannot be used: ${cause}`);
    }
  };
  contextOf(server);
  const first = Date.parse(client.leaf.validTo) < Date.parse(server.leaf.validTo) ? client : server;
  return {
    accepting: { ...shared, ...server.options },
    dialling: contextOf(client),
    expiry: { label: first.label, validTo: first.leaf.validTo },
  };
}
