// What a test needs from its machine. On a developer's machine a test that lacks something is skipped, with the reason.
// Under CI=true it fails, so that a green run has run everything. Each function takes mocha's `this`.
import { spawnSync } from 'node:child_process';
import { isInstalled } from '#utils/sandbox/tools.js';

/** Later versions word some errors differently, and have other encodings. */
const REFERENCE_VERSION = '7.0';

/** The only way in which a test or a suite is skipped. `need` completes "this test needs". */
export function skipOutsideCi(context, need) {
  if (process.env.CI === 'true') throw new Error(`this test needs ${need}`);
  console.log(`      skipped: needs ${need}`);
  context.skip();
}

export function requireTools(context, ...programs) {
  const missing = programs.filter((program) => !isInstalled(program));
  if (missing.length > 0) skipOutsideCi(context, `${missing.join(' and ')}, which is not on the PATH`);
}

/**
 * The first `redis-server` on the PATH must be the version that replies are compared with. `comparesFloats` is for
 * tests of `INCRBYFLOAT` and its kin, whose digits depend on the processor's `long double`.
 */
export function requireReferenceRedis(context, { comparesFloats = false } = {}) {
  requireTools(context, 'redis-server');
  const { stdout } = spawnSync('redis-server', ['--version'], { encoding: 'utf8' });
  const version = /^Redis server v=(\S+)/.exec(stdout ?? '')?.[1];
  if (!version?.startsWith(`${REFERENCE_VERSION}.`)) {
    const found = version ? `version ${version}` : 'another program';
    skipOutsideCi(context, `Redis ${REFERENCE_VERSION}, but the first redis-server on the PATH is ${found}`);
  }
  if (comparesFloats && process.arch !== 'x64') skipOutsideCi(context, `Redis on x64, and this is ${process.arch}`);
}
