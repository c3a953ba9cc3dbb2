import assert from 'node:assert/strict';
import { Config } from '#config/config.js';
import { Stats } from '#src/commands/stats.js';
import { Clients } from '#src/connection/clients.js';
import { budgetFor } from '#src/memory/budget.js';
import { ReplyWriter } from '#src/protocol/reply-writer.js';

// A real socket cannot be made to hold back an exact number of bytes.
describe('a connection that is closing', () => {
  it('stays open until a slow reader has taken its last bytes, and drops its input meanwhile', () => {
    const calls = [];
    const link = { unsentBytes: 0, listen() {}, write: () => (link.unsentBytes = 10) };
    for (const name of ['pause', 'resume', 'end', 'destroy']) link[name] = () => calls.push(name);
    let nowMs = 0;
    const memory = budgetFor({ totalBytes: 2 ** 32, heapBytes: 2 ** 30 });
    const env = { memory, settings: Config.from({}).values, clock: { monotonicMs: () => nowMs }, turns: { wake() {} } };
    const clients = new Clients(new ReplyWriter(), undefined, () => {}, undefined, { isOpen: true }, new Stats(), env);
    clients.accept(link);
    const [client] = clients.all;
    client.onData(Buffer.alloc(2 ** 21));
    client.dismiss('ERR last');
    nowMs += 60_000;
    clients.enforceLimits();
    assert.deepEqual(calls, ['pause', 'resume']);

    link.unsentBytes = 0;
    nowMs += 1000;
    clients.enforceLimits();
    assert.deepEqual([calls.at(-1), clients.all.size], ['end', 0]);
  });
});
