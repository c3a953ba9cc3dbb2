// A lock with a fencing token. Run `npm start`, and then `node examples/lock.js [port]`.
//
// A holder can stall past its lease, so a lock alone cannot keep two writers apart. Each holder therefore gets a
// higher token than the last, and the resource refuses older ones. That needs a counter that no failover can set back.
import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster } from 'ioredis';

const redis = new Cluster([{ host: '127.0.0.1', port: Number(process.argv[2] ?? 5101) }]);

redis.defineCommand('acquire', {
  numberOfKeys: 2,
  lua: `if redis.call('exists', KEYS[1]) == 1 then return nil end
    local token = redis.call('incr', KEYS[2])
    redis.call('set', KEYS[1], token, 'px', ARGV[1])
    return token`,
});
// The resource is a hash here. It could be any store that can compare a number when it writes.
redis.defineCommand('write', {
  numberOfKeys: 1,
  lua: `if tonumber(ARGV[1]) < tonumber(redis.call('hget', KEYS[1], 'token') or 0) then return 'refused' end
    redis.call('hset', KEYS[1], 'token', ARGV[1], 'text', ARGV[2])
    return 'written'`,
});

async function lock(leaseMs) {
  for (;;) {
    const token = await redis.acquire('{report}:lock', '{report}:tokens', leaseMs);
    if (token !== null) return token;
    await sleep(20);
  }
}

const first = await lock(200);
console.log(`the first holder has token ${first}, and stalls`);
const second = await lock(10_000);
console.log(`the second holder has token ${second}: ${await redis.write('report', second, 'fresh')}`);
console.log(`the first holder wakes up: ${await redis.write('report', first, 'stale')}`);
await redis.call('DELEX', '{report}:lock', 'IFEQ', second);
redis.disconnect();
