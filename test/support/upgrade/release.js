// Builds the release that users upgrade from, out of this repository's history, and runs it.
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  existsSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FULL_ENVIRONMENT } from '../runner/child-environment.js';
import { requireTools, skipOutsideCi } from '../runner/requirements.js';

export const RELEASE = '4b64ba1';
const COMMIT = '4b64ba1c56760e02a307d2a78b15614f22f6d870';
const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const GIT_TIMEOUT_MS = 60_000;
const BUILD_TIMEOUT_MS = 300_000;

const git = (...args) => execFileSync('git', args, { cwd: ROOT, encoding: 'utf8', timeout: GIT_TIMEOUT_MS });

/** Whether this checkout installs every package that the release locked, at the same version. */
function hasSameModules() {
  const ours = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'))).packages;
  const { '': _, ...theirs } = JSON.parse(git('show', `${COMMIT}:package-lock.json`)).packages;
  return Object.entries(theirs).every(([path, { version }]) => ours[path]?.version === version);
}

/** A build links to this checkout's modules while they are the release's, and otherwise installs its own. */
function cachedBuild() {
  const modules = hasSameModules() ? realpathSync(join(ROOT, 'node_modules')) : undefined;
  const variant = modules ? createHash('sha256').update(modules).digest('hex').slice(0, 12) : process.versions.node;
  const dir = join(tmpdir(), `shardraft-${RELEASE}-${process.getuid()}-${variant}`);
  if (!existsSync(dir)) build(dir, modules);
  if (statSync(dir).uid !== process.getuid()) throw new Error(`${dir} belongs to another user; have it removed`);
  return dir;
}

/** The directory appears whole or not at all, since test files run side by side. */
function build(dir, modules) {
  const scratch = mkdtempSync(`${dir}-unfinished-`);
  const run = (program, ...args) =>
    execFileSync(program, args, {
      cwd: scratch,
      env: FULL_ENVIRONMENT,
      encoding: 'utf8',
      stdio: 'pipe',
      timeout: BUILD_TIMEOUT_MS,
    });
  try {
    const archive = join(scratch, 'source.tar');
    git('archive', '--output', archive, COMMIT);
    run('tar', '-xf', archive);
    rmSync(archive);
    if (modules) symlinkSync(modules, join(scratch, 'node_modules'));
    else run('npm', 'ci', '--include=dev', '--no-audit', '--no-fund');
    run(join(scratch, 'node_modules', '.bin', 'tsc'));
    renameSync(scratch, dir);
  } catch (error) {
    if (!existsSync(dir)) throw new Error(`cannot build ${RELEASE}: ${error.message}\n${error.stdout ?? ''}`);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

export class Release {
  cliPath = join(cachedBuild(), 'dist/src/cli/main.js');

  /** Call with mocha's `this`. */
  static require(context) {
    requireTools(context, 'git', 'tar');
    if (spawnSync('git', ['cat-file', '-e', COMMIT], { cwd: ROOT }).status !== 0)
      skipOutsideCi(context, `commit ${RELEASE} in git's history; in a shallow clone, run git fetch --unshallow`);
    context.timeout(context.timeout() + BUILD_TIMEOUT_MS);
    return new Release();
  }

  /** Starts a `LocalNode` on the release. The wrapper swaps the script that Node.js is given. */
  start(node) {
    return node.start(['sh', '-c', 'node=$1; shift 2; exec "$node" "$0" "$@"', this.cliPath]);
  }

  /** Runs the release's `shardraft cluster`, and resolves to what it printed. A node stands for its address. */
  async cluster(sandbox, ...args) {
    const words = [this.cliPath, 'cluster', ...args.map((arg) => arg.addr ?? arg)];
    const { code, stdout, stderr } = await sandbox.spawn(process.execPath, words).finished;
    if (code !== 0) throw new Error(`${RELEASE}: cluster ${args[0]} failed: ${stdout}${stderr}`);
    return stdout;
  }
}
