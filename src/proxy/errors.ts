import { UNBLOCKED } from '../commands/blocking.js';

export const OUT_OF_TURN = 'TRYAGAIN An earlier command of the pipeline was refused';
export const OVERTAKEN = 'TRYAGAIN The command did not run, and a later one for its slot may have';
export const UNSETTLED = 'TRYAGAIN The slot has no settled leader';
export const LEADER_CHANGED = 'TRYAGAIN The command did not run, because the leader changed';
export const NEVER_RAN = 'TRYAGAIN The command did not run, because the connection to its leader broke';
export const SESSION_ENDED = "TRYAGAIN The command did not run, because the proxy's session has ended";
export const REPLY_NOT_KEPT = 'TIMEOUT The command ran, but its reply was lost, and was too large to be kept';

const MINUS = 0x2d;
const MAX_ERROR_BYTES = 1024;

export function errorReply(error: string): Buffer {
  return Buffer.from(`-${error}\r\n`, 'latin1');
}

export const UNBLOCKED_REPLY = errorReply(UNBLOCKED);

/** The text of a reply, if it is an error. */
export function errorIn(reply: Buffer, start = 0, end = reply.length): string | undefined {
  if (reply[start] !== MINUS) return undefined;
  return reply.toString('latin1', start + 1, Math.min(end - 2, start + MAX_ERROR_BYTES));
}
