import assert from 'node:assert/strict';
import { keyArguments } from '#src/commands/key-positions.js';
import { argumentsOf, syntaxLines } from '#src/commands/syntax/lookup.js';
import { parseSyntax } from '#src/commands/syntax/notation.js';
import { allCommands } from '#src/handlers/all-commands.js';
import { Argv } from '#src/protocol/argv.js';
import { requestsAllowedFor } from '../../support/generators/syntax-requests.js';
import { DataNode } from '../../support/nodes/data-node.js';

/** Their arity lets arguments pass, as in Redis, but they have no use for any. */
const IGNORE_ARGUMENTS = ['quit', 'command'];
/** Their arity is lower than their shortest request, so that the command itself can say what is missing. */
const LENIENT_ARITY = [
  'cluster|migrateslots',
  'cluster|setslotsrange',
  'hotkeys|start',
  'raft.shardgroup|add',
  'raft.shardgroup|replace',
  'raft.shardgroup|writeoff',
];

/** A command may answer for a missing key before it reads its options. */
const PREPARATIONS = {
  string: ['SET key 1'],
  bitmap: ['SET key 1'],
  hash: ['HSET key 1 1'],
  list: ['RPUSH key 1'],
  set: ['SADD key 1'],
  'sorted-set': ['ZADD key 1 1'],
  geo: ['GEOADD key 1 1 1'],
  stream: ['XADD key 0-1 a b', 'XGROUP CREATE key 1 0'],
};

const textsOf = (request) => request.map(({ text }) => text);
const requestsOf = (name) => [1, 2].flatMap((repeats) => requestsAllowedFor(name, repeats));
/** The notation cannot say that a list needs the empty string for a key. */
const isMigrateOfKeyAndList = (request) => /^migrate . . key .* (KEYS|SLOTS)/.test(textsOf(request).join(' '));
const described = allCommands.all.filter(({ name }) => argumentsOf(name));

describe('the notation for syntax', () => {
  const string = (name, rest) => ({ name, type: 'string', ...rest });
  const word = (token, rest) => ({ name: token.toLowerCase(), type: 'pure-token', token, ...rest });
  const [a, b] = [string('a'), string('b')];
  const key = (name, keySpecIndex) => ({ name, type: 'key', keySpecIndex });

  for (const [line, expected] of [
    ['a n:int pattern', [a, { name: 'n', type: 'integer' }, { name: 'pattern', type: 'pattern' }]],
    ['key b:key c:key@0 d:key', [key('key', 0), key('b', 1), key('c', 0), key('d', 3)]],
    ['key:string', [string('key')]],
    ['X a Y', [string('a', { token: 'X' }), word('Y')]],
    ['(X) a', [word('X'), a]],
    ['X [a]', [word('X'), string('a', { isOptional: true })]],
    ['X (a b)', [{ name: 'x', type: 'block', token: 'X', parts: [a, b] }]],
    ['X (Y a)', [{ name: 'x', type: 'block', token: 'X', parts: [string('a', { token: 'Y' })] }]],
    ['[a | ""]', [{ name: 'a-or-empty', type: 'oneof', isOptional: true, parts: [a, word('', { name: 'empty' })] }]],
    ['X a...', [string('a', { token: 'X', repeats: true, repeatsToken: false })]],
    ['(X a)...', [string('a', { token: 'X', repeats: true, repeatsToken: true })]],
    ['a a a', [a, string('a-2'), string('a-3')]],
  ]) {
    it(`reads ${line}`, () => assert.deepEqual(JSON.parse(JSON.stringify(parseSyntax(line))), expected));
  }

  for (const [line, message] of [
    ['', 'an argument and found the end'],
    ['[a', "']' and found the end"],
    ['(a]', "')' and found ']'"],
    ['a | b', "an argument and found '|'"],
    ['[a | ]', "an argument and found ']'"],
    ['a..', "an argument and found '.'"],
    ['Key', "an argument and found 'Key'"],
    ['a:constructor', "a known type and found 'a:constructor'"],
    ['(X a...)...', "no second '...' for one argument and found the end"],
  ]) {
    it(`refuses '${line}'`, () => {
      assert.throws(() => parseSyntax(line), { message: `expected ${message}, in the syntax '${line}'` });
    });
  }
});

describe('the lines of syntax', () => {
  const names = syntaxLines().map(([name]) => name);

  it('leave out no command that takes arguments', () => {
    const withoutLine = allCommands.all
      .filter(({ name, arity }) => arity !== name.split('|').length && !names.includes(name))
      .map(({ name }) => name);
    assert.deepEqual(withoutLine, IGNORE_ARGUMENTS);
  });

  it('each belong to a command, which has no other', () => {
    const strays = names.filter((name, i) => !allCommands.named(name) || names.indexOf(name) < i);
    assert.deepEqual(strays, []);
  });

  it('agree with the arities', () => {
    const disagreeing = described.filter(({ name, arity }) => {
      const lengths = requestsOf(name).map(({ length }) => length);
      const [shortest, longest] = [Math.min(...lengths), Math.max(...lengths)];
      // As in Redis, its line makes each filter optional, although one is needed.
      if (name === 'client|kill') return -arity !== shortest + 1;
      if (LENIENT_ARITY.includes(name)) return arity > 0 || -arity >= shortest;
      return Math.abs(arity) !== shortest || (arity > 0 && longest > arity);
    });
    assert.deepEqual(
      disagreeing.map(({ name }) => name),
      [],
    );
  });

  it('have keys just where the key specs find them', () => {
    const faults = new Map();
    for (const command of described) {
      const requests = requestsOf(command.name).filter((request) => !isMigrateOfKeyAndList(request));
      // Where keys are optional, a request that leaves them out has a wrong `numkeys`.
      const withKeys = requests.filter((request) => request.some(({ keySpecIndex }) => keySpecIndex !== undefined));
      for (const request of withKeys.length > 0 ? withKeys : requests) {
        const expected = request.flatMap(({ keySpecIndex: spec }, at) => (spec === undefined ? [] : [[at, spec]]));
        const found = keyArguments(command, Argv.of(textsOf(request)))
          .filter(({ spec }) => !spec.flags.includes('not_key'))
          .map(({ position, spec }) => [position, command.keys.indexOf(spec)]);
        if (`${found}` !== `${expected}`) faults.set(command.name, textsOf(request).join(' '));
      }
    }
    assert.deepEqual([...faults.values()], []);
  });

  it('give a data command only tokens with which it succeeds', () => {
    const node = new DataNode();
    node.run('SET', 'key', 1);
    // One of these suits the strings of each command: as an id, a lexical bound, an encoding, a digest or a payload.
    const fillers = ['1', '-', 'u8', '0'.repeat(16), Buffer.from(node.run('DUMP', 'key'), 'latin1')];
    const succeeds = (group, request, filler) => {
      for (const line of ['FLUSHALL', ...(PREPARATIONS[group] ?? [])]) node.run(...line.split(' '));
      return !node.send(request.map(({ text, isString }) => (isString ? filler : text))).startsWith('-');
    };
    const refused = described
      .filter(({ name }) => node.commands.named(name))
      .flatMap(({ name, group }) => {
        const requests = requestsOf(name);
        const isTaken = (token) =>
          requests.some(
            (request) => textsOf(request).includes(token) && fillers.some((filler) => succeeds(group, request, filler)),
          );
        const tokens = new Set(textsOf(requests.flat().filter(({ isToken }) => isToken)));
        return [...tokens].filter((token) => !isTaken(token)).map((token) => `${name} ${token}`);
      });
    assert.deepEqual(refused, []);
  });
});
