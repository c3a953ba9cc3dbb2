import { UNBLOCKED } from '../commands/blocking.js';
import { READ_UNCONFIRMED } from '../protocol/refusals.js';

export const OUT_OF_TURN = 'TRYAGAIN An earlier command of the pipeline was refused';
export const OVERTAKEN = 'TRYAGAIN The command did not run, and a later one for its slot may have';
export const UNSETTLED = 'TRYAGAIN The slot has no settled leader';
export const LEADER_CHANGED = 'TRYAGAIN The command did not run, because the leader changed';

const REFUSAL = /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN|LOADING|MIGRATING|NOCLUSTER) /;
const REDIRECT = /^(MOVED|ASK) \d+ (\S+)$/;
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

/** Whether the error promises that the command changed nothing and never will, and may succeed if sent again. */
export function isRefusal(error: string): boolean {
  return REFUSAL.test(error) || error === READ_UNCONFIRMED;
}

export function isInDoubt(error: string): boolean {
  return error.startsWith('TIMEOUT ') && error !== READ_UNCONFIRMED;
}

/** Whether it is the node that cannot serve, so that another of its group is worth a try. */
export function blamesNode(error: string): boolean {
  return /^(CLUSTERDOWN|LOADING|NOCLUSTER|TIMEOUT) /.test(error);
}

export interface Redirection {
  readonly isAsk: boolean;
  readonly address: string;
}

export function redirectionIn(error: string): Redirection | undefined {
  const match = REDIRECT.exec(error);
  return match ? { isAsk: match[1] === 'ASK', address: match[2]! } : undefined;
}
