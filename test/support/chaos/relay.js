import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import RedisParser from 'redis-parser';

/** Who dials, when the first request gives no address. */
export const CLIENT = 'a client';
export const UNNAMED_NODE = 'some node';

const PEER_ADDRESS_POSITION = 7;
const UNNAMED_REQUESTS = ['RAFT.HELLO', 'RAFT.GROUP', 'RAFT.PROBE', 'RAFT.FORWARD', 'RAFT.JOIN', 'RAFT.MOVE'];

function dialerOf(request) {
  if (request[0] === 'RAFT.PEER') return request[PEER_ADDRESS_POSITION];
  return UNNAMED_REQUESTS.includes(request[0]) ? UNNAMED_NODE : CLIENT;
}

/** Which traffic is held at present. Held bytes arrive late and in order, as they do when TCP outlasts an outage. */
export class Partitions {
  #rules = new Set();
  #pumps = new Set();

  /** Holds all for which `rule(from, to)` is true, until the returned function is called. */
  hold(rule) {
    this.#rules.add(rule);
    return () => {
      this.#rules.delete(rule);
      for (const pump of this.#pumps) pump();
    };
  }

  /** Carries one direction of a connection, and its end. What is held stays in the sockets, which bounds it. */
  carry(source, sink, from, to) {
    const pump = () => {
      for (const rule of this.#rules) if (rule(from, to)) return;
      while (!source.destroyed && !sink.writableNeedDrain) {
        const chunk = source.read();
        if (chunk === null) break;
        sink.write(chunk);
      }
      if (!source.destroyed) return;
      this.#pumps.delete(pump);
      sink.destroySoon();
    };
    this.#pumps.add(pump);
    source.on('readable', pump).on('close', pump);
    sink.on('drain', pump).on('close', pump);
    pump();
  }
}

/** Stands at the address that a node announces, and passes connections on to the port where it listens. */
export class Relay {
  #server = createServer({ noDelay: true }, (socket) => this.#accept(socket));
  /** Each accepted socket, and who dialled it once that is known. */
  #dialers = new Map();

  constructor(port, target, partitions) {
    Object.assign(this, { port, target, partitions, address: `${target.host}:${port}` });
  }

  async listen() {
    await once(this.#server.listen(this.port, this.target.host), 'listening');
  }

  /** Refuses new connections, as the port of a dead process does. */
  refuse() {
    this.#server.close();
  }

  /** Breaks the connections for which `isChosen(dialer)` is true. */
  reset(isChosen = () => true) {
    for (const [socket, dialer] of this.#dialers) if (isChosen(dialer)) socket.destroy();
  }

  #accept(socket) {
    this.#dialers.set(socket, undefined);
    socket.on('error', () => {}).on('close', () => this.#dialers.delete(socket));
    const chunks = [];
    let request;
    const parser = new RedisParser({
      returnReply(value) {
        request ??= value;
      },
      returnError: () => socket.destroy(),
      returnFatalError: () => socket.destroy(),
    });
    const readFirstRequest = () => {
      const chunk = socket.read();
      if (chunk === null) return;
      chunks.push(chunk);
      parser.execute(chunk);
      if (!request) return;
      socket.off('readable', readFirstRequest).unshift(Buffer.concat(chunks));
      this.#passOn(socket, dialerOf(request));
    };
    socket.on('readable', readFirstRequest);
  }

  #passOn(socket, dialer) {
    this.#dialers.set(socket, dialer);
    const upstream = connect({ host: this.target.host, port: this.target.port, noDelay: true }).on('error', () => {});
    this.partitions.carry(socket, upstream, dialer, this.address);
    this.partitions.carry(upstream, socket, this.address, dialer);
  }
}
