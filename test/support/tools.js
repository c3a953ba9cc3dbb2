import { isInstalled } from '#utils/sandbox/tools.js';

/** Call with mocha's `this`. Skips the test or suite if a program is missing; under CI=true it fails instead. */
export function requireTools(context, ...programs) {
  const missing = programs.filter((program) => !isInstalled(program));
  if (missing.length === 0) return;
  const message = `needs ${missing.join(' and ')}, which is not on the PATH`;
  if (process.env.CI === 'true') throw new Error(`this test ${message}`);
  console.log(`      skipped: ${message}`);
  context.skip();
}
