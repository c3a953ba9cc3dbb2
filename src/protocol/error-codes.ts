// What the first word of an error reply says about the command that got it. Whoever retries, follows a redirect or
// turns to another node decides by this table. Every code that a node can send is listed, and one that is not, such as
// a script's own, counts as final.

import { READ_UNCONFIRMED } from './refusals.js';

interface Traits {
  /** `not run`: the command changed nothing and never will. `unknown`: it may have taken effect, or may yet. */
  readonly outcome?: 'not run' | 'unknown';
  /** The same request may succeed later, or on another node. */
  readonly retryable?: true;
  /** The reply names the node to ask instead. */
  readonly redirect?: true;
  /** It is this node that cannot serve, so another of its group is worth a try. */
  readonly blamesNode?: true;
  /** The caller is turned away for who it is, and not for what it sent. */
  readonly denial?: true;
}

/** The command's own answer, which says nothing of the cluster. */
const FINAL: Traits = {};

export const ERROR_CODES = {
  MOVED: { outcome: 'not run', retryable: true, redirect: true },
  ASK: { outcome: 'not run', retryable: true, redirect: true },
  TRYAGAIN: { outcome: 'not run', retryable: true },
  CLUSTERDOWN: { outcome: 'not run', retryable: true, blamesNode: true },
  LOADING: { outcome: 'not run', retryable: true, blamesNode: true },
  NOCLUSTER: { outcome: 'not run', retryable: true, blamesNode: true },
  TIMEOUT: { outcome: 'unknown', retryable: true, blamesNode: true },
  // It lasts until an operator ends the migration.
  MIGRATING: { outcome: 'not run' },
  NOAUTH: { denial: true },
  NOPERM: { denial: true },
  DENIED: { denial: true },
  ALREADYRAN: FINAL,
  BUSYGROUP: FINAL,
  BUSYKEY: FINAL,
  CROSSSLOT: FINAL,
  ERR: FINAL,
  EXECABORT: FINAL,
  INVALIDOBJ: FINAL,
  IOERR: FINAL,
  MASTERDOWN: FINAL,
  NOGROUP: FINAL,
  NOPROTO: FINAL,
  NOQUORUM: FINAL,
  NOREPLICAS: FINAL,
  NOSCRIPT: FINAL,
  NOTBUSY: FINAL,
  OOM: FINAL,
  REMOVED: FINAL,
  TESTFAILED: FINAL,
  UNBLOCKED: FINAL,
  WRONGPASS: FINAL,
  WRONGTYPE: FINAL,
} as const satisfies Record<string, Traits>;

export type ErrorCode = keyof typeof ERROR_CODES;

const TRAITS = new Map<string, Traits>(Object.entries(ERROR_CODES));
const ROUTING_CODES = [...TRAITS].filter(([, { outcome }]) => outcome !== undefined).map(([code]) => code);

function codeOf(error: string): string {
  return error.slice(0, Math.max(0, error.indexOf(' ')));
}

function traitsOf(error: string): Traits {
  return TRAITS.get(codeOf(error)) ?? FINAL;
}

/** Here and below, `error` is the reply without its `-`. */
export function hasCode(error: string, code: ErrorCode): boolean {
  return codeOf(error) === code;
}

/** The command surely did not run, so even a write may be sent again. A read that timed out has its own text. */
export function isRefusal(error: string): boolean {
  return traitsOf(error).outcome === 'not run' || error === READ_UNCONFIRMED;
}

/** The command may or may not take effect. */
export function isInDoubt(error: string): boolean {
  return traitsOf(error).outcome === 'unknown' && error !== READ_UNCONFIRMED;
}

/** For a request that is safe to repeat. Any other may be sent again only if `isRefusal` holds too. */
export function isRetryable(error: string): boolean {
  return traitsOf(error).retryable === true;
}

export function blamesNode(error: string): boolean {
  return traitsOf(error).blamesNode === true;
}

export function isDenial(error: string): boolean {
  return traitsOf(error).denial === true;
}

/** Whether a client could take the text for a statement of the outcome. Many look only at how it starts. */
export function resemblesRoutingError(text: string): boolean {
  return ROUTING_CODES.some((code) => text.startsWith(code));
}

/** Redis has no code for this, and nor has a node. */
export function isUnknownCommand(error: string): boolean {
  return error.startsWith('ERR unknown command');
}

export interface Redirection {
  readonly isAsk: boolean;
  readonly address: string;
}

export function redirectionIn(error: string): Redirection | undefined {
  const address = traitsOf(error).redirect && /^\S+ \d+ (\S+)$/.exec(error)?.[1];
  return address ? { isAsk: hasCode(error, 'ASK'), address } : undefined;
}
