import assert from 'node:assert/strict';
import { hasTrait } from '#src/commands/traits.js';
import { allCommands } from '#src/handlers/all-commands.js';
import { changesDefinitions, hasEffect, isForEveryGroup, isPortable } from '#src/proxy/forwardable.js';

const namesOf = (test) =>
  allCommands.all
    .filter(test)
    .map(({ name }) => name)
    .sort()
    .join(' ');
const isPlainNodeCommand = ({ kind, group }) => kind === 'node' && group !== 'scripting';

describe('the command table tells the proxy', () => {
  it('which commands change users, scripts or libraries', () => {
    assert.equal(
      namesOf(changesDefinitions),
      'acl|deluser acl|setuser function|delete function|flush function|load function|restore script|flush script|load',
    );
  });

  it('which others go to every group', () => {
    assert.equal(
      namesOf((command) => isForEveryGroup(command) && !changesDefinitions(command)),
      'commitaof dbsize flushall flushdb keys randomkey script|exists wait waitaof',
    );
  });

  it('which node commands a forwarded transaction may hold, and which of them must not run twice', () => {
    assert.equal(
      namesOf((command) => isPlainNodeCommand(command) && isPortable(command)),
      'echo ping publish select spublish time unwatch wait waitaof',
    );
    assert.equal(
      namesOf((command) => isPlainNodeCommand(command) && hasEffect(command)),
      'publish spublish',
    );
  });

  it("that no client may have one of the proxy's own commands forwarded", () => {
    assert.equal(
      namesOf((command) => hasTrait(command, 'proxy-only')),
      namesOf(({ name }) => name.startsWith('raft.proxy.')),
    );
  });
});
