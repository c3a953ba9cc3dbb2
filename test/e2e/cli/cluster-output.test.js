import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { run } from '../../support/clients/cluster-cli.js';

describe('the output of shardraft cluster', () => {
  it('does not repeat a password that it cannot parse', async () => {
    const lines = [
      ['127.0.0.1:1', '--pasword=hunter2'],
      ['127.0.0.1:1', '-ahunter2'],
      ['redis://ops:hunter2@127.0.0.1:1'],
    ];
    for (const { code, stdout, stderr } of await Promise.all(lines.map((words) => run(['status', words])))) {
      assert.equal(code, 1);
      assert.match(stderr, /unknown option '-(-pasword=|a)…'|'…@127.0.0.1:1' is invalid/);
      assert.doesNotMatch(stdout + stderr, /hunter2/);
    }
  });

  it("spells out the control characters in a server's text", async () => {
    const bulk = (text) => `$${Buffer.byteLength(text)}\r\n${text}\r\n`;
    const [groupId, version] = ['a'.repeat(32), '\x1b[2J\u009b\u202e'];
    const server = createServer((socket) => {
      socket
        .on('error', () => {})
        .on('data', (request) => {
          const info = `raft_state:up\r\nraft_dbid:${groupId}\r\nraft_node_id:1\r\nshardraft_version:${version}\r\n`;
          if (request.includes('INFO')) socket.write(bulk(info));
          if (request.includes('NODES')) socket.write(bulk(`${groupId}00000001 ${addr}@0 master - 0 0 1 connected\n`));
        });
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const addr = `127.0.0.1:${server.address().port}`;
    const runs = Promise.all([run(['status', addr]), run(['status', addr, '--json'])]);
    const [table, json] = await runs.finally(() => server.close());
    assert.ok(table.stdout.includes('\\x1b[2J\\x9b\\u{202e}'), table.stdout + table.stderr);
    assert.match(json.stdout, /^[\n -~]*$/);
    assert.equal(JSON.parse(json.stdout).groups[0].nodes[0].version, version);
  });
});
