import assert from 'node:assert/strict';
import { Command } from 'commander';
import { Progress } from '#src/admin/printing/progress.js';
import { addClusterCommands } from '#src/cli/cluster/commands.js';
import { spellOutRanges } from '../../support/manual/blocks.js';
import { waitFor } from '../../support/nodes/processes.js';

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
});
