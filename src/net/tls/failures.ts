import { escapeControls } from '../../../config/config-error.js';
import type { Logger } from '../../../raft/runtime/logger.js';

const MAX_PARTIES = 1024;
const MAX_CAUSES_PER_PARTY = 16;
const MAX_CAUSE_LENGTH = 300;

/** OpenSSL's `message` is a stack of codes and source files. Its `reason` is for people. */
export function causeOf({ reason, message }: Error & { reason?: string }): string {
  const cause = reason ?? /SSL routines:[^:]*:([^:]+)/.exec(message)?.[1] ?? message;
  const isPlainText = /wrong version number|packet length too long|http request/.test(cause);
  return isPlainText ? 'the other side does not speak TLS' : cause;
}

/** Nodes dial again ten times a second, so each cause is logged once for each party. */
export class HandshakeFailures {
  private readonly logged = new Map<string, Set<string>>();

  constructor(private readonly logger: Logger) {}

  /** `party` completes "a TLS handshake …". */
  report(party: string, cause: string): void {
    const causes = this.logged.get(party) ?? new Set();
    if (causes.has(cause) || causes.size >= MAX_CAUSES_PER_PARTY) return;
    if (this.logged.size >= MAX_PARTIES) this.logged.clear();
    this.logged.set(party, causes.add(cause));
    this.logger.warn(`a TLS handshake ${party} failed: ${escapeControls(cause.slice(0, MAX_CAUSE_LENGTH))}`);
  }

  /** The next failure is news again. */
  forget(party: string): void {
    this.logged.delete(party);
  }
}
