// Models, as `models.js` describes them, of the commands that write only if a condition holds. They stand apart because
// the first release, which also runs under the common workload, does not have these commands.
import { xxh3Hex64 } from '#src/keyspace/xxh3.js';

/** Few, so that conditions often hold, and of one length. */
const OWNERS = ['ann', 'bob', 'cat'];
const digestOf = (text) => (text === null ? null : xxh3Hex64([Buffer.from(text)]));

function holds(state, option, operand) {
  const isEqual = (option.startsWith('IFD') ? digestOf(state) : state) === operand;
  return isEqual === option.endsWith('EQ');
}

/** A lock without an expiry, which passes from owner to owner by compare-and-set. */
const ownedLock = {
  initial: null,
  read: (key) => ['GET', key],
  isRead: ([name]) => name === 'GET' || name === 'DIGEST',
  generate(random, key) {
    const [old, next] = [random.pick(OWNERS), random.pick(OWNERS)];
    const option = random.pick(['IFEQ', 'IFEQ', 'IFNE', 'IFDEQ', 'IFDNE']);
    const condition = [option, option.startsWith('IFD') ? digestOf(old) : old];
    return random.pick([
      this.read(key),
      ['DIGEST', key],
      ['SET', key, next, ...condition],
      ['SET', key, next, ...condition],
      ['MSETEX', '1', key, next, 'NX'],
      ['DELEX', key, ...condition],
      ['DELIFEQ', key, old],
    ]);
  },
  step(state, [name, , ...words]) {
    switch (name) {
      case 'GET':
        return [[state, state]];
      case 'DIGEST':
        return [[state, digestOf(state)]];
      case 'SET':
        return holds(state, words[1], words[2]) ? [[words[0], 'OK']] : [[state, null]];
      case 'MSETEX':
        return state === null ? [[words[1], 1]] : [[state, 0]];
      default: {
        const condition = name === 'DELEX' ? words : ['IFEQ', ...words];
        return state !== null && holds(state, ...condition) ? [[null, 1]] : [[state, 0]];
      }
    }
  },
};

const MAX_BALANCE = 100;

/** A balance that may neither be overdrawn nor pass its cap. */
const boundedBalance = {
  initial: null,
  read: (key) => ['GET', key],
  generate(random, key) {
    const change = ['INCREX', key, 'BYINT', `${random.integer(-60, 60)}`, 'LBOUND', '0', 'UBOUND', `${MAX_BALANCE}`];
    return random.pick([this.read(key), change, change, [...change, 'SATURATE']]);
  },
  step(state, command) {
    if (command[0] === 'GET') return [[state, state === null ? null : `${state}`]];
    const old = state ?? 0;
    const sum = old + Number(command[3]);
    const bounded = Math.min(MAX_BALANCE, Math.max(0, sum));
    return bounded === sum || command.includes('SATURATE')
      ? [[bounded, [bounded, bounded - old]]]
      : [[state, [old, 0]]];
  },
};

export const CONDITIONAL_MODELS = { ownedLock, boundedBalance };
