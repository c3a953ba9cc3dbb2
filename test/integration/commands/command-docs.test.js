import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { promisify, stripVTControlCharacters } from 'node:util';
import { argumentsOf } from '#src/commands/syntax/lookup.js';
import { allCommands } from '#src/handlers/all-commands.js';
import { requestsAllowedFor } from '../../support/generators/syntax-requests.js';
import { parseReply, plain } from '../../support/nodes/data-node.js';
import { transcript, useNodes } from '../../support/nodes/in-process.js';
import { useSandbox } from '../../support/nodes/processes.js';
import { connectRaw, startStandalone } from '../../support/redis/reference-redis.js';
import { programOf, REDIS, REDIS_7_0, REDIS_7_4, VALKEY } from '../../support/redis/servers.js';
import { requireServers } from '../../support/runner/requirements.js';

/** Each row: commands, a part of our shape, what Redis has in its place, and why. `shapeOf` explains the shapes. */
// biome-ignore format: a table
const DIFFERENCES = [
  ['set delex', 'IFDEQ:string IFDNE:string', 'IFDEQ:integer IFDNE:integer', 'a digest is hexadecimal'],
  ['zincrby zunion zinter zunionstore zinterstore', 'double', 'integer', 'scores and weights may have fractions'],
  ['client|list', /^oneof\((.*) (ID:integer)\+\)\?$/, '$1? $2?+', 'TYPE and ID exclude each other'],
  ['cluster|migration', /ID:string ALL\)\)$/, 'ID:string? ALL?))', 'STATUS needs one of the two'],
  ['migrate', /oneof\(KEYS.*/, 'KEYS:key@1?+', 'it also moves slots, and has one key spec'],
  ['lolwut', / block.*/, '', 'Redis leaves the size out'],
  ['cluster|failover', 'FORCE?', 'oneof(FORCE TAKEOVER)?', 'TAKEOVER is refused'],
  ['failover', 'integer)?', 'integer FORCE?)? ABORT?', 'FORCE and ABORT are refused'],
  ['shutdown', /$/, ' ABORT?', 'ABORT is refused'],
  ['script|debug', 'NO', 'oneof(YES SYNC NO)', 'there is no debugger'],
  ['cluster|syncslots', /.*/, undefined, 'it is refused, whatever follows'],
];
/** Commands of the node that can be tried with any words, since they neither stop it nor make it dial an address. */
const HARMLESS = /^(hello$|lolwut$|clusterscan$|cluster\|slot-stats$|(client|script|function|command|acl|hotkeys)\|)/;
const FLAG_MARKS = { optional: '?', multiple: '+', multiple_token: '!' };
/** The fields of an argument that tell of Redis's history, or are prose. */
const NOT_GIVEN = ['since', 'deprecated_since', 'summary'];

const pairsOf = ({ value }) => value.flatMap((name, i) => (i % 2 === 0 ? [[name.value, value[i + 1]]] : []));
const fieldsOf = (map) => Object.fromEntries(pairsOf(map));

/** The fields of each command and subcommand, by name. */
function commandsIn(docs) {
  return pairsOf(docs).flatMap(([name, map]) => {
    const fields = fieldsOf(map);
    return [[name, fields], ...(fields.subcommands ? commandsIn(fields.subcommands) : [])];
  });
}

/** A list of arguments without their names. Each is `TOKEN:type@key-spec(parts)flags`, less what it lacks. */
function shapeOf(list) {
  const shapes = (list?.value ?? [])
    .map(fieldsOf)
    .map(({ token, type, key_spec_index: spec, flags, arguments: parts }) => {
      const head = [token && (token.value || '""'), type.value !== 'pure-token' && type.value]
        .filter(Boolean)
        .join(':');
      const marks = flags ? plain(flags).map((flag) => FLAG_MARKS[flag]) : [];
      return `${head}${spec ? `@${spec.value}` : ''}${parts ? `(${shapeOf(parts)})` : ''}${marks.join('')}`;
    });
  return shapes.join(' ');
}

/** How each argument of a list is encoded: its fields in their order, with their RESP types. */
function encodingsIn(list) {
  return (list?.value ?? []).flatMap((map) => {
    const { flags, arguments: parts } = fieldsOf(map);
    const fields = pairsOf(map).flatMap(([name, { type }]) => (NOT_GIVEN.includes(name) ? [] : [`${name}${type}`]));
    return [`${list.type}${map.type} ${fields} ${flags?.value[0].type ?? ''}`, ...encodingsIn(parts)];
  });
}

