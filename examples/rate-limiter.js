// A rate limiter over a sliding window. Run `npm start`, and then `node examples/rate-limiter.js [port]`.
//
// The script counts and records in one step, by the leader's clock, so clients need not agree on the time.
import { randomUUID } from 'node:crypto';
import { Cluster } from 'ioredis';

const LIMIT = 3;
const WINDOW_MS = 60_000;

const redis = new Cluster([{ host: '127.0.0.1', port: Number(process.argv[2] ?? 5101) }]);

// Answers 0 if the request may go ahead, and else the milliseconds until one may. A resent request counts once.
redis.defineCommand('admit', {
  numberOfKeys: 1,
  lua: `local limit, window, request = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3]
    local time = redis.call('time')
    local now = time[1] * 1000 + math.floor(time[2] / 1000)
    redis.call('zremrangebyscore', KEYS[1], '-inf', now - window)
    if redis.call('zscore', KEYS[1], request) then return 0 end
    if redis.call('zcard', KEYS[1]) >= limit then
      return redis.call('zrange', KEYS[1], 0, 0, 'withscores')[2] + window - now
    end
    redis.call('zadd', KEYS[1], now, request)
    redis.call('pexpire', KEYS[1], window)
    return 0`,
});

const user = `rate:${randomUUID()}`;
for (let request = 1; request <= LIMIT + 2; request++) {
  const waitMs = await redis.admit(user, LIMIT, WINDOW_MS, randomUUID());
  console.log(`request ${request}: ${waitMs === 0 ? 'allowed' : `refused, retry in ${Math.ceil(waitMs / 1000)} s`}`);
}
redis.disconnect();
