// What the scenarios of the standalone port share.
import { parseAddress } from '#shardgroups/address.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { Connection } from '../checking/connection.js';
import { scenario } from './scenario.js';
import { ELECTION_MS } from './world.js';

export const ONE_GROUP = { sharding: 'no' };

export function plainScenario(title, sizes, story, options = {}) {
  scenario(title, sizes, story, { 'standalone-port': '1', ...options }, [1, 2]);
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
