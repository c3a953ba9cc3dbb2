// Moves money between two accounts. Run `npm start`, and then `node examples/transfer.js [port] [payments]`.
//
// When a leader dies, a client cannot know whether its last transfer was made. With ONCE it need not know: it sends the
// transfer again under the same token, and gets the first reply if there was one. To see that, ask for 100000 payments
// and kill a leader meanwhile.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster, Command, ReplyError } from 'ioredis';

const PAYMENTS = Number(process.argv[3] ?? 100);
const CASHIERS = 10;
// The hash tag puts both accounts into one slot, so that one script can change them.
const [ADA, BOB] = ['{bank}:ada', '{bank}:bob'];
// Well within `once-retention`, after which a token is forgotten.
const RETRY_FOR_MS = 60_000;
const TRANSFER = `if tonumber(redis.call('get', KEYS[1])) < tonumber(ARGV[1]) then return 'declined' end
  redis.call('decrby', KEYS[1], ARGV[1])
  redis.call('incrby', KEYS[2], ARGV[1])
  return 'paid'`;

const redis = new Cluster([{ host: '127.0.0.1', port: Number(process.argv[2] ?? 5101) }], {
  redisOptions: { commandTimeout: 5000 },
});

// Any other error is the server's answer to the request itself, and would come again.
const isWorthRetrying = (error) =>
  !(error instanceof ReplyError) || /^(TIMEOUT|CLUSTERDOWN|LOADING|TRYAGAIN)\b/.test(error.message);

async function once(token, key, ...request) {
  const deadline = Date.now() + RETRY_FOR_MS;
  for (;;) {
    // ioredis does not know where the keys of ONCE are. With the slot, it goes straight to the right node.
    const command = new Command('once', [token, ...request], { replyEncoding: 'utf8' });
    command.slot = new Command('get', [key]).getSlot();
    try {
      return await redis.sendCommand(command);
    } catch (error) {
      if (!isWorthRetrying(error) || Date.now() > deadline) throw error;
      redis.refreshSlotsCache();
      await sleep(100);
    }
  }
}

const transfer = (token, from, to, amount) => once(token, from, 'EVAL', TRANSFER, 2, from, to, amount);

async function show(event) {
  const [ada, bob] = await redis.mget(ADA, BOB);
  console.log(`${event}; Ada has ${ada}, and Bob ${bob}`);
}

await once(randomUUID(), ADA, 'MSET', ADA, PAYMENTS + 50, BOB, 0);
await show('the accounts are opened');

// A token names one payment, and is made before the first attempt. The id of an order would do as well.
const rent = randomUUID();
await show(`the rent of 30 is ${await transfer(rent, ADA, BOB, 30)}`);
await show(`sent again, it is still ${await transfer(rent, ADA, BOB, 30)}`);
await show(`a payment beyond her means is ${await transfer(randomUUID(), ADA, BOB, PAYMENTS + 21)}`);

let [begun, paid] = [0, 0];
async function cashier() {
  while (begun++ < PAYMENTS) if ((await transfer(randomUUID(), ADA, BOB, 1)) === 'paid') paid++;
}
await Promise.all(Array.from({ length: CASHIERS }, cashier));
await show(`${paid} payments of 1 are made`);
redis.disconnect();
