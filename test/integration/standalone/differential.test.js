import fc from 'fast-check';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { useNodes } from '../../support/nodes/in-process.js';
import { useSandbox } from '../../support/nodes/processes.js';
import { standaloneGroup } from '../../support/nodes/standalone-group.js';
import { compareScript, FAMILIES } from '../../support/redis/differential-scripts.js';
import { SET_ENCODING_OPTION } from '../../support/redis/known-differences.js';
import { connectRaw, useReferenceRedis } from '../../support/redis/reference-redis.js';
import { REDIS } from '../../support/redis/servers.js';

const SCRIPTS_PER_FAMILY = 4;

/** The generators' keys share a hash tag. The servers get them without one, and so each in a slot of its own. */
const acrossSlots = (ask) => async (requests) => {
  const replies = await ask(requests.map((args) => args.map((arg) => `${arg}`.replaceAll('{t}', '<t>'))));
  return replies.map((reply) => reply.replaceAll('<t>', '{t}'));
};

/** A cluster refuses these patterns. Here they find no weight, and Redis leaves the order of equal ones open under `ALPHA`. */
function hasOpenOrder(args) {
  const words = args.map((arg) => `${arg}`.toUpperCase());
  return words.includes('ALPHA') && words.some((word, i) => word === 'BY' && words[i + 1] !== '{T}N*.*');
}

describe("a follower's standalone port beside a standalone redis-server", () => {
  const askRedis = useReferenceRedis(REDIS, { isCluster: false });
  const sandbox = useSandbox({ shared: true });
  const nodes = useNodes({ shared: true });
  let sides;

  before(async () => {
    const [, follower] = await standaloneGroup(nodes(), 3, { 'log-fsync': 'no' });
    sides = [await connectRaw(sandbox(), follower.standalone), askRedis].map(acrossSlots);
    await askRedis([['CONFIG', 'SET', ...SET_ENCODING_OPTION]]);
  });

  for (const [subject, [arbitrary, comparable]] of Object.entries(FAMILIES)) {
    it(`agrees on ${subject} across slots, in both protocols, in transactions and in scripts`, async function () {
      const options = fuzzOptions(SCRIPTS_PER_FAMILY);
      this.timeout(this.timeout() + 2000 * options.numRuns);
      for (const [i, requests] of fc.sample(arbitrary, { ...options, unbiased: true }).entries()) {
        const [protocol, hasTransactions] = [2 + (i & 1), i & 2];
        await Promise.all(sides.map((ask) => ask([['HELLO', protocol], ['FLUSHALL']])));
        const script = requests.filter((args) => !hasOpenOrder(args));
        await compareScript(sides, script, comparable, { protocol, hasTransactions }).catch((error) => {
          error.message = `FUZZ_SEED=${options.seed}, script ${i}: ${error.message}`;
          throw error;
        });
      }
    });
  }
});
