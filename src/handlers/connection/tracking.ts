// The commands of client-side caching. src/connection/tracking does the work.

import { int64At } from '../../commands/arguments.js';
import type { Client } from '../../connection/client.js';
import type { Clients } from '../../connection/clients.js';
import { costOfTracker, MAX_PREFIXES, type Tracker, type TrackingMode } from '../../connection/tracking/tracker.js';
import type { Tracking } from '../../connection/tracking/tracking.js';
import { type NodeCall, nodeFamily, OK } from '../../dispatch/command.js';
import { CommandError, NOT_AN_INTEGER, SYNTAX_ERROR } from '../../protocol/errors.js';

export type TrackingParts = { clients: Clients; tracking: Tracking };

const MAX_PREFIX_BYTES = 1024;
const SWITCHES = ['bcast', 'optin', 'optout', 'noloop'];
const TURN_OFF_FIRST = 'before disabling tracking for this client, and then re-enabling it with a different mode.';

interface Options {
  readonly switches: Set<string>;
  readonly prefixPositions: number[];
  redirect: Client | undefined;
}

function takesInvalidations({ isNodeLink, portKind }: Client): boolean {
  return !isNodeLink && portKind !== 'sentinel';
}

function optionsOf({ argv, parts }: NodeCall<TrackingParts>): Options {
  const options: Options = { switches: new Set(), prefixPositions: [], redirect: undefined };
  for (let i = 3; i < argv.count; i++) {
    const word = argv.keyword(i);
    if (SWITCHES.includes(word)) options.switches.add(word);
    else if (word === 'prefix' && ++i < argv.count) options.prefixPositions.push(i);
    else if (word === 'redirect' && ++i < argv.count) {
      if (options.redirect) throw new CommandError('ERR A client can only redirect to a single other client');
      const id = int64At(argv, i, NOT_AN_INTEGER);
      options.redirect = [...parts.clients.all].find((client) => client.id === id && takesInvalidations(client));
      if (!options.redirect) throw new CommandError('ERR The client ID you want redirect to does not exist');
    } else throw new CommandError(SYNTAX_ERROR);
  }
  return options;
}

function modeOf({ switches, prefixPositions }: Options, current: TrackingMode | undefined): TrackingMode {
  const [isBroadcast, optsIn, optsOut] = [switches.has('bcast'), switches.has('optin'), switches.has('optout')];
  if (!isBroadcast && prefixPositions.length > 0)
    throw new CommandError('ERR PREFIX option requires BCAST mode to be enabled');
  if (current && isBroadcast !== (current === 'bcast'))
    throw new CommandError(`ERR You can't switch BCAST mode on/off ${TURN_OFF_FIRST}`);
  if (isBroadcast && (optsIn || optsOut)) throw new CommandError('ERR OPTIN and OPTOUT are not compatible with BCAST');
  if (optsIn && optsOut) throw new CommandError("ERR You can't specify both OPTIN mode and OPTOUT mode");
  if ((optsIn && current === 'optout') || (optsOut && current === 'optin'))
    throw new CommandError(`ERR You can't switch OPTIN/OPTOUT mode ${TURN_OFF_FIRST}`);
  if (isBroadcast) return 'bcast';
  return optsIn ? 'optin' : optsOut ? 'optout' : 'default';
}

/** As latin1. Without any, `BCAST` follows every key. */
function newPrefixes({ argv }: NodeCall, positions: readonly number[], existing: readonly string[]): string[] {
  if (positions.length === 0) return [''];
  if (existing.length + positions.length > MAX_PREFIXES || positions.some((at) => argv.length(at) > MAX_PREFIX_BYTES))
    throw new CommandError(
      `ERR a client has ${MAX_PREFIXES} prefixes at most, each of ${MAX_PREFIX_BYTES} bytes at most`,
    );
  const prefixes = positions.map((position) => argv.text(position));
  for (const [i, prefix] of prefixes.entries()) {
    const refuseOverlap = (others: readonly string[], which: string): void => {
      const other = others.find((each) => each.startsWith(prefix) || prefix.startsWith(each));
      if (other === undefined) return;
      throw new CommandError(
        `ERR Prefix '${prefix}' overlaps with ${which} prefix '${other}'. Prefixes for a single client must not overlap.`,
      );
    };
    refuseOverlap(existing, 'an existing');
    refuseOverlap(prefixes.slice(i + 1), 'another provided');
  }
  return prefixes;
}

function requireSupport({ client, parts }: NodeCall<TrackingParts>, mode: TrackingMode): void {
  const refusal = parts.tracking.refusalOf(mode, client);
  if (refusal !== undefined) throw new CommandError(`ERR ${refusal}`);
}

