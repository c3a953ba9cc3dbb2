// What the scenarios of the standalone port share.
import assert from 'node:assert/strict';
import { parseAddress } from '#shardgroups/address.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { Connection, LOST } from '../checking/connection.js';
import { scenario } from './scenario.js';
import { ELECTION_MS } from './world.js';

export const ONE_GROUP = { sharding: 'no' };

export function plainScenario(title, sizes, story, options = {}, seeds = [1, 2]) {
  scenario(title, sizes, story, { 'standalone-port': '1', ...options }, seeds);
}

/** A connection to the machine's standalone port. `send` takes commands as text, and `pipeline` as lists. */
export function plainSession(world, machine) {
  const connection = new Connection(world.outside, machine.standalone.address);
  const pipeline = (...commands) => Promise.all(connection.pipeline(commands, 50 * ELECTION_MS));
  return {
    pipeline,
    send: (...commands) => pipeline(...commands.map((command) => command.split(' '))),
    call: async (...command) => (await pipeline(command))[0],
  };
}

/** A connection that keeps all that it is sent as `text`. */
export function rawSession(world, { address }) {
  const link = world.outside.network.connect(parseAddress(address));
  const session = {
    text: '',
    isClosed: false,
    send(...commands) {
      link.write(commands.map((command) => encodeRequest(command.split(' '))));
      return session;
    },
    hears: (pattern) => world.until(() => pattern.test(session.text), `${pattern} does not come`),
    ends: () => world.until(() => session.isClosed, 'the connection stays open'),
    close: () => link.destroy(),
  };
  const onClose = () => {
    session.isClosed = true;
  };
  const onData = (chunk) => {
    session.text += chunk.toString('latin1');
  };
  link.listen({ onData, onEnd: onClose, onDrain() {}, onClose });
  return session;
}

/**
 * Stops the machine cleanly while clients of its standalone port count and wait for elements. Then checks that each request
 * either got its real reply or did not run. `tag` is a hash tag that its group serves. The machine stays down.
 */
export async function stopUnderLoad(world, random, machine, tag) {
  const [counter, list] = [`${tag}stop-count`, `${tag}stop-list`];
  const other = machine.group.machines.find((each) => each !== machine);
  let counted = 0;
  async function count() {
    const client = plainSession(world, machine);
    for (let isOpen = true; isOpen; ) {
      const replies = await client.pipeline(...Array(random.integer(1, 8)).fill(['INCR', counter]));
      for (const reply of replies) assert.ok(typeof reply === 'number' || reply === LOST, reply.error);
      counted += replies.filter((reply) => reply !== LOST).length;
      isOpen = !replies.includes(LOST);
    }
  }
  const pops = Array.from({ length: 4 }, () => plainSession(world, machine).call('BLPOP', list, 0));
  const work = [count(), count()];
  await world.sleep(random.between(20, 40));
  const pushed = world.must(other.standalone, 'RPUSH', list, 'a', 'b');
  await world.sleep(random.between(0, 8));
  await Promise.all([machine.node.stop(true), pushed, ...work]);
  const popped = (await Promise.all(pops)).filter((reply) => reply !== LOST).map((reply) => reply?.[1] ?? reply);
  const left = await world.must(other.standalone, 'LRANGE', list, 0, -1);
  assert.deepEqual([...popped, ...left].sort(), ['a', 'b'], 'a clean stop loses an element');
  const value = Number(await world.must(other.standalone, 'GET', counter));
  assert.equal(value, counted, 'a clean stop leaves a write without its reply');
  await world.must(other.standalone, 'DEL', counter, list);
  await world.until(() => !machine.isUp, 'a node does not stop');
}
