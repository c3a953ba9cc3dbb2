// Builds the release that users upgrade from, out of this repository's history, and runs it.
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdtempSync, realpathSync, renameSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { requireTools, skipOutsideCi } from '../support/tools.js';

export const RELEASE = '4b64ba1';
const COMMIT = '4b64ba1c56760e02a307d2a78b15614f22f6d870';
const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The build links to this checkout's modules, so another checkout has a build of its own. */
function cachedBuild() {
  const modules = realpathSync(join(ROOT, 'node_modules'));
  const checkout = createHash('sha256').update(modules).digest('hex').slice(0, 12);
  const dir = join(tmpdir(), `shardraft-${RELEASE}-${process.getuid()}-${checkout}`);
  if (!existsSync(dir)) build(dir, modules);
  if (statSync(dir).uid !== process.getuid()) throw new Error(`${dir} belongs to another user; have it removed`);
  return dir;
}

/** The directory appears whole or not at all, since test files run side by side. */
function build(dir, modules) {
  const scratch = mkdtempSync(`${dir}-unfinished-`);
  try {
    const archive = join(scratch, 'source.tar');
    execFileSync('git', ['archive', '--output', archive, COMMIT], { cwd: ROOT });
    execFileSync('tar', ['-xf', archive], { cwd: scratch });
    rmSync(archive);
    symlinkSync(modules, join(scratch, 'node_modules'));
    execFileSync(join(modules, '.bin', 'tsc'), { cwd: scratch, encoding: 'utf8' });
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
