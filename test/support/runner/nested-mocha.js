import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MOCHA = fileURLToPath(new URL('../../../node_modules/mocha/bin/mocha.js', import.meta.url));

/** Runs the source text `suite` in a mocha of its own, to see how a test fails. Resolves to the exit and the output. */
export function runMocha(sandbox, suite, { flags = [], env } = {}) {
  writeFileSync(join(sandbox.dir, 'suite.mjs'), suite);
  const args = [MOCHA, '--no-config', '--no-color', '--timeout', 0, ...flags, 'suite.mjs'];
  return sandbox.spawn(process.execPath, args, { env }).finished;
}
