// Reads all that a server holds into plain data, which is equal for equal keys, whichever server it is.
import { Client, ReplyError } from '#src/net/client.js';

const DATABASES = 16;
const GROUP_FIELDS = ['name', 'last-delivered-id', 'entries-read', 'pending'];

const pairsOf = (items) => items.flatMap((item, i) => (i % 2 === 0 ? [[item, items[i + 1]]] : []));
const fieldsOf = (items) => Object.fromEntries(pairsOf(items));
const pick = (fields, names) => names.map((name) => fields[name]);

/** A replay sees each consumer anew, so their times are left out. Only Redis 8.6 and later tell of producers. */
async function readStream(client, key, { hasProducers }) {
  const info = fieldsOf(await client.call('XINFO', 'STREAM', key, 'FULL', 'COUNT', 0));
  return {
    counters: pick(info, ['last-generated-id', 'max-deleted-entry-id', 'entries-added']),
    entries: info.entries,
    producers:
      hasProducers && pick(info, ['idmp-duration', 'idmp-maxsize', 'pids-tracked', 'iids-tracked', 'iids-added']),
    groups: info.groups
      .map(fieldsOf)
      .map((group) => [
        ...pick(group, GROUP_FIELDS),
        group.consumers.map((consumer) => pick(fieldsOf(consumer), ['name', 'pending'])),
      ]),
  };
}

async function readHash(client, key, { hasFieldDeadlines }) {
  const pairs = pairsOf(await client.call('HGETALL', key)).sort();
  const fields = pairs.map(([field]) => field);
  return [pairs, hasFieldDeadlines && (await client.call('HPEXPIRETIME', key, 'FIELDS', fields.length, ...fields))];
}

/** A HyperLogLog's header caches its count, and Redis updates that on a read. */
async function readString(client, key) {
  const value = await client.call('GET', key);
  return value.startsWith('HYLL')
    ? [await client.call('PFCOUNT', key), await client.call('GETRANGE', key, 16, -1)]
    : value;
}

const READERS = {
  string: readString,
  list: (client, key) => client.call('LRANGE', key, 0, -1),
  set: async (client, key) => (await client.call('SMEMBERS', key)).sort(),
  zset: async (client, key) =>
    pairsOf(await client.call('ZRANGE', key, 0, -1, 'WITHSCORES')).map(([member, score]) => [member, Number(score)]),
  hash: readHash,
  stream: readStream,
};

/** By database and key. `abilities` are those of the older of the two servers that are to be compared. */
export async function readWholeData(address, abilities) {
  const client = new Client(address);
  const data = {};
  try {
    for (let database = 0; database < DATABASES; database++) {
      const refusal = await client.call('SELECT', database).catch((error) => error);
      if (refusal instanceof ReplyError && database > 0) break;
      const read = async (key) => {
        const value = await READERS[await client.call('TYPE', key)](client, key, abilities);
        data[`${database} ${key}`] = [value, await client.call('PEXPIRETIME', key)];
      };
      await Promise.all((await client.call('KEYS', '*')).map(read));
    }
    const libraries = await client.call('FUNCTION', 'LIST', 'WITHCODE');
    return { data, libraries: libraries.map((library) => fieldsOf(library).library_code).sort() };
  } finally {
    client.close();
  }
}
