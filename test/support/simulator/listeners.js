import RedisParser from 'redis-parser';
import { parseAddress } from '#shardgroups/address.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { LOST } from '../checking/connection.js';

const MESSAGE_WORDS = ['message', 'pmessage', 'smessage'];

/** A RESP2 subscriber. `heard` has each message as `channel text`, and `notices` all else that it was sent unasked. */
export class Listener {
  heard = [];
  notices = [];
  isClosed = false;
  #waiting = [];
  #link;

  constructor(world, { address }) {
    const take = (reply) => {
      if (MESSAGE_WORDS.includes(reply[0])) this.heard.push(reply.slice(-2).join(' '));
      else if (this.#waiting.length > 0) this.#waiting.shift()(reply);
      else this.notices.push(reply);
    };
    const parser = new RedisParser({ returnReply: take, returnError: ({ message }) => take({ error: message }) });
    const close = () => this.close();
    this.#link = world.outside.network.connect(parseAddress(address));
    this.#link.listen({ onData: (chunk) => parser.execute(chunk), onEnd: close, onDrain() {}, onClose: close });
  }

  /** The texts that it has heard on one channel. */
  on(channel) {
    return this.heard.flatMap((each) => (each.startsWith(`${channel} `) ? each.slice(channel.length + 1) : []));
  }

  /** Takes commands as text. Each must have one reply, and so name one channel. */
  send(...commands) {
    if (this.isClosed) return Promise.resolve(commands.map(() => LOST));
    this.#link.write(commands.map((command) => encodeRequest(command.split(' '))));
    return Promise.all(commands.map(() => new Promise((resolve) => this.#waiting.push(resolve))));
  }

  close() {
    this.isClosed = true;
    this.#link.destroy();
    for (const resolve of this.#waiting.splice(0)) resolve(LOST);
  }
}

/** Resolves to a `Listener` at the very instant when its last subscription is confirmed. */
export async function listenOn(world, port, ...commands) {
  const listener = new Listener(world, port);
  await listener.send(...commands);
  return listener;
}
