import { callOnce } from '../../checking/connection.js';
import { MODELS } from '../../checking/models.js';
import { beginMove } from '../steered-move.js';
import { ELECTION_MS } from '../world.js';

/** Two of them do not fit a packed hash. */
const LONG_VALUE_BYTES = 9000;

const tagOf = (key) => key.slice(0, key.indexOf('}') + 1);

/** Each gives a reply whose last string, if it has one that is no cursor, is the field's value. */
const READS_OF_ONE = [
  (hash, field) => ['HGET', hash, field],
  (hash, field) => ['HMGET', hash, field],
  (hash, field) => ['HGETEX', hash, 'FIELDS', 1, field],
  (hash, field) => ['HSCAN', hash, 0, 'MATCH', field, 'COUNT', 10_000],
];
const READS_OF_ALL = [(hash) => ['HGETALL', hash], (hash) => ['HRANDFIELD', hash, 1, 'WITHVALUES']];

/** The model of a lock with an expiry, where the lock is a field that is named after the object. */
function fieldLease(hashOf, reads, valueBytes) {
  const { lease } = MODELS;
  return {
    ...lease,
    isExpiringField: true,
    generate(random, key, token) {
      const command = lease.generate(random, key, token);
      return command[0] === 'GET' ? [...command, random.integer(0, reads.length - 1)] : command;
    },
    toWire([name, key, tokenOrRead = 0, , , lifeMs]) {
      if (name === 'GET') return reads[tokenOrRead](hashOf(key), key);
      return ['HSETEX', hashOf(key), 'FNX', 'PX', lifeMs, 'FIELDS', 1, key, tokenOrRead.padEnd(valueBytes)];
    },
    fromWire(reply) {
      if (typeof reply === 'number') return reply === 1 ? 'OK' : null;
      if (Array.isArray(reply)) return this.fromWire(reply.at(-1) ?? null);
      return typeof reply === 'string' ? reply.trimEnd() : reply;
    },
  };
}

const ownHash = (valueBytes) => fieldLease((key) => key, [...READS_OF_ONE, ...READS_OF_ALL], valueBytes);
const sharedHash = (valueBytes) => fieldLease((key) => `${tagOf(key)}leases`, READS_OF_ONE, valueBytes);

/**
 * Clients contend for locks that are fields with deadlines, in packed and in large hashes whose slot is moved now and
 * then. Another writes fields that nobody reads, and which must go all the same.
 */
export function plan({ world, random, options, losesKeys }) {
  if (losesKeys || options['hold-upgrade'] === 'yes' || random.chance(0.7)) return undefined;
  const valueBytes = random.pick([0, 0, LONG_VALUE_BYTES]);
  const models = { fieldLease: ownHash(2 * valueBytes), sharedFieldLease: sharedHash(valueBytes) };
  let pool;
  let isStopped = false;

  async function writeUnread() {
    for (let count = 0; !isStopped; count++) {
      const command = ['HSETEX', `${pool.tag}unread`, 'PX', random.integer(1, 3000), 'FIELDS', 1, count, 'v'];
      const leader = world.ownerOf(pool.slot)?.leader;
      if (leader) await callOnce(world.outside, leader.address, command, ELECTION_MS);
      await world.sleep(random.skewed(20, 1000));
    }
  }

  /** `HLEN` counts the overdue fields too. Reading a copy shows how many are not, and leaves the sweep its work. */
  async function isSwept() {
    const [key, copy] = [`${pool.tag}unread`, `${pool.tag}copy`];
    const leader = world.ownerOf(pool.slot)?.leader;
    const replies =
      leader && (await world.transact(leader, ['HLEN', key], ['COPY', key, copy], ['HKEYS', copy], ['DEL', copy]));
    return Array.isArray(replies) && replies[0] === replies[2].length;
  }

  return {
    faults: [async () => random.chance(0.4) && beginMove(world, pool.slot)],
    startClients() {
      pool = world.workload.addPool(3, models);
      const triesFollowers = options['replica-reads'] === 'linearizable';
      const clients = [{}, { triesFollowers, readsOnly: triesFollowers }].map((habits, i) =>
        world.clientOf(pool, random, `field rival ${i}`, { maxThinkMs: 100, ...habits }),
      );
      const stop = () => {
        isStopped = true;
      };
      return [
        ...clients.map((client) => ({ stop: () => client.stop(), done: client.run() })),
        { stop, done: writeUnread() },
      ];
    },
    check: () => world.until(isSwept, 'fields that nobody reads are not swept'),
  };
}
