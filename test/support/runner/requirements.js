// What a test needs from its machine. On a developer's machine a test that lacks something is skipped, with the reason.
// Under CI=true it fails, so that a green run has run everything. Each function takes mocha's `this`.
import { isInstalled } from '#utils/sandbox/tools.js';
import { programOf, REDIS } from '../redis/servers.js';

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

/** Each is one of redis/servers.js. */
export function requireServers(context, ...servers) {
  const missing = servers.filter((server) => !programOf(server)).map(({ product, version }) => `${product} ${version}`);
  if (missing.length > 0) skipOutsideCi(context, `${missing.join(' and ')}, which is not on the PATH`);
}

/** `comparesFloats` is for tests of `INCRBYFLOAT` and its kin, whose digits depend on the processor's `long double`. */
export function requireReferenceRedis(context, { server = REDIS, comparesFloats = false } = {}) {
  requireServers(context, server);
  if (comparesFloats && process.arch !== 'x64') skipOutsideCi(context, `Redis on x64, and this is ${process.arch}`);
}
