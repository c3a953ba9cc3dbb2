import { encodeRequest } from '../protocol/encode-request.js';
import type { Chunks } from './chunks.js';

export const OPEN_SESSION = encodeRequest(['RAFT.PROXY.OPEN']);
const SEEN_HEAD = Buffer.from('*3\r\n$15\r\nRAFT.PROXY.SEEN\r\n');
const SESSION_ID = /^:(\d+)\r\n$/;
/** In election timeouts: how soon a group that keeps no replies is asked again, since its feature level may rise. */
const REOPEN_ELECTION_TIMEOUTS = 5;

/** The proxy's side of the session in which a group keeps one connection's replies. Both ends number the requests alike. */
export class UpstreamSession {
  /** Undefined while the group keeps no replies for the connection. */
  id: number | undefined;
  /** Of the latest request that was written. The greeting is the first. */
  lastNumber = 1;
  answeredThrough = 0;
  /** When to ask for a session, if there is none. */
  openDueMs = Infinity;
  private confirmedThrough = 0;

  get hasUnconfirmed(): boolean {
    return this.id !== undefined && this.answeredThrough > this.confirmedThrough;
  }

  /** Takes the reply to `OPEN_SESSION`. */
  onOpened(reply: Buffer, nowMs: number, electionTimeoutMs: number): void {
    const id = SESSION_ID.exec(reply.toString('latin1'))?.[1];
    if (id !== undefined) this.id = Number(id);
    else this.openDueMs = nowMs + REOPEN_ELECTION_TIMEOUTS * electionTimeoutMs;
    this.confirmedThrough = this.answeredThrough;
  }

  /** Tells the group which replies it can free. */
  confirm({ writer }: Chunks): void {
    this.confirmedThrough = this.answeredThrough;
    writer.bytes(SEEN_HEAD);
    writer.bulkText(String(this.answeredThrough));
    writer.bulkText(String(++this.lastNumber));
  }

  /** The last request of a connection that has all its replies. */
  farewell(): Buffer {
    return encodeRequest(['RAFT.PROXY.SEEN', String(this.answeredThrough), String(++this.lastNumber), 'LAST']);
  }
}
