import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readdir, readFile, stat } from 'node:fs/promises';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import type { Settings } from '../../../config/options.js';

const MAX_FILE_BYTES = 4 * 1024 * 1024;
const MAX_AUTHORITY_FILES = 1024;
/** The last form is the one that `openssl rehash` makes. */
const AUTHORITY_FILE_NAME = /\.(pem|crt|\d+)$/;
const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g;

export interface PemFile {
  /** The option and the path, as an error names them. */
  readonly label: string;
  readonly text: string;
}

export interface IdentityFiles {
  readonly cert: PemFile;
  readonly key: PemFile;
  readonly passphrase: string;
}

export interface TlsFiles {
  readonly server: IdentityFiles;
  /** What this node shows when it dials, if that is another certificate. */
  readonly client: IdentityFiles | undefined;
  readonly authorities: readonly PemFile[];
}

function unreadable(label: string, { errno = 0, message }: NodeJS.ErrnoException): Error {
  return new Error(`${label} cannot be read: ${getSystemErrorMap().get(errno)?.[1] ?? message}`);
}

async function readPem(option: string, path: string): Promise<PemFile> {
  const label = `${option} '${path}'`;
  try {
    const facts = await stat(path);
    if (!facts.isFile()) throw new Error('it is not a file');
    if (facts.size > MAX_FILE_BYTES) throw new Error(`it is longer than ${MAX_FILE_BYTES} bytes`);
    return { label, text: await readFile(path, 'latin1') };
  } catch (error) {
    throw unreadable(label, error as Error);
  }
}

async function readAuthorities({ tlsCaCertFile, tlsCaCertDir }: Settings): Promise<PemFile[]> {
  const files = tlsCaCertFile === '' ? [] : [await readPem('tls-ca-cert-file', tlsCaCertFile)];
  if (tlsCaCertDir === '') return files;
  const label = `tls-ca-cert-dir '${tlsCaCertDir}'`;
  const all = await readdir(tlsCaCertDir).catch((error: Error) => Promise.reject(unreadable(label, error)));
  const names = all.filter((name) => AUTHORITY_FILE_NAME.test(name)).sort();
  if (names.length === 0 || names.length > MAX_AUTHORITY_FILES) {
    throw new Error(`${label} must hold 1 to ${MAX_AUTHORITY_FILES} files named *.pem, *.crt or *.0`);
  }
  for (const name of names) files.push(await readPem('tls-ca-cert-dir', join(tlsCaCertDir, name)));
  return files;
}

export async function readTlsFiles(settings: Settings): Promise<TlsFiles> {
  const identity = async (prefix: string, cert: string, key: string, passphrase: string) => ({
    cert: await readPem(`${prefix}-cert-file`, cert),
    key: await readPem(`${prefix}-key-file`, key),
    passphrase,
  });
  const { tlsClientCertFile, tlsClientKeyFile, tlsClientKeyFilePass } = settings;
  return {
    server: await identity('tls', settings.tlsCertFile, settings.tlsKeyFile, settings.tlsKeyFilePass),
    client: tlsClientCertFile
      ? await identity('tls-client', tlsClientCertFile, tlsClientKeyFile, tlsClientKeyFilePass)
      : undefined,
    authorities: await readAuthorities(settings),
  };
}

/** Node passes over whatever it cannot parse in a list of authorities, so each certificate is parsed here first. */
export function parseCertificates({ label, text }: PemFile): X509Certificate[] {
  const blocks = text.match(PEM_CERTIFICATE);
  if (!blocks) throw new Error(`${label} holds no certificate in PEM form`);
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    throw new Error(`${label} holds a damaged certificate`);
  }
}

export function parseKey({ key: { label, text }, passphrase }: IdentityFiles): KeyObject {
  try {
    return createPrivateKey({ key: text, passphrase });
  } catch {
    if (!text.includes('ENCRYPTED')) throw new Error(`${label} holds no private key in PEM form`);
    throw new Error(`${label} is encrypted, and ${label.split(' ')[0]}-pass does not open it`);
  }
}

/** Completes "the certificate …", if it is not valid now. */
export function whyOutOfDate({ validFrom, validTo }: X509Certificate): string | undefined {
  if (Date.now() > Date.parse(validTo)) return `expired on ${validTo}`;
  return Date.now() < Date.parse(validFrom) ? `is not valid before ${validFrom}` : undefined;
}

/** Completes "the certificate …", if it is for another host. */
export function whyNotFor(host: string, certificate: X509Certificate): string | undefined {
  if (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host)) return undefined;
  return `is not for ${host}, but for ${certificate.subjectAltName ?? 'no subjectAltName'}`;
}
