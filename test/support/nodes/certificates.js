// A certificate authority and its certificates, made by the `openssl` program in a temporary directory.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const openssl = (...args) => execFileSync('openssl', args, { stdio: 'pipe' });
const NEW_KEY = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1'];

export class Authority {
  /** Removed when the process exits. */
  dir = mkdtempSync(join(tmpdir(), 'shardraft-tls-'));
  caFile = join(this.dir, 'ca.crt');
  #keyFile = join(this.dir, 'ca.key');
  #issued = 0;

  constructor(name = 'test authority') {
    process.once('exit', () => rmSync(this.dir, { recursive: true, force: true }));
    const files = ['-keyout', this.#keyFile, '-out', this.caFile];
    openssl('req', '-x509', ...NEW_KEY, '-nodes', '-subj', `/CN=${name}`, '-days', '30', ...files);
  }

  /**
   * A certificate that serves and dials on loopback. `days: 0` makes one that has expired. The result has
   * - `serverOptions`, to which a node adds `{ port: 0, 'tls-port': N }`,
   * - `clientOptions` for `tls.connect`, and
   * - `cliArgs` for redis-cli.
   */
  issue({ names = 'IP:127.0.0.1,DNS:localhost', days = 30, usage = 'serverAuth,clientAuth', passphrase } = {}) {
    const { caFile } = this;
    const serial = `${++this.#issued}`;
    const [certFile, keyFile, request, extensions] = ['crt', 'key', 'csr', 'ext'].map((ending) =>
      join(this.dir, `${serial}.${ending}`),
    );
    const protection = passphrase ? ['-passout', `pass:${passphrase}`] : ['-nodes'];
    openssl('req', ...NEW_KEY, ...protection, '-subj', `/CN=node ${serial}`, '-keyout', keyFile, '-out', request);
    writeFileSync(extensions, `subjectAltName=${names}\nextendedKeyUsage=${usage}\n`);
    const signer = ['-CA', caFile, '-CAkey', this.#keyFile, '-set_serial', serial];
    openssl('x509', '-req', '-in', request, ...signer, '-days', `${days}`, '-extfile', extensions, '-out', certFile);
    const [ca, cert, key] = [caFile, certFile, keyFile].map((path) => readFileSync(path, 'utf8'));
    return {
      caFile,
      certFile,
      keyFile,
      serverOptions: { 'tls-cert-file': certFile, 'tls-key-file': keyFile, 'tls-ca-cert-file': caFile },
      clientOptions: { ca, cert, key },
      cliArgs: ['--tls', '--cacert', caFile, '--cert', certFile, '--key', keyFile],
    };
  }
}
