import assert from 'node:assert/strict';
import { Stream } from '#src/keyspace/streams/stream.js';
import { blockedOn, scenario, session } from '../support/simulator/scenario.js';

const story = (title, play, seeds = [1]) => scenario(title, [1], play, {}, seeds);
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const readGroup = (group, consumer) => `XREADGROUP GROUP ${group} ${consumer} COUNT 1 BLOCK 0 STREAMS s >`;

/** Blocks one client in each command, in order. Resolves to the list to which `[index, reply]` is added for each. */
async function blockAll(world, leader, commands) {
  const answered = [];
  for (const [i, command] of commands.entries()) {
    const { count } = leader.node.parts.blocked;
    void session(world, leader)
      .send(command)
      .then(([reply]) => answered.push([i, reply]));
    while (leader.node.parts.blocked.count === count) await world.sleep(0.5);
  }
  return answered;
}

/** Counts the steps from one waiter to the next, and the looks at a key or into a stream. */
async function workOf(leader, run) {
  let steps = 0;
  const spied = [
    [leader.node.parts.blocked.followers, 'nextOnName'],
    [leader.replica.batcher, 'typeOf'],
    [leader.replica.batcher, 'run'],
    [Stream.prototype, 'firstAfter'],
  ].map(([object, name]) => [object, name, object[name]]);
  for (const [object, name, original] of spied) {
    object[name] = function (...args) {
      steps++;
      return original.apply(this, args);
    };
  }
  try {
    await run();
  } finally {
    for (const [object, name, original] of spied) object[name] = original;
  }
  return steps;
}

describe('a write among many waiters', () => {
  const groups = (count, id) => times(count, (i) => `XGROUP CREATE s g${i} ${id} MKSTREAM`);
  for (const [title, setUp, wait, write, servedCount] of [
    ['XADD for one of a group', () => groups(1, '$'), (i) => readGroup('g0', `c${i}`), 'XADD s * f v', 1],
    ['XADD before the ids of groups', (n) => groups(n, 9e12), (i) => readGroup(`g${i}`, 'c'), 'XADD s * f v', 0],
    ['XADD before the ids of readers', () => [], (i) => `XREAD BLOCK 0 STREAMS s ${9e12 + i}`, 'XADD s * f v', 0],
    ['XADD for one reader', () => [], (i) => `XREAD BLOCK 0 STREAMS s ${i}`, 'XADD s #-0 f v', 1],
    ['an edit of one group', (n) => groups(n, '$'), (i) => readGroup(`g${i}`, 'c'), 'XGROUP CREATECONSUMER s g0 #', 0],
    ['RPUSH', () => [], () => 'BLPOP s 0', 'RPUSH s v', 1],
    ['ZADD', () => [], () => 'BZPOPMIN s 0', 'ZADD s 1 v', 1],
    ['RPUSH where sorted sets are awaited', () => [], () => 'BZPOPMIN s 0', 'RPUSH s v', 0],
  ]) {
    story(`costs no more with 200 than with 20: ${title}`, async (world, { leader }) => {
      const { send } = session(world, leader);
      const work = [];
      for (const count of [20, 200]) {
        await send('CLIENT KILL TYPE normal', 'FLUSHALL', ...setUp(count));
        await blockAll(world, leader, times(count, wait));
        // The first write sorts a stream's readers.
        await send(write.replace('#', 1));
        work.push(await workOf(leader, () => send(write.replace('#', 2))));
        await blockedOn(world, leader, count - 2 * servedCount);
      }
      assert.ok(work[0] > 0);
      assert.equal(work[1], work[0]);
    });
  }

  story('serves groups and plain readers in one order of arrival', async (world, { leader }) => {
    const { send } = session(world, leader);
    await send(...groups(3, '$'));
    const commands = times(12, (i) => (i % 4 === 3 ? `XREAD BLOCK 0 STREAMS s ${12 - i}` : readGroup(`g${i % 4}`, i)));
    await blockAll(world, leader, commands);
    const { clients } = leader.node.parts;
    const ids = [...clients.all].filter(({ block }) => block).map(({ id }) => id);
    const order = [];
    const { schedule } = clients;
    clients.schedule = (client) => {
      if (ids.includes(client.id)) order.push(ids.indexOf(client.id));
      schedule.call(clients, client);
    };
    await send('MULTI', 'XADD s 5 f v', 'XADD s 6 f v', 'EXEC');
    assert.deepEqual(order, [0, 1, 2, 4, 5, 6, 7, 11]);
  });

  /** After each step, exactly those readers must have an answer that a plain read by each in turn would give one. */
  story(
    'answers whom it must, through random changes of a stream and its groups',
    async (world, { leader }) => {
      const { random } = world;
      const { send } = session(world, leader);
      const model = { top: 0, ids: [], groups: new Map() };
      let waiting = [];
      const recreate = () => {
        model.ids = [];
        model.groups = new Map([['g0', 0]]);
        return ['XGROUP CREATE s g0 0 MKSTREAM'];
      };
      const someId = () => Math.max(0, model.top + random.integer(-3, 6));
      const changes = [
        ...times(6, () => () => (model.ids.push(++model.top) ? [`XADD s ${model.top} f v`] : [])),
        () => (model.ids.length > 0 ? [`XDEL s ${model.ids.pop()}`] : []),
        ...times(4, () => (name, id = someId()) => {
          const verb = model.groups.has(name) ? 'SETID' : 'CREATE';
          model.groups.set(name, id);
          return [`XGROUP ${verb} s ${name} ${id}`];
        }),
        (name) => (model.groups.delete(name) ? [`XGROUP DESTROY s ${name}`] : []),
        () => (random.chance(0.3) ? [random.pick(['DEL s', 'FLUSHALL']), ...recreate()] : []),
      ];
      function answerFor({ group, after }) {
        if (group && !model.groups.has(group)) return 'NOGROUP';
        const id = model.ids.find((each) => each > (group ? model.groups.get(group) : after));
        if (group && id) model.groups.set(group, id);
        return id && `${id}-0`;
      }
      await send(...recreate());
      for (let step = 0; step < 120; step++) {
        while (waiting.length < 14) {
          const group = random.chance(0.7) ? random.pick([undefined, ...model.groups.keys()]) : undefined;
          const reader = { group, after: model.top + random.integer(0, 9), ...session(world, leader) };
          const command = group ? readGroup(group, 'c') : `XREAD COUNT 1 BLOCK 0 STREAMS s ${reader.after}`;
          reader.reply = reader.send(command).then(([reply]) => reply.error?.split(' ')[0] ?? reply[0]?.[1][0][0]);
          const answer = answerFor(reader);
          if (answer) assert.equal(await reader.reply, answer);
          else await blockedOn(world, leader, waiting.push(reader));
        }
        const commands = times(random.integer(1, 3), () => random.pick(changes)(`g${random.integer(0, 3)}`)).flat();
        await send('MULTI', ...commands, 'EXEC');
        for (const reader of waiting) {
          const answer = answerFor(reader);
          if (answer) assert.equal(await reader.reply, answer, `after ${commands}`);
          if (answer || random.chance(0.03)) waiting = waiting.filter((other) => other !== reader);
          if (!waiting.includes(reader)) reader.close();
        }
        await blockedOn(world, leader, waiting.length);
      }
    },
    [1, 2, 3],
  );
});
