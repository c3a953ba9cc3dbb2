// Sends the largest requests of each command to a leader, real or simulated.
import { parseAddress } from '#shardgroups/address.js';
import { keysOf } from '#src/commands/key-positions.js';
import { canWrite } from '#src/commands/kinds.js';
import { Argv } from '#src/protocol/argv.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { making, restoring, TYPES } from './values.js';
import { variantsOf } from './variants.js';

const LAST_WORD = 'end-of-the-replies';
const KEPT_BYTES = 200;

/** Resolves to `{ head, bytes }` of the replies, once all have come or the node has hung up. They are not decoded. */
export function exchange(network, address, commands) {
  return new Promise((resolve) => {
    const link = network.connect(parseAddress(address));
    let [head, tail, bytes] = ['', '', 0];
    const finish = () => {
      link.destroy();
      resolve({ head, bytes });
    };
    const onData = (chunk) => {
      bytes += chunk.length;
      head += chunk.toString('latin1', 0, KEPT_BYTES - head.length);
      tail = (tail + chunk.toString('latin1', Math.max(0, chunk.length - KEPT_BYTES))).slice(-KEPT_BYTES);
      if (tail.endsWith(`${LAST_WORD}\r\n`)) finish();
    };
    link.listen({ onData, onEnd: finish, onClose: finish, onDrain() {} });
    link.write([Buffer.concat([...commands, ['PING', LAST_WORD]].map(encodeRequest))]);
  });
}

/**
 * Calls `visit(title, request)` for each variant of one kind, which is to send it. Before that the values that the
 * request names are as `values.js` makes them, and afterwards the keys that it wrote are deleted.
 */
export async function walk(network, commands, kind, scale, visit) {
  const must = async (...batch) => {
    const { head } = await exchange(network, scale.address, batch);
    if (!/^[+:*$]/.test(head)) throw new Error(`${batch[0].slice(0, 2).join(' ')} got: ${head}`);
  };
  const made = new Set();
  const changed = new Set(TYPES);
  for (const command of commands) {
    for (const { title, types, make } of variantsOf(command, kind, scale)) {
      // A huge argument is work enough, and the values would have to be copied back hundreds of times.
      const values = kind === 'bytes' ? { members: 2, hugeBytes: 2 } : scale;
      for (const type of types) {
        if (!made.has(type)) for (const batch of making(type, kind === 'member', values)) await must(...batch);
        made.add(type);
        if (changed.delete(type)) await must(restoring(type));
      }
      const request = make();
      await visit(title, request, command);
      if (!canWrite(command)) continue;
      for (const type of types) changed.add(type);
      const keys = keysOf(command, Argv.of(request));
      if (keys.length > 0) await exchange(network, scale.address, [['DEL', ...keys]]);
    }
  }
  await must(['FLUSHALL']);
}
