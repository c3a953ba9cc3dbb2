import assert from 'node:assert/strict';
import { ROOT, readPage } from '../../support/manual/pages.js';
import { cyclesIn, importGraph, layerFaults, sourcesUnder } from '../../support/repository/imports.js';

/** The table of folders on the architecture page is the one statement of the order. */
const LAYERS = [...readPage('docs/internals/architecture.md').matchAll(/^\| \[`([\w/]+)`\]/gm)].map(([, name]) => name);

/** The fields of a client that name an owner. Every other is written only by the client itself. */
const CLIENT_FIELD_OWNERS = {
  unsentMessage: 'src/handlers/connection/pubsub.ts',
  block: 'src/connection/blocked-clients.ts',
  subscribed: 'src/pubsub/subscriptions.ts',
  forwarded: 'src/proxy/proxy.ts',
  fromProxy: 'src/handlers/between-nodes/proxy.ts',
};

const sources = sourcesUnder(ROOT, ['raft', 'shardgroups', 'config', 'src', 'utils']);
const graph = importGraph(sources);

function matchesUnder(folders, pattern) {
  return [...sources]
    .filter(([file]) => folders.some((folder) => file.startsWith(`${folder}/`)))
    .flatMap(([file, text]) => [...text.matchAll(pattern)].map(([whole, name]) => ({ file, name: name ?? whole })));
}

describe('the source', () => {
  it('imports only downwards through the layers, types included', () => {
    assert.ok(graph.get('src/node/node.ts').includes('src/node/turn.ts'), 'found no imports to check');
    assert.deepEqual(layerFaults(graph, LAYERS), []);
  });

  it('has no cycle among its files', () => assert.deepEqual(cyclesIn(graph), []));

  it('has a Raft core that takes nothing from Node or from outside itself', () => {
    const targets = [...graph].flatMap(([file, each]) => (file.startsWith('raft/core/') ? each : []));
    assert.ok(targets.length > 0);
    assert.deepEqual(
      targets.filter((target) => !target.startsWith('raft/core/')),
      [],
    );
  });

  it("leaves each of a client's fields to its owner", () => {
    const assignment = /\b(?:client|subscriber|waiter|victim)\.(\w+) (?:\?\?|\|\||&&|\+|-)?= /g;
    const writes = matchesUnder(['src'], assignment).filter(({ file }) => !/^src\/(admin|local|cli|api)\//.test(file));
    assert.deepEqual(new Set(writes.map(({ name }) => name)), new Set(Object.keys(CLIENT_FIELD_OWNERS)));
    assert.deepEqual(
      writes.filter(({ file, name }) => CLIENT_FIELD_OWNERS[name] !== file),
      [],
    );
  });

  it("never goes by a command's name on the request path or in the proxy", () => {
    const byName = /\bname (?:===|!==) '|\bname\.startsWith\(|(?:has|includes)\((?:command\.)?name\)/g;
    assert.deepEqual(matchesUnder(['src/proxy', 'src/dispatch', 'src/connection'], byName), []);
  });
});

describe('the check of the layers', () => {
  const from = (path) => `from '${path}';`;
  const graphOf = (files) => importGraph(new Map(Object.entries(files)));

  it('names an import that points up, also of a type, by a re-export or at run time', () => {
    const faulty = graphOf({
      'low/a.ts': `import type { B } ${from('../high/b.js')}`,
      'low/b.ts': "export { b } from '#high/b.js';",
      'low/c.ts': "await import('../high/b.js');",
      'high/b.ts': `import { readFileSync } ${from('node:fs')}\nimport { d } ${from('../low/d.js')}`,
      'other/e.ts': '',
    });
    assert.deepEqual(layerFaults(faulty, ['low', 'high']), [
      ...['a', 'b', 'c'].map((name) => `low/${name}.ts imports high/b.ts, which is above it`),
      'other/e.ts is in no layer',
    ]);
  });

  it('names a cycle within one folder, and takes a diamond for none', () => {
    const importing = (...names) => names.map((name) => `import type { X } ${from(`./${name}.js`)}`).join('\n');
    const diamond = { 'x/a.ts': importing('b', 'c'), 'x/b.ts': importing('d'), 'x/c.ts': importing('d'), 'x/d.ts': '' };
    assert.deepEqual(cyclesIn(graphOf(diamond)), []);
    assert.deepEqual(cyclesIn(graphOf({ ...diamond, 'x/d.ts': importing('b') })), ['x/b.ts → x/d.ts → x/b.ts']);
  });
});
