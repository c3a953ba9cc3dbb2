import { sleep } from '#raft/runtime/clock.js';
import { keySlot } from '#shardgroups/slots.js';
import { Connection, LOST } from './connection.js';

/** The errors that promise that a command did not happen and never will. */
const RETRYABLE =
  /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN|LOADING|MIGRATING|NOCLUSTER|ERR Script stopped) |^(EXECABORT .*)?OOM /;
const MAX_PIPELINE = 4;
const MAX_REDIRECTS = 3;

export function outcomeOf(reply) {
  if (reply === LOST || reply?.error?.startsWith('TIMEOUT ')) return 'unknown';
  return RETRYABLE.test(reply?.error ?? '') ? 'failed' : 'ok';
}

function requestsOf({ object, command, askAt }) {
  const isTransaction = Array.isArray(command[0]);
  const requests = isTransaction ? command : [object.model?.toWire?.(command) ?? command];
  return askAt
    ? requests.flatMap((request) =>
        /^(WATCH|MULTI)$/.test(request[0]) || !isTransaction ? [['ASKING'], request] : [request],
      )
    : requests;
}

/** A transaction's outcome is that of its EXEC, or of the refusal that doomed it. */
function lastWord(replies) {
  const last = replies.at(-1);
  if (!last?.error?.startsWith('EXECABORT')) return last;
  return replies.findLast((reply) => reply !== last && reply?.error) ?? last;
}

const databaseOf = ({ object }) => object.database ?? 0;

function slotOf({ object: { key } }) {
  return keySlot(Buffer.from(key), 0, key.length);
}

/**
 * A cluster client that records what it sees. It resends on a redirect as stock clients do, so a write that took
 * effect behind one shows up twice. `options` has `addresses()`, `timeoutMs`, `maxThinkMs`, and
 * perhaps `readsOnly` and `triesFollowers`. A client that only reads keeps asking a leader whose
 * writes hang. One that tries followers says `READONLY`, and soon forgets where it was sent.
 */
export class RecordingClient {
  #connections = new Map();
  #routes = new Map();
  #lastAddress;
  #isStopped = false;

  constructor(id, host, workload, random, options) {
    Object.assign(this, { id, host, workload, random, options });
  }

  async run() {
    const { workload, random, host, options } = this;
    while (!this.#isStopped) {
      const length = random.chance(0.5) ? 1 : random.integer(2, MAX_PIPELINE);
      if (options.triesFollowers && random.chance(0.5)) {
        this.#routes.clear();
        this.#lastAddress = undefined;
      }
      await this.perform(Array.from({ length }, () => workload.next(options.readsOnly)));
      await sleep(host.clock, random.skewed(options.maxThinkMs / 100, options.maxThinkMs));
    }
  }

  /** Sends the operations, pipelined where they go to one node and database. Resolves to whether all of them succeeded. */
  async perform(operations, redirectsLeft = MAX_REDIRECTS) {
    const batches = new Map();
    for (const operation of operations) {
      const address = this.#addressFor(operation);
      const name = `${address}/${databaseOf(operation)}`;
      batches.set(name, { address, batch: [...(batches.get(name)?.batch ?? []), operation] });
    }
    const sending = [...batches.values()].map(({ address, batch }) => this.#send(address, batch));
    const attempts = (await Promise.all(sending)).flat();
    const redirected = attempts.filter(({ reply }) => /^(MOVED|ASK) /.test(reply?.error));
    const restSucceeded = attempts.every((attempt) => attempt.outcome === 'ok' || redirected.includes(attempt));
    if (redirected.length === 0) return restSucceeded;
    return redirectsLeft > 0 && (await this.perform(redirected, redirectsLeft - 1)) && restSucceeded;
  }

  /** Sends the operations to this node, and follows no redirect. */
  performAt(address, operations) {
    return this.#send(address, operations);
  }

  stop() {
    this.#isStopped = true;
  }

  close() {
    for (const connection of this.#connections.values()) connection.close();
  }

  /** A client keeps to a node until it is sent away, and so also reaches leaders that have been deposed. */
  #addressFor(operation) {
    this.#lastAddress ??= this.random.pick(this.options.addresses());
    return operation.askAt ?? this.#routes.get(slotOf(operation)) ?? this.#lastAddress;
  }

  async #connect(address, database) {
    const known = this.#connections.get(`${address}/${database}`);
    if (known && !known.isClosed) return known;
    const connection = new Connection(this.host, address);
    this.#connections.set(`${address}/${database}`, connection);
    // Writes to a node that is simply down would all count as unknown, and weaken the check.
    const greeting = this.options.triesFollowers ? 'READONLY' : 'PING';
    if ((await connection.call([greeting], this.options.timeoutMs)) === LOST) return undefined;
    if (database === 0 || (await connection.call(['SELECT', database], this.options.timeoutMs)) === 'OK')
      return connection;
    connection.close();
    return undefined;
  }

  async #send(address, batch) {
    const { clock } = this.host;
    const connection = await this.#connect(address, databaseOf(batch[0]));
    const invokedMs = clock.monotonicMs();
    const requests = batch.map(requestsOf);
    const replies = connection?.pipeline(requests.flat(), this.options.timeoutMs);
    const finish = async ({ object, command, isRead }, i) => {
      const answer = replies ? lastWord(await Promise.all(replies.splice(0, requests[i].length))) : LOST;
      const reply = object.model?.fromWire ? object.model.fromWire(answer) : answer;
      const attempt = { client: this.id, address, object, command, isRead, invokedMs, outcome: outcomeOf(reply) };
      if (reply !== LOST) Object.assign(attempt, { reply, completedMs: clock.monotonicMs() });
      if (replies) this.workload.record(attempt);
      if (attempt.outcome !== 'ok') this.#reroute(attempt);
      return attempt;
    };
    return Promise.all(batch.map(finish));
  }

  #reroute(attempt) {
    const error = attempt.reply?.error;
    attempt.askAt = /^ASK \d+ (\S+)$/.exec(error)?.[1];
    if (attempt.askAt) return;
    this.#lastAddress = /^MOVED \d+ (\S+)$/.exec(error)?.[1];
    if (this.#lastAddress) this.#routes.set(slotOf(attempt), this.#lastAddress);
    else this.#routes.delete(slotOf(attempt));
  }
}
