// Installs and compiles whatever is missing or out of date. It runs before either, so it is plain JavaScript.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const BUILT_CLI = 'dist/src/cli/main.js';
const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

/** Output goes to standard error, so that the output of the command that follows stays clean. */
function npm(...args) {
  const { status, error } = spawnSync('npm', args, { stdio: ['ignore', 2, 2] });
  if (status === 0) return;
  // The compiler writes its output even when it fails, and that must not pass for a good build next time.
  rmSync(BUILT_CLI, { force: true });
  console.error(`npm ${args.join(' ')} failed${error ? `: ${error.message}` : ''}`);
  process.exit(1);
}

function isInstalled() {
  return Object.entries(readJson('package-lock.json').packages).every(([path, { version, optional }]) => {
    const manifest = join(path, 'package.json');
    return path === '' || optional || (existsSync(manifest) && readJson(manifest).version === version);
  });
}

function newestSourceMs(dir) {
  const times = readdirSync(dir, { withFileTypes: true }).map((entry) => {
    const path = join(dir, entry.name);
    if (entry.isDirectory()) return newestSourceMs(path);
    return path.endsWith('.ts') ? statSync(path).mtimeMs : 0;
  });
  return Math.max(0, ...times);
}

function isBuilt() {
  const sources = [statSync('tsconfig.json').mtimeMs, ...readJson('tsconfig.json').include.map(newestSourceMs)];
  return existsSync(BUILT_CLI) && statSync(BUILT_CLI).mtimeMs >= Math.max(...sources);
}

if (!isInstalled()) npm('ci', '--include=dev', '--no-audit', '--no-fund');
if (!isBuilt()) npm('run', '--silent', 'build');
