import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../../../config/options.js';
import type { Logger } from '../../../raft/runtime/logger.js';
import { readTlsFiles, type TlsFiles } from './certificate-files.js';
import { buildContexts, type TlsContexts } from './contexts.js';

const CHECK_INTERVAL_MS = 1000;
const EXPIRY_NOTICE_MS = 7 * 24 * 3600 * 1000;

/**
 * The node's certificates, which follow their files. The files are read again and compared, because a watch misses a
 * renewal that swaps a symbolic link or a whole directory.
 */
export class Certificates {
  current: TlsContexts;
  private timer: NodeJS.Timeout | undefined;
  private lastComplaint = '';
  private lastNotice = '';

  private constructor(
    private files: TlsFiles,
    private readonly settings: Settings,
    private readonly host: string,
    private readonly logger: Logger,
  ) {
    this.current = buildContexts(files, settings, host);
  }

  /** Rejects with one line that names the file and what is wrong with it. */
  static async load(settings: Settings, host: string, logger: Logger): Promise<Certificates> {
    return new Certificates(await readTlsFiles(settings), settings, host, logger);
  }

  follow(): void {
    this.noteExpiry();
    this.timer = setTimeout(async () => {
      await this.renew();
      if (this.timer) this.follow();
    }, CHECK_INTERVAL_MS).unref();
  }

  close(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private async renew(): Promise<void> {
    try {
      const files = await readTlsFiles(this.settings);
      if (!isDeepStrictEqual(files, this.files)) {
        this.current = buildContexts(files, this.settings, this.host);
        this.files = files;
        this.logger.info(`using the changed TLS files, valid until ${this.current.expiry.validTo}`);
      }
      this.lastComplaint = '';
    } catch (error) {
      const { message } = error as Error;
      if (message !== this.lastComplaint) this.logger.warn(`keeping the TLS files as they were: ${message}`);
      this.lastComplaint = message;
    }
  }

  private noteExpiry(): void {
    const { label, validTo } = this.current.expiry;
    const leftMs = Date.parse(validTo) - Date.now();
    if (leftMs > EXPIRY_NOTICE_MS) return;
    const notice = `${label} ${leftMs < 0 ? 'expired' : 'expires'} on ${validTo}; replace the file, and the node takes it up`;
    if (notice !== this.lastNotice) this.logger.warn(notice);
    this.lastNotice = notice;
  }
}
