// Requests whose work is the product of two sizes, and names that are too long to become strings.
import assert from 'node:assert/strict';
import { constants } from 'node:buffer';
import { MoveState } from '#shardgroups/moves/move-state.js';
import { Rights } from '#src/acl/rights.js';
import { withRules } from '#src/acl/rules.js';
import { newUser } from '#src/acl/users.js';
import { Executor } from '#src/commands/executor.js';
import { allCommands } from '#src/handlers/all-commands.js';
import { movedKeyAt } from '#src/handlers/arguments.js';
import { Argv } from '#src/protocol/argv.js';
import { DataNode } from '../support/nodes/data-node.js';
import { scenario } from '../support/simulator/scenario.js';
import { withWorkCounted } from '../support/simulator/work-meter.js';

const LONG = 'a'.repeat(10_000);
const COSTLY_PATTERN = `*${'a'.repeat(1000)}b`;

describe('work that is the product of two sizes', () => {
  for (const [fill, request] of [
    [
      ['SET', LONG, 'v'],
      ['KEYS', COSTLY_PATTERN],
    ],
    [
      ['SET', LONG, 'v'],
      ['SCAN', '0', 'MATCH', COSTLY_PATTERN],
    ],
    [
      ['HSET', 'k', LONG, 'v'],
      ['HSCAN', 'k', '0', 'MATCH', COSTLY_PATTERN],
    ],
    [
      ['SADD', 'k', LONG],
      ['SSCAN', 'k', '0', 'MATCH', COSTLY_PATTERN],
    ],
    [
      ['ZADD', 'k', '1', LONG],
      ['ZSCAN', 'k', '0', 'MATCH', COSTLY_PATTERN],
    ],
  ]) {
    it(`is announced for the pattern of ${request[0]}`, () => {
      const node = new DataNode();
      let announcedMs = 0;
      node.run(...fill);
      node.executor = new Executor(node.keyspace, node.settings, node.stats, (ms) => {
        announcedMs += ms;
      });
      node.run(...request);
      assert.ok(announcedMs > 100, `${announcedMs} ms were announced`);
    });
  }

  it("is announced for each key that meets each of a user's patterns", () => {
    const patterns = Array.from({ length: 100 }, (_, i) => `~other${i}*`);
    const rights = Rights.of(withRules(newUser('u', ''), ['+@all', ...patterns, '~key*'], allCommands));
    const argv = Argv.of(['MGET', ...Array(100).fill('key')]);
    let pieces = 0;
    assert.equal(rights.check(allCommands.resolve(argv), argv, { expectBytes: () => pieces++ }), undefined);
    assert.ok(pieces >= 100 * 100);
  });

  scenario(
    'is announced for a short request with a long reply',
    [3],
    async (world, { leader }) => {
      await world.must(leader, 'SET', 'k', 'v'.repeat(4000));
      let longestMs = 0;
      const note = (_, { notices }) => {
        longestMs = Math.max(longestMs, notices.at(-1)?.durationMs ?? 0);
      };
      await withWorkCounted([leader], note, () => world.must(leader, 'MGET', ...Array(1000).fill('k')));
      assert.ok(longestMs > 100, `${longestMs} ms were announced`);
    },
    {},
    [1],
  );

  it('is refused for long names on many streams', () => {
    const streams = [...Array(30_000).fill('s'), ...Array(30_000).fill('>')];
    const reply = new DataNode().run('XREADGROUP', 'GROUP', 'g', LONG, 'STREAMS', ...streams);
    assert.match(reply, /counted for each stream, are over 268435456 bytes/);
  });

  scenario(
    'is refused for a long pattern of commands',
    [1],
    async (world, { leader }) => {
      const { error } = await world.call(leader, 'COMMAND', 'LIST', 'FILTERBY', 'PATTERN', LONG);
      assert.match(error, /has 1024 bytes at most/);
    },
    {},
    [1],
  );
});

describe('an argument that is longer than a string can be', () => {
  /** Its pages are never touched, and so take no memory. */
  function endingInHuge(...words) {
    const argv = new Argv();
    const buffer = Buffer.alloc(constants.MAX_STRING_LENGTH + 1024);
    let at = 0;
    for (const word of words) {
      argv.add(at, at + word.length);
      at += buffer.write(word, at);
    }
    argv.add(at, buffer.length);
    argv.locate(buffer, 0, buffer.length);
    return argv;
  }

  it('is refused as the slots of RAFT.SCAN', () => {
    const call = {
      argv: endingInHuge('raft.scan', '0'),
      client: { session: {} },
      replica: { state: { keyspace: { storeOf() {} } } },
    };
    assert.throws(() => allCommands.named('raft.scan').run(call), /ERR argument is too long/);
  });

  it('is refused as a key of MIGRATE or RAFT.IMPORT', () => {
    assert.throws(() => movedKeyAt(endingInHuge(), 0), /ERR The name of a key that moves/);
  });

  it('is no locked key', () => {
    const moves = new MoveState();
    moves.apply({ transfers: [{ attempt: 1, slot: 0, keys: [Buffer.from('locked')] }] });
    assert.equal(moves.isLocked(0, [endingInHuge().bytes(0)]), false);
  });
});
