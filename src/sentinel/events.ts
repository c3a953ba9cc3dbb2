// The events by which Redis's Sentinel tells its subscribers of a change.
import { type Address, formatAddress } from '../../shardgroups/address.js';
import type { Instance, View } from './view.js';

export type SentinelEvent = readonly [channel: string, message: string];

const spaced = ({ host, port }: Address): string => `${host} ${port}`;

export function switchEvent(from: Instance, to: Instance): SentinelEvent {
  return ['+switch-master', `${to.name} ${spaced(from)} ${spaced(to)}`];
}

function listEvents(
  kind: 'slave' | 'sentinel',
  before: readonly Instance[],
  after: readonly Instance[],
  master: Instance,
): SentinelEvent[] {
  const known = new Map(before.map((each) => [formatAddress(each), each]));
  return after.flatMap((each) => {
    const earlier = known.get(formatAddress(each));
    const channels = earlier ? [] : [`+${kind}`];
    if (each.isDown !== (earlier?.isDown ?? false)) channels.push(each.isDown ? '+sdown' : '-sdown');
    const message = `${kind} ${each.name} ${spaced(each)} @ ${master.name} ${spaced(master)}`;
    return channels.map((channel) => [channel, message] as const);
  });
}

export function eventsBetween(before: View, after: View): SentinelEvent[] {
  const { master } = after;
  if (!master) return [];
  const old = before.master ?? master;
  const isSwitch = formatAddress(old) !== formatAddress(master);
  const events: SentinelEvent[] = [];
  if (isSwitch) events.push(switchEvent(old, master));
  else if (old.isDown !== master.isDown) {
    const [sign, message] = [master.isDown ? '+' : '-', `master ${master.name} ${spaced(master)}`];
    events.push([`${sign}sdown`, message], [`${sign}odown`, message]);
  }
  // As in Redis, a new master's replicas are all new. node-redis hears these events, and not `+switch-master`.
  return [
    ...events,
    ...listEvents('slave', isSwitch ? [] : before.replicas, after.replicas, master),
    ...listEvents('sentinel', before.sentinels, after.sentinels, master),
  ];
}
