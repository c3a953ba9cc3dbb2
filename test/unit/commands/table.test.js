import assert from 'node:assert/strict';
import { countedKeys, keyAfter, keyAt, unknownKey } from '#src/commands/definition.js';
import { CROSS_SLOT, commandSlot, keyArguments, NO_KEYS } from '#src/commands/key-positions.js';
import { CommandTable } from '#src/commands/table.js';
import { Argv } from '#src/protocol/argv.js';
import { commands, DataNode } from '../../support/nodes/data-node.js';

describe('the command table', () => {
  it('resolves names in any case, and subcommands', () => {
    const lines = ['gEt k', 'OBJECT Encoding k', 'command', 'COMMAND count'];
    const names = lines.map((line) => commands.resolve(Argv.of(line.split(' '))).name);
    assert.deepEqual(names, ['get', 'object|encoding', 'command', 'command|count']);
  });

  it('refuses a command that is defined twice', () => {
    assert.throws(() => new CommandTable([commands.all[0], commands.all[0]]), /defined twice/);
  });

  for (const [line, slot] of [
    ['GET foo', 12182],
    ['OBJECT FREQ foo', 12182],
    ['MSET {foo}1 a {foo}2 b', 12182],
    ['LCS foo foo LEN', 12182],
    ['DEBUG DIGEST-VALUE foo {foo}2', 12182],
    ['XREAD COUNT 1 STREAMS foo {foo}2 0 0', 12182],
    ['XREADGROUP GROUP streams streams STREAMS foo >', 12182],
    ['XREAD STREAMS foo bar 0 0', CROSS_SLOT],
    ['XREAD STREAMS foo bar 0', NO_KEYS],
    ['MSET foo a bar b', CROSS_SLOT],
    ['COPY foo bar', CROSS_SLOT],
    ['KEYS foo', NO_KEYS],
  ]) {
    it(`gives the slot ${slot} for ${line}`, () => {
      const argv = Argv.of(line.split(' '));
      assert.equal(commandSlot(commands.resolve(argv), argv), slot);
    });
  }

  const counted = [keyAt(1), countedKeys(2)];
  const optional = [keyAt(1), ...keyAfter(['store', 'storedist'], 2)];
  for (const [keys, line, positions, slot] of [
    [counted, 'C foo 2 {foo}a {foo}b bar', [1, 3, 4], 12182],
    [counted, 'C foo 1 bar', [1, 3], CROSS_SLOT],
    [counted, 'C foo 2 bar', [], NO_KEYS],
    [counted, 'C foo x bar', [], NO_KEYS],
    [optional, 'C foo STORE', [1], 12182],
    [optional, 'C foo STORE bar STOREDIST foo', [1, 5], 12182],
    [optional, 'C foo STOREDIST store STORE bar', [1, 5], CROSS_SLOT],
    [[keyAt(1), unknownKey(undefined), unknownKey(() => 3)], 'C foo x bar', [1, 3], CROSS_SLOT],
  ]) {
    it(`finds the movable keys of ${line}`, () => {
      const argv = Argv.of(line.split(' '));
      assert.deepEqual(
        keyArguments({ keys }, argv).map(({ position }) => position),
        positions,
      );
      assert.equal(commandSlot({ keys }, argv), slot);
    });
  }

  it('lists, counts and documents the same commands', () => {
    const node = new DataNode();
    const topLevel = node.run('COMMAND').map(([name]) => name);
    assert.equal(node.run('COMMAND', 'COUNT'), topLevel.length);
    assert.deepEqual(
      node.run('COMMAND', 'LIST').filter((name) => !name.includes('|')),
      topLevel,
    );
    assert.equal(node.run('COMMAND', 'DOCS').length, 2 * topLevel.length);
    const key = ['name', 'key', 'type', 'key', 'display_text', 'key', 'key_spec_index', 0];
    const getDocs = ['summary', commands.named('get').summary, 'group', 'string', 'arguments', [key]];
    assert.deepEqual(node.run('COMMAND', 'DOCS', 'GET', 'nothing'), ['get', getDocs]);
  });

  it("makes a container's help from its summaries", () => {
    const help = new DataNode().run('OBJECT', 'HELP');
    assert.match(help[0], /^OBJECT <subcommand>/);
    assert.equal(help[help.indexOf('FREQ') + 1].trim(), commands.named('object|freq').summary);
  });
});
