// What the Sentinels of a simulated cluster say, as their clients see it.
import assert from 'node:assert/strict';
import { listen } from './scenario.js';

export const WITH_SENTINELS = { 'standalone-port': '1', 'sentinel-port': '1' };

/** Resolves to the machine that this one's Sentinel names, or to null. */
export async function namedBy(world, machine) {
  const reply = await world.call(machine.sentinel, 'SENTINEL', 'GET-MASTER-ADDR-BY-NAME', 'mymaster');
  if (reply === null) return null;
  const named = world.machines.find(({ standalone }) => standalone.address === reply.join?.(':'));
  assert.ok(named, `${machine.port} names ${JSON.stringify(reply)}`);
  return named;
}

/** Waits until the Sentinels of `machines` all name one machine of which `suits` holds, and resolves to that. */
export async function agreedMaster(world, machines, suits = () => true, timeoutMs = undefined) {
  let named;
  const agree = async () => {
    const answers = new Set(await Promise.all(machines.map((machine) => namedBy(world, machine))));
    [named] = answers;
    return answers.size === 1 && named !== null && suits(named);
  };
  await world.until(agree, 'the Sentinels do not agree on a suitable master', timeoutMs);
  return named;
}

/** Resolves to a list for each machine, to which its `+switch-master` messages are added. */
export function switchesOn(world, machines) {
  return Promise.all(machines.map((machine) => listen(world, machine.sentinel, 'SUBSCRIBE', '+switch-master')));
}

export function switchMessage(from, to) {
  return `message +switch-master mymaster 127.0.0.1 ${from.standalone.port} 127.0.0.1 ${to.standalone.port}`;
}

/** The flags of each replica or Sentinel, by port. */
export async function flagsOf(world, machine, list) {
  const described = await world.must(machine.sentinel, 'SENTINEL', list, 'mymaster');
  const field = (fields, name) => fields[fields.indexOf(name) + 1];
  return Object.fromEntries(described.map((fields) => [field(fields, 'port'), field(fields, 'flags')]));
}
