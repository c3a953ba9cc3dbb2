import assert from 'node:assert/strict';
import { allCommands } from '#src/handlers/all-commands.js';
import { Argv } from '#src/protocol/argv.js';
import { SHAPES } from '../support/large-requests/shapes.js';
import { shapesOf, shortest } from '../support/large-requests/variants.js';
import { exchange, walk } from '../support/large-requests/walk.js';
import { caughtUp, scenario } from '../support/simulator/scenario.js';
import { withWorkCounted } from '../support/simulator/work-meter.js';

/** Large enough to need a notice at the simulator's timeouts. `main.js` walks at full size. */
const SCALE = { argumentCount: 12_000, hugeBytes: 250_000, members: 12_000 };
const OPTIONS = {
  'log-max-file-size': '1gb',
  'aof-physical-sublog-count': '1',
  'lua-time-limit': '5000',
  'request-timeout': '10',
};
/** The work that may be done without a look at the clock: less than one unit for each argument or member. */
const FREE_UNITS = 10_000;
/** What a notice pays for. With less than a microsecond for a unit, a slow machine would outlast it. */
const UNITS_PER_MS = 1000;
const MS_PER_ARGUMENT = 0.003;
const MS_PER_MEGABYTE = 20;
const MAX_ERROR_BYTES = 4096;

/** Walks the table, and fails with every request for which a node did more work than it had announced. */
function walking(title, kind, commands, { options, prepare, wrap = (request) => [request], entry } = {}) {
  const story = async (world, group) => {
    const { leader, machines } = group;
    const { network } = world.outside;
    const role = leader.replica.core.leader;
    const receiver = entry?.(group) ?? leader;
    const faults = new Set();
    let [current, firstNoticeMs, visited] = [undefined, 0, 0];
    world.checksInvariants = false;
    await prepare?.(world, group);

    const onWork = (machine, { units, renewedAt, notices }) => {
      if (!current) return;
      if (machine === receiver && notices[0]?.units < 100)
        firstNoticeMs = Math.max(firstNoticeMs, notices[0].durationMs);
      if (units <= renewedAt + FREE_UNITS) return;
      if (!notices.some((notice) => units <= notice.units + FREE_UNITS + UNITS_PER_MS * notice.durationMs))
        faults.add(`${current}: unannounced work on ${machine === leader ? 'the leader' : 'a follower'}`);
    };
    const visit = async (variant, request) => {
      [current, firstNoticeMs] = [variant, 0];
      const { head, bytes } = await exchange(network, receiver.address, wrap(request));
      for (const machine of machines) await caughtUp(world, machine);
      current = undefined;
      visited++;
      const sizeBytes = request.reduce((sum, word) => sum + word.length, 0);
      const dueMs = Math.max(MS_PER_ARGUMENT * request.length, (MS_PER_MEGABYTE * sizeBytes) / 2 ** 20);
      if (!kind.startsWith('member') && firstNoticeMs < dueMs) faults.add(`${variant}: no notice before it was read`);
      if (/^-/.test(head) && bytes > MAX_ERROR_BYTES) faults.add(`${variant}: an error of ${bytes} bytes`);
      if (kind === 'members' && /^-ERR (syntax|wrong number)/.test(head)) faults.add(`${variant}: a bad shape`);
    };
    await withWorkCounted(machines, onWork, () =>
      walk(network, commands, kind, { ...SCALE, address: leader.address }, visit),
    );
    assert.deepEqual([...faults], []);
    assert.ok(visited > 0 && leader.replica.core.leader === role);
  };
  scenario(title, [2], story, { ...OPTIONS, ...options }, [1]);
}

describe('the largest requests of the command table', () => {
  it('have a shape for each command, and for nothing else', () => {
    for (const name of SHAPES.keys()) assert.ok(allCommands.named(name), `${name} is no command`);
    for (const command of allCommands.all) {
      for (const shape of shapesOf(command)) {
        const argv = Argv.of(shortest(command, shape, { ...SCALE, address: '127.0.0.1:1' }));
        const row = command.name === 'command' ? command : allCommands.resolve(argv);
        assert.equal(row.parties?.outer ?? row, command);
      }
    }
  });

  it('cannot be derived for a new command without a shape', () => {
    assert.throws(() => shapesOf({ name: 'new', arity: -1 }), /new has no shape/);
  });

  walking('are announced when they have the most arguments', 'arguments', allCommands.all);
  walking('are announced when any one argument is huge', 'bytes', allCommands.all);
  walking('are announced when their values have many members', 'members', allCommands.all);

  const few = allCommands.all.filter(({ name }) => /^(mget|sadd|blpop|subscribe|eval|script\|exists)$/.test(name));
  walking('are announced in a transaction', 'arguments', few, { wrap: (request) => [['MULTI'], request, ['EXEC']] });
  walking('are announced in a transaction with a token', 'bytes', [allCommands.named('mget')], {
    wrap: (request) => [['MULTI'], ['ONCE', 'token'], request, ['EXEC']],
  });
  walking('are announced by a follower that forwards them', 'arguments', few, {
    options: { 'follower-proxy': 'yes' },
    entry: ({ followers }) => followers[0],
  });
  walking("are announced before a user's rules are checked", 'arguments', few, {
    prepare: (world, { leader }) =>
      world.must(leader, 'ACL', 'SETUSER', 'limited', 'on', '>secret', '~{k}*', '&{k}*', '+@all'),
    wrap: (request) => [['AUTH', 'limited', 'secret'], request],
  });
});
