import assert from 'node:assert/strict';
import { sleep } from '#raft/runtime/clock.js';
import { Connection, LOST } from './connection.js';
import { RecordingClient } from './recording-client.js';

const PASSES_PER_CONNECTION = 12;

/**
 * A writer raises `keys` in order, lap after lap, each in a transaction of two writes. Readers read them in reverse
 * after `READONLY`, and fail if a connection shows half a transaction, or less than it has already shown or implied.
 * `options` has `addresses()`, `timeoutMs` and `maxThinkMs`, and perhaps `readerAddresses()`.
 */
export class PrefixCheck {
  /** Steps are the writer's transactions, counted from 1. */
  acknowledgedSteps = 0;
  highestStepRead = 0;
  reads = 0;
  #isStopped = false;

  constructor(host, random, keys, options) {
    Object.assign(this, { host, random, keys, options });
  }

  /** Resolves after `stop`, and rejects at the first breach. */
  run(readers) {
    return Promise.all([this.#write(), ...Array.from({ length: readers }, () => this.#read(this.random.fork()))]);
  }

  stop() {
    this.#isStopped = true;
  }

  /** The lap that the key at `place` has reached once `steps` are done. */
  lapAfter(steps, place) {
    return Math.ceil((steps - place) / this.keys.length) || 0;
  }

  #think(random) {
    return sleep(this.host.clock, random.skewed(this.options.maxThinkMs / 100, this.options.maxThinkMs));
  }

  /** With `GT`, a write in doubt may be repeated, and may arrive late. */
  async #write() {
    const { keys, random } = this;
    const client = new RecordingClient('sequence', this.host, { record() {} }, random.fork(), this.options);
    while (!this.#isStopped) {
      const place = this.acknowledgedSteps % keys.length;
      const raise = (member) => ['ZADD', keys[place], 'GT', this.lapAfter(this.acknowledgedSteps + 1, place), member];
      const command = [['MULTI'], raise('a'), raise('b'), ['EXEC']];
      if (await client.perform([{ object: { key: keys[place] }, command }])) this.acknowledgedSteps++;
      await this.#think(random);
    }
    client.close();
  }

  async #read(random) {
    const { addresses, readerAddresses = addresses } = this.options;
    while (!this.#isStopped) {
      const address = random.pick(readerAddresses());
      const connection = new Connection(this.host, address);
      await this.#readOn(connection, address, random).finally(() => connection.close());
      await this.#think(random);
    }
  }

  async #readOn(connection, address, random) {
    const { keys } = this;
    const { timeoutMs } = this.options;
    let seenSteps = 0;
    if ((await connection.call(['READONLY'], timeoutMs)) !== 'OK') return;
    for (let pass = 0; pass < PASSES_PER_CONNECTION && !this.#isStopped; pass++) {
      for (let place = keys.length - 1; place >= 0; place--) {
        const reply = await connection.call(['ZMSCORE', keys[place], 'a', 'b'], timeoutMs);
        if (reply === LOST) return;
        if (reply.error) continue;
        const [lap, other] = reply.map(Number);
        const leastLap = this.lapAfter(seenSteps, place);
        assert.equal(lap, other, `${address} shows half a transaction on ${keys[place]}`);
        assert.ok(
          lap >= leastLap,
          `${address} shows ${keys[place]} at ${lap}, having shown that it reached ${leastLap}`,
        );
        seenSteps = Math.max(seenSteps, (lap - 1) * keys.length + place + 1);
        this.highestStepRead = Math.max(this.highestStepRead, seenSteps);
        this.reads++;
      }
      await this.#think(random);
    }
  }
}
