import assert from 'node:assert/strict';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const TIERS = ['unit', 'simulation', 'integration', 'e2e'];
const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const files = readdirSync(ROOT, { recursive: true }).filter((name) => statSync(join(ROOT, name)).isFile());
const scripts = files.filter((name) => name.endsWith('.js'));
const textOf = (name) => readFileSync(join(ROOT, name), 'utf8');
const folderOf = (name) => name.split(sep)[0];
const isTest = (name) => name.endsWith('.test.js');

describe('the tests', () => {
  it('each lie in a tier', () => {
    const outside = files.filter((name) => isTest(name) && !TIERS.includes(folderOf(name)));
    assert.deepEqual(outside, []);
  });

  it('keep all their support code in test/support', () => {
    const outside = files.filter(
      (name) => !isTest(name) && folderOf(name) !== 'support' && !name.endsWith('.DS_Store'),
    );
    assert.deepEqual(outside, []);
  });

  it('import nothing from a tier', () => {
    const imports = scripts.flatMap((name) =>
      [...textOf(name).matchAll(/\bfrom '(\.[^']+)'/g)].map(([, path]) => [name, join(dirname(name), path)]),
    );
    assert.ok(imports.length > 0, 'found no imports to check');
    assert.deepEqual(
      imports.filter(([, target]) => TIERS.includes(folderOf(target))),
      [],
    );
  });

  it('are skipped only through skipOutsideCi', () => {
    const skips = /\b(this|context|it|describe)\.skip\b|\bx(it|describe)\(/;
    assert.deepEqual(
      scripts.filter((name) => skips.test(textOf(name))),
      [join('support', 'runner', 'requirements.js')],
    );
  });
});