/** The reply waits for the other nodes that must know of the prefixes. A transaction cannot wait, and gets nulls later. */
function subscribe(call: NodeCall<TrackingParts>, tracker: Tracker, isNew: boolean): void {
  const subscribed = call.parts.tracking.subscribe(tracker);
  const finish = (): Buffer => {
    tracker.promisedPrefixes = tracker.prefixes.length;
    try {
      requireSupport(call, 'bcast');
    } catch (error) {
      if (isNew) tracker.end();
      throw error;
    }
    return OK;
  };
  if (subscribed && !call.isInTransaction) call.later(subscribed.then(finish));
  else call.reply.raw(finish());
}

function turnOn(call: NodeCall<TrackingParts>, options: Options): void {
  const { client, parts } = call;
  if (client.isNodeLink) throw new CommandError('ERR A connection between nodes cannot track keys');
  const current = client.session.tracker;
  const mode = modeOf(options, current?.mode);
  const prefixes = mode === 'bcast' ? newPrefixes(call, options.prefixPositions, current?.prefixes ?? []) : [];
  requireSupport(call, mode);
  const bytes = costOfTracker(prefixes);
  const shortage = parts.clients.memory.refusalFor(client, { bytes, heapBytes: bytes });
  if (shortage !== undefined) throw new CommandError(shortage);
  const tracker = parts.tracking.add(client, prefixes);
  tracker.mode = mode;
  tracker.skipsOwnWrites = options.switches.has('noloop');
  tracker.redirect = options.redirect;
  tracker.isRedirectBroken = false;
  if (mode === 'bcast') subscribe(call, tracker, current === undefined);
  else call.reply.ok();
}

function setTracking(call: NodeCall<TrackingParts>): void {
  const options = optionsOf(call);
  if (call.argv.is(2, 'on')) turnOn(call, options);
  else if (call.argv.is(2, 'off')) {
    call.client.session.tracker?.end();
    call.reply.ok();
  } else throw new CommandError(SYNTAX_ERROR);
}

function setCaching({ argv, client: { session }, reply }: NodeCall): void {
  const { tracker } = session;
  if (!tracker) {
    throw new CommandError(
      'ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled',
    );
  }
  if (!argv.is(2, 'yes') && !argv.is(2, 'no')) throw new CommandError(SYNTAX_ERROR);
  const [word, mode] = argv.is(2, 'yes') ? ['YES', 'optin'] : ['NO', 'optout'];
  if (tracker.mode !== mode)
    throw new CommandError(
      `ERR CLIENT CACHING ${word} is only valid when tracking is enabled in ${mode.toUpperCase()} mode.`,
    );
  tracker.caching = 'now';
  reply.ok();
}

function flagsOf({ mode, caching, skipsOwnWrites, isRedirectBroken }: Tracker): string[] {
  const flags = {
    on: true,
    [mode]: mode !== 'default',
    'caching-yes': caching && mode === 'optin',
    'caching-no': caching && mode === 'optout',
    noloop: skipsOwnWrites,
    broken_redirect: isRedirectBroken,
  };
  return Object.entries(flags).flatMap(([flag, isSet]) => (isSet ? [flag] : []));
}

function describeTracking({ client: { session }, reply }: NodeCall): void {
  const { tracker } = session;
  const flags = tracker ? flagsOf(tracker) : ['off'];
  const prefixes = tracker?.prefixes.toSorted() ?? [];
  reply.map(3);
  reply.bulkText('flags');
  reply.set(flags.length);
  for (const flag of flags) reply.bulkText(flag);
  reply.bulkText('redirect');
  reply.integer(session.redirectId);
  reply.bulkText('prefixes');
  reply.array(prefixes.length);
  for (const prefix of prefixes) reply.bulkText(prefix);
}

export const trackingCommands = nodeFamily<TrackingParts>(
  { group: 'connection', flags: ['noscript', 'loading', 'stale'] },
  [
    {
      name: 'client|tracking',
      traits: ['shapes-reads'],
      arity: -3,
      summary: 'Has the connection told when keys that it may have cached change.',
      run: setTracking,
    },
    {
      name: 'client|caching',
      traits: ['independent', 'shapes-reads'],
      arity: 3,
      summary: 'Says whether the next command is tracked, under OPTIN or OPTOUT.',
      run: setCaching,
    },
    { name: 'client|trackinginfo', arity: 2, summary: "Describes the connection's tracking.", run: describeTracking },
    {
      name: 'client|getredir',
      arity: 2,
      summary: 'Gives the id of the connection that gets the invalidations: 0 for this one, or -1 without tracking.',
      run: ({ client, reply }) => reply.integer(client.session.redirectId),
    },
  ],
);
