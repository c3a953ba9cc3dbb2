import RedisParser from 'redis-parser';
import { parseAddress } from '#shardgroups/address.js';
import { encodeRequest } from '#src/protocol/encode-request.js';

export const LOST = Symbol('lost');

/** A pipelining client connection over a real or simulated `{ network, clock }`. An error arrives as `{ error }`. */
export class Connection {
  isClosed = false;
  #waiting = [];
  #link;
  #clock;

  constructor({ network, clock }, address) {
    const deliver = (reply) => this.#waiting.shift()(reply);
    const parser = new RedisParser({ returnReply: deliver, returnError: ({ message }) => deliver({ error: message }) });
    this.#clock = clock;
    this.#link = network.connect(parseAddress(address));
    this.#link.listen({
      onData: (chunk) => this.isClosed || parser.execute(chunk),
      onEnd: () => this.close(),
      onClose: () => this.close(),
      onDrain() {},
    });
  }

  /** Sends the commands in one write. Each promise resolves to a reply, or to `LOST`. */
  pipeline(commands, timeoutMs) {
    if (this.isClosed) return commands.map(async () => LOST);
    const replies = commands.map(() => new Promise((resolve) => this.#waiting.push(resolve)));
    const timer = this.#clock.after(timeoutMs, () => this.close());
    replies.at(-1).then(() => timer.cancel());
    this.#link.write([Buffer.concat(commands.map(encodeRequest))]);
    return replies;
  }

  call(command, timeoutMs) {
    return this.pipeline([command], timeoutMs)[0];
  }

  close() {
    this.isClosed = true;
    this.#link.destroy();
    for (const resolve of this.#waiting.splice(0)) resolve(LOST);
  }
}

/** One command on a connection of its own. */
export async function callOnce(host, address, command, timeoutMs) {
  const connection = new Connection(host, address);
  const reply = await connection.call(command, timeoutMs);
  connection.close();
  return reply;
}
