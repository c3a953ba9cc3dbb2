import assert from 'node:assert/strict';
import RedisParser from 'redis-parser';
import { parseAddress } from '#shardgroups/address.js';
import { encodeRequest } from '#src/protocol/encode-request.js';
import { Connection } from '../checking/connection.js';
import { ELECTION_MS, World } from './world.js';

const SEEDS = [1, 2, 3, 4, 5];

/**
 * A test that plays `story(world, ...groups)` on a simulated cluster whose groups have the given sizes, with the
 * invariants watching, once for each of a few seeds.
 */
export function scenario(title, sizes, story, options = {}, seeds = SEEDS) {
  it(title, async () => {
    for (const seed of seeds) {
      const world = new World(seed);
      await world.scheduler
        .run(async () => story(world, ...(await world.form(sizes, options))))
        .catch((error) => {
          error.message += `\nseed ${seed}:\n${world.lines.slice(-30).join('\n')}`;
          throw error;
        });
    }
  });
}

export function idOf(machine) {
  return machine.replica.core.id;
}

/** Resolves to the leader that serves after `old`. */
export async function successorOf(world, old) {
  const { group } = old;
  await world.until(() => group.leader !== old && group.leader?.replica.raft.workingLeader, 'no new leader');
  return group.leader;
}

export function caughtUp(world, machine) {
  const isLevel = () => machine.replica?.raft.applier.index === machine.group.leader?.replica.core.log.lastIndex;
  return world.until(() => machine.replica && isLevel(), `${machine.port} does not catch up`);
}

/** The fields of `INFO`, with whole numbers as numbers. */
export async function infoOf(world, machine) {
  const fields = [...(await world.call(machine, 'INFO')).matchAll(/^(\w+):(.*)\r$/gm)];
  return Object.fromEntries(fields.map(([, name, value]) => [name, /^-?\d+$/.test(value) ? Number(value) : value]));
}

export function logged(world, machine, pattern) {
  return world.lines.some((line) => line.includes(` ${machine.port} `) && pattern.test(line));
}

/** A connection whose `send` takes commands as text, and resolves to their replies. */
export function session(world, machine, timeoutMs = 50 * ELECTION_MS) {
  const connection = new Connection(world.outside, machine.address);
  const send = (...commands) =>
    Promise.all(
      connection.pipeline(
        commands.map((command) => command.split(' ')),
        timeoutMs,
      ),
    );
  return { send, close: () => connection.close() };
}

export async function blockedOn(world, machine, count) {
  const isBlocked = async () => (await world.call(machine, 'INFO', 'clients')).includes(`blocked_clients:${count}\r`);
  await world.until(isBlocked, `${count} clients do not block`);
}

/** Subscribes, and resolves to the list that the messages are added to, each as one text. */
export async function listen(world, machine, ...command) {
  const heard = [];
  const parser = new RedisParser({ returnReply: (reply) => heard.push(reply.join(' ')), returnError: assert.fail });
  const link = world.outside.network.connect(parseAddress(machine.address));
  link.listen({ onData: (chunk) => parser.execute(chunk), onEnd() {}, onDrain() {}, onClose() {} });
  link.write([encodeRequest(command)]);
  await world.until(() => heard.shift(), 'no subscription');
  return heard;
}

export const codeOf = (reply) => (reply?.error ?? reply?.message)?.split(' ')[0] ?? reply;

/** Sends commands on a connection of their own. Of a reply that is an error, gives only the code. */
export async function ask(world, machine, ...commands) {
  const { send, close } = session(world, machine);
  return (await send(...commands).finally(close)).map(codeOf);
}
