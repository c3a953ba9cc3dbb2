import assert from 'node:assert/strict';
import { Connection } from '../../checking/connection.js';
import { MODELS } from '../../checking/models.js';
import { outcomeOf } from '../../checking/recording-client.js';
import { ELECTION_MS } from '../world.js';

const TIMEOUT_MS = 4 * ELECTION_MS;
/** Far above what the other clients of a run hold. */
const LIMIT_BYTES = 8 * 2 ** 20;
const HOARD_BYTES = 5 * 2 ** 20;

const isShortage = (reply) => /^OOM .*client/.test(reply?.error);

/**
 * Clients that take more memory than they may, among all the others. A refused `WATCH` must fail its transaction, an
 * evicted client's writes must be as its replies say, and no node may count anything for clients that have left.
 */
export function plan({ world, random, losesKeys }) {
  if (random.chance(0.88) || losesKeys === 'eviction') return undefined;
  let pool;
  const hoard = Buffer.alloc(HOARD_BYTES, 'x');

  /** Sends the commands around an increment, and records what `resultOf` makes of their replies. */
  async function increment(commandsFor, resultOf) {
    const machine = world.ownerOf(pool.slot)?.leader;
    if (!machine) return;
    const { object } = pool.next();
    const attempt = { object, command: ['INCR', object.key], client: 'greedy', address: machine.address };
    const invokedMs = world.scheduler.nowMs;
    const connection = new Connection(world.outside, machine.address);
    await connection.call(['PING'], TIMEOUT_MS);
    const sent = [];
    for (const command of commandsFor(attempt.command)) {
      sent.push(connection.call(command, TIMEOUT_MS));
      await world.sleep(random.between(0, 2));
    }
    const replies = await Promise.all(sent);
    connection.close();
    pool.record({ ...attempt, invokedMs, ...resultOf(replies), completedMs: world.scheduler.nowMs });
  }

  /** An eviction's error answers the first command that did not run, and the rest get no reply. */
  function resultOfExec(reply) {
    if (Array.isArray(reply)) return { outcome: outcomeOf(reply[0]), reply: reply[0] };
    const isRefused = reply === null || isShortage(reply) || /^EXECABORT /.test(reply.error);
    return { outcome: isRefused ? 'failed' : outcomeOf(reply), reply };
  }

  /** The key fits as a request, and not a second time as a watched key. */
  function watchTooMuch() {
    const key = Buffer.concat([Buffer.from(pool.tag), hoard]);
    return increment(
      (command) => [['WATCH', key], ['MULTI'], command, ['EXEC']],
      ([watched, , , result]) => {
        assert.ok(!(isShortage(watched) && Array.isArray(result)), 'EXEC ran although its WATCH was refused');
        return resultOfExec(result);
      },
    );
  }

  function queueTooMuch() {
    return increment(
      (command) => [['MULTI'], command, ['ECHO', hoard], ['EXEC']],
      ([, , queued, result]) => {
        assert.ok(!(isShortage(queued) && Array.isArray(result)), 'EXEC ran without a command that was refused');
        return resultOfExec(result);
      },
    );
  }

  /** Its increment may still be at the gate when the next request outgrows the limit. */
  function sendTooMuch() {
    return increment(
      (command) => [command, ['EXISTS', hoard, hoard]],
      ([reply]) => ({ outcome: isShortage(reply) ? 'failed' : outcomeOf(reply), reply }),
    );
  }

  let strikes = 0;
  const kinds = random.pick([
    [sendTooMuch, watchTooMuch],
    [watchTooMuch, sendTooMuch],
    [queueTooMuch, sendTooMuch],
  ]);
  return {
    options: { 'maxmemory-clients': `${LIMIT_BYTES}` },
    faults: [async () => kinds[strikes++]?.()],
    startClients() {
      pool = world.workload.addPool(2, { counter: MODELS.counter });
      return [];
    },
    check() {
      for (const { node, port } of world.machines.filter(({ replica }) => replica)) {
        const { all, overflow, memory } = node.parts.clients;
        const countedBytes = [...all, ...overflow].reduce((sum, client) => sum + client.account.bytes, 0);
        assert.equal(memory.usedBytes, countedBytes, `${port} counts memory for clients that have left`);
      }
    },
  };
}
