import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Command } from 'commander';
import fc from 'fast-check';
import { countSlots, joinRanges, SLOT_COUNT, withinRanges, withoutRanges } from '#shardgroups/slots.js';
import { balance, drain } from '#src/admin/balance.js';
import { Progress } from '#src/admin/progress.js';
import { addClusterCommands } from '#src/cli/cluster/commands.js';
import { run } from '../../support/clients/cluster-cli.js';
import { spellOutRanges } from '../../support/manual/blocks.js';
import { waitFor } from '../../support/nodes/processes.js';

/** Groups that share all slots, in up to 30 ranges. */
const clusters = fc
  .tuple(fc.integer({ min: 2, max: 8 }), fc.uniqueArray(fc.integer({ min: 1, max: SLOT_COUNT - 1 }), { maxLength: 29 }))
  .chain(([count, cuts]) => {
    const starts = [0, ...cuts.sort((a, b) => a - b)];
    const ranges = starts.map((start, i) => ({ start, end: (starts[i + 1] ?? SLOT_COUNT) - 1 }));
    return fc
      .tuple(...ranges.map(() => fc.nat(count - 1)))
      .map((owners) =>
        Array.from({ length: count }, (_, id) => ({ id: `${id}`, slots: ranges.filter((_, i) => owners[i] === id) })),
      );
  });

function applied(groups, transfers) {
  const slotsOf = new Map(groups.map(({ id, slots }) => [id, slots]));
  for (const { from, to, slots } of transfers) {
    assert.equal(countSlots(withinRanges(slotsOf.get(from), slots)), countSlots(slots));
    assert.ok(!transfers.some((other) => other.from === to), 'a group both gives and takes');
    slotsOf.set(from, withoutRanges(slotsOf.get(from), slots));
    slotsOf.set(to, joinRanges([...slotsOf.get(to), ...slots]));
  }
  return [...slotsOf].map(([id, slots]) => ({ id, slots }));
}

describe('planning moves', () => {
  it('reaches every share within one slot, from any point of the plan, and then rests', () => {
    const weightLists = fc.array(fc.nat(5), { minLength: 8, maxLength: 8 }).filter(([first]) => first > 0);
    const property = fc.property(clusters, weightLists, fc.nat(3), (groups, weights, doneCount) => {
      const weightOf = (id) => weights[id];
      const halfway = applied(groups, balance(groups, weightOf).slice(0, doneCount));
      const after = applied(halfway, balance(halfway, weightOf));
      const total = groups.reduce((sum, { id }) => sum + weightOf(id), 0);
      for (const { id, slots } of after)
        assert.ok(Math.abs(countSlots(slots) - (SLOT_COUNT * weightOf(id)) / total) < 1);
      assert.deepEqual(balance(after, weightOf), []);
    });
    fc.assert(property, { numRuns: 50 });
  });

  it('drains a group into those with the fewest slots', () => {
    const property = fc.property(clusters, (groups) => {
      const transfers = drain(groups, '0');
      const [drained, ...others] = applied(groups, transfers);
      const least = Math.min(...others.map(({ slots }) => countSlots(slots)));
      assert.deepEqual(drained.slots, []);
      for (const { from, to } of transfers) assert.ok(from === '0' && countSlots(others[to - 1].slots) <= least + 1);
    });
    fc.assert(property, { numRuns: 50 });
  });
});

describe('the output of shardraft cluster', () => {
  it('draws a bar on a terminal only, within its width', async () => {
    const streams = [true, false].map((isTTY) => ({
      isTTY,
      columns: 44,
      text: '',
      write(text) {
        this.text += text;
      },
    }));
    const { TERM = '' } = process.env;
    process.env.TERM = 'xterm';
    const bars = streams.map((stream) => new Progress(stream, 'copy'));
    process.env.TERM = TERM;
    await waitFor(() => {
      for (const bar of bars) bar.update(1, 4, '\x1b[2J and more');
      return streams[0].text;
    });
    for (const bar of bars) bar.end();
    assert.equal(streams[0].text, '\r\x1b[Kcopy [######------------------] 25% \\x1b[2J\r\x1b[K');
    assert.match(streams[1].text, /^(copy: 25% \\x1b\[2J and more\n)?$/);
  });

  it('has examples in the help of each subcommand, which that subcommand takes', () => {
    const program = new Command().exitOverride();
    addClusterCommands(program);
    for (const command of program.commands[0].commands) {
      let help = '';
      let taken = 0;
      command.action(() => void taken++);
      command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
      const examples = [...help.matchAll(/^ {2}shardraft (cluster .*)$/gm)];
      for (const [, line] of examples) program.parse(spellOutRanges(line).split(' '), { from: 'user' });
      assert.ok(taken > 0 && taken === examples.length, command.name());
    }
  });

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
