import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { LeaderLink } from '#src/admin/data/leader-link.js';

describe("a backup's or a restore's link to a group", () => {
  const cleanups = [];
  afterEach(() => {
    for (const cleanup of cleanups.splice(0)) cleanup();
  });

  /** A group of stand-ins, each of which gives one reply to `AUTH`, and `+PONG` to `PING`. */
  async function linkTo(...authReplies) {
    const nodes = [];
    for (const authReply of authReplies) {
      const server = createServer((socket) => {
        socket.on('error', () => {});
        socket.on('data', (request) => {
          if (request.includes('AUTH')) socket.write(`${authReply}\r\n`);
          if (request.includes('PING')) socket.write('+PONG\r\n');
        });
      });
      cleanups.push(() => server.close());
      await once(server.listen(0, '127.0.0.1'), 'listening');
      nodes.push({ host: '127.0.0.1', port: server.address().port });
    }
    const link = new LeaderLink({ id: 'a'.repeat(32), slots: [], nodes }, { auth: { user: 'copier', password: 'pw' } });
    cleanups.push(() => link.close());
    return link;
  }

  it('passes over a node that has restarted, and does not know its users yet', async () => {
    const link = await linkTo('-LOADING The users are not known yet', '+OK');
    assert.equal(`${await link.call('PING')}`, 'PONG');
  });

  it('gives up at once on a wrong password', async () => {
    const link = await linkTo('-WRONGPASS invalid username-password pair', '+OK');
    await assert.rejects(link.call('PING'), /shardgroup a{8}: .*WRONGPASS/);
  });
});
