import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import type { ClientOptions } from '../net/client.js';

export const PASSWORD_VARIABLE = 'SHARDRAFT_PASSWORD';

/** The flags that the subcommands share. */
export interface CommonFlags {
  readonly json?: boolean;
  readonly dryRun?: boolean;
  readonly user?: string;
  readonly password?: string;
  readonly tls?: boolean;
  readonly cacert?: string;
  readonly cert?: string;
  readonly key?: string;
}

function readPem(flag: string, path: string | undefined): Buffer | undefined {
  if (path === undefined) return undefined;
  try {
    const pem = readFileSync(path);
    if (!pem.includes('-----BEGIN ')) throw new Error(`${path} is not in PEM format`);
    return pem;
  } catch (error) {
    throw new Error(`cannot read ${flag}: ${(error as Error).message}`);
  }
}

function tlsOf({ tls, cacert, cert, key }: CommonFlags): ClientOptions['tls'] {
  if (!tls) {
    if ((cacert ?? cert ?? key) !== undefined) throw new Error('--cacert, --cert and --key need --tls');
    return undefined;
  }
  if ((cert === undefined) !== (key === undefined)) throw new Error('--cert and --key go together');
  const files = { ca: readPem('--cacert', cacert), cert: readPem('--cert', cert), key: readPem('--key', key) };
  try {
    createSecureContext(files);
  } catch (error) {
    throw new Error(`cannot use --cert and --key: ${(error as Error).message}`);
  }
  return files;
}

/** What every connection of a subcommand is opened with. */
export function connectionOf(flags: CommonFlags): ClientOptions {
  const { user, password } = flags;
  if (user !== undefined && !password) throw new Error(`--user needs --password or ${PASSWORD_VARIABLE}`);
  return { auth: password ? { user, password } : undefined, tls: tlsOf(flags) };
}
