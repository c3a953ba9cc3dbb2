import assert from 'node:assert/strict';
import { FORMAT_VERSION } from '#raft/storage/directory.js';
import { FEATURE_LEVEL } from '#shardgroups/feature-level.js';
import { allCommands } from '#src/handlers/all-commands.js';

describe('the highest feature level', () => {
  it('is a format that the node can open its own directory in', () => assert.equal(FORMAT_VERSION, FEATURE_LEVEL));

  it('is enough for every command', () => {
    const beyond = allCommands.all.filter(({ featureLevel = 0 }) => featureLevel > FEATURE_LEVEL);
    assert.deepEqual(
      beyond.map(({ name }) => name),
      [],
    );
  });
});