describe('COMMAND DOCS', () => {
  const sandbox = useSandbox({ shared: true });
  const nodes = useNodes({ shared: true });
  let node;

  before(async () => {
    [node] = await nodes().group(1);
  });

  it('gives the commands of a connection and their like only tokens that the node knows', async () => {
    const refused = [];
    for (const { name } of allCommands.all.filter((command) => HARMLESS.test(command.name))) {
      const requests = requestsAllowedFor(name, 2).sort((a, b) => a.length - b.length);
      const untaken = new Set(requests.flat().flatMap(({ text, isToken }) => (isToken ? [text] : [])));
      for (const words of requests.map((request) => request.map(({ text }) => text))) {
        if (!words.some((word) => untaken.has(word))) continue;
        const reply = await transcript(node, words.join(' '));
        if (/^-ERR .*(syntax|wrong number|unknown|unrecognized|not supported)/i.test(reply)) continue;
        for (const word of words) untaken.delete(word);
      }
      refused.push(...[...untaken].map((token) => `${name} ${token}`));
    }
    assert.deepEqual(refused, []);
  });

  describe('beside Redis, and Valkey for its own commands', () => {
    let references;

    before(async function () {
      requireServers(this, REDIS, VALKEY);
      references = await Promise.all([REDIS, VALKEY].map((server) => startStandalone(sandbox(), [], server)));
    });

    async function docsAt(address, protocol) {
      const ask = await connectRaw(sandbox(), address);
      const [, docs] = await ask([
        ['HELLO', protocol],
        ['COMMAND', 'DOCS'],
      ]);
      return new Map(commandsIn(parseReply(docs)));
    }

    for (const protocol of [2, 3]) {
      it(`has arguments of the same shapes and encodings in RESP${protocol}`, async () => {
        const [ours, redis, valkey] = await Promise.all([node, ...references].map((each) => docsAt(each, protocol)));
        assert.equal(ours.size, new Set([...allCommands.all, ...allCommands.topLevel].map(({ name }) => name)).size);
        const [got, expected] = [{}, {}];
        for (const [name, fields] of ours) {
          const reference = redis.get(name) ?? valkey.get(name);
          if (!reference) continue;
          [got[name], expected[name]] = [shapeOf(fields.arguments), shapeOf(reference.arguments)];
          const [, part, inRedis, reason] = DIFFERENCES.find(([names]) => names.split(' ').includes(name)) ?? [];
          if (!reason) continue;
          assert.notEqual(got[name], expected[name], `${name} does not differ`);
          got[name] = inRedis === undefined ? expected[name] : got[name].replace(part, inRedis);
        }
        assert.ok('set' in got && 'delifeq' in got && 'client|kill' in got);
        assert.deepEqual(got, expected);

        const encodings = (docs) => new Set([...docs.values()].flatMap((fields) => encodingsIn(fields.arguments)));
        const known = encodings(redis);
        assert.deepEqual(
          [...encodings(ours)].filter((encoding) => !known.has(encoding)),
          [],
        );
      });
    }
  });

  for (const server of [REDIS_7_0, REDIS_7_4, REDIS, VALKEY]) {
    describe(`read by the command line of ${server.product} ${server.version}`, () => {
      before(function () {
        requireServers(this, server);
      });

      /** It fails if the program aborts, as that does on a reply of another form than it expects. */
      async function cli(...words) {
        const { stdout } = await promisify(execFile)(programOf(server, 'cli'), [
          '-h',
          node.host,
          '-p',
          node.port,
          ...words,
        ]);
        return stripVTControlCharacters(stdout);
      }

      for (const flag of ['-2', '-3']) {
        it(`gives help with ${flag}`, async () => {
          const help = await cli(flag, 'help', 'set');
          assert.match(help, /SET key value \[NX\|XX\|IFEQ equal-value\|.*\] \[GET\] \[EX seconds\|.*\|KEEPTTL\]/);
          assert.ok(help.includes(`summary: ${allCommands.named('set').summary}`), help);
        });
      }

      it("shows the syntax of each of the cluster's commands, also of those that only we have", async () => {
        const help = await cli('help', '@cluster');
        assert.match(help, /RAFT.NODE VOTING node-id YES\|NO\r/);
        for (const { name, group } of allCommands.all) {
          if (group === 'cluster' && argumentsOf(name))
            assert.match(help, new RegExp(`  ${name.replace('|', ' ').toUpperCase()} (?!\\(null\\))\\S`));
        }
      });

      if (server === REDIS_7_0) return;
      it('hints at what may follow the words that are typed', async () => {
        assert.equal((await cli('--test_hint', 'raft.node voting 2 ')).trim(), 'YES|NO');
        assert.equal((await cli('--test_hint', 'zadd k nx ch gt incr ')).trim(), 'score member [score member ...]');
      });
    });
  }
});
