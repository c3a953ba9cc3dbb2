import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

/** Static, dynamic and type-only imports, and re-exports. A file of ours is given by its path from the root. */
function importsUnder(dir) {
  const files = readdirSync(join(ROOT, dir), { recursive: true }).filter((name) => name.endsWith('.ts'));
  return files.flatMap((name) => {
    const file = join(dir, name);
    const matches = readFileSync(join(ROOT, file), 'utf8').matchAll(
      /(?:\bfrom |^import |\bimport\(|\brequire\()'([^']+)'/gm,
    );
    return [...matches].map(([, target]) => ({
      file,
      target: target.startsWith('.') ? join(dirname(file), target) : target.replace(/^#/, ''),
    }));
  });
}

describe('imports', () => {
  for (const [dir, rule, isForbidden] of [
    ['raft/core', 'nothing from Node or outside itself', (target) => !target.startsWith('raft/core/')],
    ['raft', 'nothing from the layers above', (target) => /^(shardgroups|config|src|utils|test)\//.test(target)],
    ['shardgroups', 'nothing from the layers above', (target) => /^(config|src|utils|test)\//.test(target)],
    ['config', 'nothing from the server', (target) => /^(src|utils|test)\//.test(target)],
    ['src', 'nothing from tools or tests', (target) => /^(utils|test)\//.test(target)],
  ]) {
    it(`${dir} takes ${rule}`, () => {
      const imports = importsUnder(dir);
      assert.ok(imports.length > 0, 'found no imports to check');
      assert.deepEqual(
        imports.filter(({ target }) => isForbidden(target)),
        [],
      );
    });
  }
});
