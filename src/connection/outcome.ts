// What the steps of a request's path answer.

/**
 * - `done`: the request has its reply, or the place of it.
 * - `parked`: nothing happened, and it is tried again in each turn.
 * - `blocked`: it is tried again only when something schedules its client, such as a write to the key that it waits for.
 */
export type Outcome = 'done' | 'parked' | 'blocked';

export const SERVE = Symbol('serve');
export const WAIT = Symbol('wait');
/** Whether a request goes on to the next step, or is parked. A string is the error that refuses it. */
export type Route = typeof SERVE | typeof WAIT | string;
