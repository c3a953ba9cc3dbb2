import assert from 'node:assert/strict';
import fc from 'fast-check';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { transcript, useNodes } from '../../support/nodes/in-process.js';
import { useSandbox, waitFor } from '../../support/nodes/processes.js';
import { inOurWords } from '../../support/redis/known-differences.js';
import { connectRaw, startStandalone } from '../../support/redis/reference-redis.js';
import { REDIS } from '../../support/redis/servers.js';
import { requireServers } from '../../support/runner/requirements.js';

const key = fc.constantFrom('a', 'b');
const database = fc.oneof({ weight: 8, arbitrary: fc.nat(2) }, fc.constantFrom(15, 16, -1, 'x', 2 ** 40));
const words = (...parts) => fc.tuple(...parts.map((part) => (part instanceof fc.Arbitrary ? part : fc.constant(part))));
const SCRIPT = "redis.call('select', ARGV[1]) return redis.call('append', KEYS[1], 's')";

const simple = fc.oneof(
  { weight: 3, arbitrary: words('SELECT', database) },
  { weight: 2, arbitrary: words('APPEND', key, fc.nat(9)) },
  words('SET', key, 'v', 'PXAT', 2 ** 42),
  words(fc.constantFrom('GET', 'DEL', 'PEXPIRETIME'), key),
  words('MOVE', key, database),
  words('COPY', key, key, 'DB', database, 'REPLACE'),
  words('SWAPDB', database, database),
  words('KEYS', key),
  words(fc.constantFrom('DBSIZE', 'DBSIZE', 'FLUSHDB')),
  words('EVAL', SCRIPT, 1, key, fc.nat(2)),
);
const some = (max) => fc.array(simple, { maxLength: max });
const transaction = some(4).map((commands) => [['MULTI'], ...commands, ['EXEC']]);
const watched = fc
  .tuple(key, some(3), transaction)
  .map(([name, before, rest]) => [['WATCH', name], ...before, ...rest]);
const conversation = fc.array(fc.oneof(some(4), transaction, watched), { minLength: 4, maxLength: 8 });
const EVERYTHING = [0, 1, 2, 15].flatMap((number) => [
  ['SELECT', number],
  ['MGET', 'a', 'b'],
]);

describe('numbered databases, beside a Redis that is no cluster', () => {
  const sandbox = useSandbox({ shared: true });
  const nodes = useNodes({ shared: true });
  let redis, leader, follower;

  before(async function () {
    requireServers(this, REDIS);
    [redis, [leader, follower]] = await Promise.all([
      startStandalone(sandbox(), ['--notify-keyspace-events', 'KEA']),
      nodes().group(2, { 'follower-proxy': 'yes', 'notify-keyspace-events': 'KEA' }),
    ]);
  });

  for (const [where, serverOf] of Object.entries({ 'on a leader': () => leader, 'through a proxy': () => follower })) {
    it(`give the same replies ${where}, and replicas end equal`, async () => {
      const check = async (protocol, parts) => {
        const commands = [['HELLO', protocol], ['FLUSHALL'], ...parts.flat(), ...EVERYTHING];
        const [ours, theirs] = await Promise.all([serverOf(), redis].map((server) => transcript(server, ...commands)));
        const afterHello = (text) => text.slice(text.indexOf('+OK'));
        assert.equal(afterHello(ours), afterHello(inOurWords(theirs)));
        const digest = await leader.call('DEBUG', 'DIGEST');
        await waitFor(async () => (await follower.call('DEBUG', 'DIGEST')) === digest);
      };
      await fc.assert(fc.asyncProperty(fc.constantFrom(2, 3), conversation, check), fuzzOptions(40));
    });
  }

  it('name the database in notifications', async () => {
    const heardFrom = async (server) => {
      await transcript(server, 'FLUSHALL');
      const ask = await connectRaw(sandbox(), server);
      await ask([['PSUBSCRIBE', '__key*']]);
      await transcript(server, 'SELECT 3', 'SET k v', 'MOVE k 12', 'SELECT 12', 'COPY k c DB 0');
      // An empty request has no reply, so these only wait for the messages.
      return ask(Array(8).fill([]));
    };
    const heard = await heardFrom(leader);
    assert.deepEqual(heard, await heardFrom(redis));
    assert.match(heard[4], /__keyspace@12__:k\r\n\$7\r\nmove_to/);
  });

  it('show in INFO and CLIENT INFO, until RESET', async () => {
    const setUp = ['FLUSHALL', 'SELECT 7', 'SET a 1', 'SET b 1 EX 1000', 'SELECT 2', 'SET a 1'];
    const text = await transcript(leader, ...setUp, 'INFO keyspace', 'CLIENT INFO', 'RESET', 'CLIENT INFO');
    assert.match(text, /\ndb2:keys=1,expires=0,avg_ttl=0\S*\r\ndb7:keys=2,expires=1,avg_ttl=(9\d{5}|1000000)\b/);
    assert.match(text, / db=2 .*\+RESET.* db=0 /s);
  });
});
