import { parseAddress } from '#shardgroups/address.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { elementsOf, INCOMPLETE, ReplyFramer } from '#src/proxy/reply-framer.js';
import { LOST } from '../checking/connection.js';

/** Strings, whole numbers, nulls, `{ error }`, and lists for all that has elements. */
function decode(frame) {
  const text = frame.toString('latin1');
  const line = text.slice(1, text.indexOf('\r'));
  if (text[0] === '-') return { error: line };
  if (text[0] === ':') return Number(line);
  if (text[0] === '_' || line === '-1') return null;
  if ('*>%~'.includes(text[0])) return elementsOf(frame).map(decode);
  return '$='.includes(text[0]) ? text.slice(line.length + 3, -2) : line;
}

/**
 * A connection in either protocol that tells pushes and messages from replies, over a real or simulated `{ network }`.
 * A command is a list, or a string of words.
 */
export class PushConnection {
  isClosed = false;
  /** All that has come, in order. Each is `{ bytes, value, isPush }`, with the bytes as latin1. */
  frames = [];
  /** Gets the keys of each invalidation, or null. */
  onInvalidate = () => {};
  #waiting = [];
  #link;

  constructor({ network }, address) {
    const framer = new ReplyFramer();
    let parts = [];
    const onData = (chunk) => {
      for (let at = 0; at < chunk.length && !this.isClosed; ) {
        const end = framer.findEnd(chunk, at);
        parts.push(Buffer.from(chunk.subarray(at, end === INCOMPLETE ? chunk.length : end)));
        if (end === INCOMPLETE) return;
        this.#take(Buffer.concat(parts));
        [parts, at] = [[], end];
      }
    };
    this.#link = network.connect(parseAddress(address));
    this.#link.listen({ onData, onEnd: () => this.close(), onClose: () => this.close(), onDrain() {} });
  }

  /** Sends the commands in one write. `onReplies` gets their replies, before any later frame is looked at. */
  submit(commands, onReplies) {
    const replies = [];
    const add = (reply) => replies.push(reply) === commands.length && onReplies(replies);
    if (this.isClosed) return commands.forEach(() => void add(LOST));
    this.#waiting.push(...commands.map(() => add));
    const requests = commands.map((each) => encodeRequest(typeof each === 'string' ? each.split(' ') : each));
    this.#link.write([Buffer.concat(requests)]);
  }

  send(...commands) {
    return new Promise((resolve) => this.submit(commands, resolve));
  }

  /** The keys of the invalidations since the last call, and null for all keys. A `PING` goes first, so none is on its way. */
  async invalidations() {
    await this.send('PING');
    return this.takePushes().map((push) => push.at(-1));
  }

  takePushes() {
    return this.frames.splice(0).flatMap(({ isPush, value }) => (isPush ? [value] : []));
  }

  close() {
    this.isClosed = true;
    this.#link.destroy();
    for (const add of this.#waiting.splice(0)) add(LOST);
  }

  #take(frame) {
    const [bytes, value] = [frame.toString('latin1'), decode(frame)];
    const isMessage = bytes[0] === '*' && value?.[0] === 'message';
    const isPush = isMessage || (bytes[0] === '>' && value[0] !== 'subscribe');
    this.frames.push({ bytes, value, isPush });
    if (!isPush) this.#waiting.shift()(value);
    else if (isMessage || value[0] === 'invalidate') this.onInvalidate(value.at(-1));
  }
}
