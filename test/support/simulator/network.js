const PEER_HANDSHAKE = Buffer.from('RAFT.PEER');

/** A host's further ports lie at multiples of this above the one that names it. */
export const PORT_STEP = 10_000;

/** One end of a simulated TCP connection. Bytes arrive in order or not at all, but see `Network.chaos`. */
class Link {
  unsentBytes = 0;
  other;
  #handler;
  #isClosed = false;
  #isEnding = false;
  #isPaused = false;
  #unread = [];
  /** Deliveries that wait for a partition to heal. */
  #stuck = [];
  #lastArrivalMs = 0;
  #writes = 0;

  constructor(network, process, localAddress, remoteAddress) {
    Object.assign(this, { network, process, localAddress, remoteAddress });
    process?.links.add(this);
  }

  listen(handler) {
    this.#handler = handler;
  }

  write(chunks) {
    if (this.#isClosed || this.#isEnding) return;
    if (this.process?.isWorking) return this.process.run(() => this.write(chunks));
    const { random, chaos, scheduler } = this.network;
    const bytes = Buffer.concat(chunks);
    if (this.#writes++ === 0 && bytes.subarray(0, 32).includes(PEER_HANDSHAKE)) this.isPeerLink = true;
    this.network.onWrite?.(this, bytes);
    // Each write on a peer link is one message. Raft must cope with more than TCP can do to them.
    if (chaos && this.#writes > 1 && (this.isPeerLink || this.other.isPeerLink)) {
      if (random.chance(chaos.repeat)) scheduler.after(random.skewed(1, chaos.delayMs), () => this.#sendBytes(bytes));
      if (random.chance(chaos.loss)) return;
    }
    this.#sendBytes(bytes);
  }

  pause() {
    this.#isPaused = true;
  }

  resume() {
    this.#isPaused = false;
    this.#notify(() => this.#readBacklog());
  }

  end() {
    if (this.#isClosed || this.#isEnding) return;
    this.#isEnding = true;
    this.transmit(() => this.other.receive((handler) => handler.onEnd()));
    this.network.scheduler.after(50, () => this.destroy());
  }

  destroy() {
    this.abort(true);
  }

  abort(tellsOtherEnd) {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.process?.links.delete(this);
    this.#notify(() => this.#handler?.onClose());
    if (tellsOtherEnd) this.transmit(() => this.other.onReset());
  }

  onReset() {
    this.receive(() => this.abort(false));
  }

  /** Runs `arrive` at the other end, after all that was sent before. */
  transmit(arrive) {
    const { network } = this;
    if (this.#stuck.length > 0 || network.isCut(this.hostName, this.other.hostName)) {
      this.#stuck.push(arrive);
      network.stuckLinks.add(this);
      return;
    }
    const leavesMs = (network.followsSenderClocks && this.process?.nowMs) || network.scheduler.nowMs;
    this.#lastArrivalMs = Math.max(this.#lastArrivalMs, leavesMs + network.latencyMs());
    network.scheduler.at(this.#lastArrivalMs, arrive);
  }

  /** As when TCP gives up: what a partition has held up is lost, and the connection with it. */
  breakIfHeldUp() {
    if (this.#stuck.splice(0).length > 0) this.destroy();
  }

  retransmit() {
    for (const arrive of this.#stuck.splice(0)) this.transmit(arrive);
  }

  receive(event) {
    if (this.#isClosed) return;
    this.process?.run(() => {
      this.#unread.push(event);
      this.#readBacklog();
    });
  }

  #readBacklog() {
    while (this.#unread.length > 0 && !this.#isPaused && !this.#isClosed) this.#unread.shift()(this.#handler);
  }

  #notify(callback) {
    if (this.process?.isAlive) this.network.scheduler.after(0, () => this.process.run(callback));
  }

  #sendBytes(bytes) {
    if (this.#isClosed || this.#isEnding) return;
    const { random } = this.network;
    const cut = bytes.length > 1 && random.chance(0.05) ? random.integer(1, bytes.length - 1) : 0;
    for (const part of cut ? [bytes.subarray(0, cut), bytes.subarray(cut)] : [bytes]) {
      this.transmit(() => this.other.#arrive(part));
    }
  }

  #arrive(bytes) {
    if (!this.#isClosed) this.receive((handler) => deliver(handler, bytes));
    else if (!this.network.darkHosts.has(this.hostName)) this.transmit(() => this.other.onReset());
  }
}

/** A chunk that is only lent is spoilt afterwards, as the next read of a real socket would spoil it. */
function deliver(handler, bytes) {
  const lent = handler.copies?.(bytes.length) && Buffer.from(bytes);
  handler.onData(lent || bytes);
  if (lent) lent.fill(0xff);
}

/** Hosts, named by the port that they listen on, and what happens to traffic between them. */
export class Network {
  /** By host: `{ process, accept, portKinds }`. The last says what each of its open ports is for. */
  listeners = new Map();
  /** Hosts without power, which answer nothing, not even with a refusal. */
  darkHosts = new Set();
  stuckLinks = new Set();
  /** `{ loss, repeat, delayMs }` for messages between peers. A repeat of a lost message is a reordering. */
  chaos;
  maxLatencyMs = 1;
  /** Whether what a slow turn sends leaves only when the time has caught up with it. A lease counts on that. */
  followsSenderClocks = false;
  /** Sees each write, with the end of the link that makes it. */
  onWrite;
  #cuts = new Set();

  constructor(scheduler, random) {
    this.scheduler = scheduler;
    this.random = random;
  }

  latencyMs() {
    return this.random.skewed(0.05, this.maxLatencyMs);
  }

  isCut(from, to) {
    return this.#cuts.size > 0 && this.#cuts.has(`${from}>${to}`);
  }

  /** Holds up all traffic in one direction. Returns the function that ends that. */
  cut(from, to) {
    this.#cuts.add(`${from}>${to}`);
    return () => {
      this.#cuts.delete(`${from}>${to}`);
      this.#retransmit();
    };
  }

  heal() {
    this.chaos = undefined;
    this.maxLatencyMs = 1;
    this.#cuts.clear();
    this.#retransmit();
  }

  /** The network as one process uses it. */
  seenBy(process) {
    return { connect: ({ host, port }) => this.#connect(process, `${host}:${port}`, port) };
  }

  #retransmit() {
    const links = [...this.stuckLinks];
    this.stuckLinks.clear();
    for (const link of links) link.retransmit();
  }

  #connect(process, address, port) {
    const hostName = port % PORT_STEP;
    const near = new Link(this, process, '127.0.0.1:1', address);
    const far = new Link(this, undefined, address, near.localAddress);
    Object.assign(near, { other: far, hostName: process.host.name });
    Object.assign(far, { other: near, hostName });
    near.transmit(() => {
      const listener = this.listeners.get(hostName);
      const portKind = listener?.portKinds ? listener.portKinds.get(port) : 'cluster';
      if (!listener || !portKind) return far.abort(!this.darkHosts.has(hostName));
      far.process = listener.process;
      listener.process.links.add(far);
      listener.process.run(() => listener.accept(far, portKind));
    });
    return near;
  }
}
