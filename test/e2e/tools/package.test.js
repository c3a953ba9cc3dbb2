import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { callOnce, DEV_OFFSETS, freeBasePort, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { requireTools } from '../../support/runner/requirements.js';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const MANIFEST = JSON.parse(read('package.json'));
const MAX_PACKED_BYTES = 1_000_000;

const TYPED_CONSUMER = `
import { type ShardraftNode, startCluster, startNode } from 'shardraft';
const cluster = await startCluster({ groups: 2, options: { maxmemory: '1gb', maxclients: 10 } });
const leader: ShardraftNode = await cluster.leaderOf(0);
export const ports: number[] = [leader.port, leader.standalonePort, leader.sentinelPort];
await (await startNode()).close();
// @ts-expect-error
await startCluster({ groups: '2' });
// @ts-expect-error
await leader.close();
// @ts-expect-error
await import('shardraft/dist/src/cli/main.js');
`;

describe('the package', () => {
  const sandbox = useSandbox({ shared: true });
  // Inside `npm test`, npm's own variables would tie a child to this checkout.
  const inherited = Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(cache|registry)$)/.test(name));
  const env = { ...Object.fromEntries(inherited), npm_config_offline: 'true', npm_config_audit: 'false' };
  let source;
  let packed;
  let project;

  async function run(cwd, command, ...args) {
    const { code, stdout, stderr } = await sandbox().spawn(command, args, { cwd, env }).finished;
    assert.equal(code, 0, `${command} ${args.join(' ')}\n${stdout}${stderr}`);
    return stdout;
  }

  /** npm's cache need not know version ranges, so the project starts with the locked runtime dependencies in place. */
  async function projectWith(name, ...install) {
    const dir = join(sandbox().dir, name);
    mkdirSync(dir);
    writeFileSync(join(dir, 'package.json'), '{ "type": "module" }');
    for (const [path, { dev }] of Object.entries(JSON.parse(read('package-lock.json')).packages)) {
      if (path && !dev && existsSync(join(ROOT, path))) cpSync(join(ROOT, path), join(dir, path), { recursive: true });
    }
    await run(dir, ...install);
    return dir;
  }

  before(async function () {
    requireTools(this, 'git', 'npm');
    // A copy without a build, so that the package's own scripts have to make one.
    source = join(sandbox().dir, 'source');
    const sources = [
      ...JSON.parse(read('tsconfig.json')).include,
      'tsconfig.json',
      'package.json',
      'package-lock.json',
    ];
    for (const path of [...sources, 'docs', 'README.md', 'LICENSE', '.gitignore']) {
      cpSync(join(ROOT, path), join(source, path), { recursive: true });
    }
    await run(source, 'git', 'init');
    await run(source, 'git', 'add', '.');
    const author = ['user.name=test', 'user.email=test@localhost', 'commit.gpgsign=false'].flatMap((c) => ['-c', c]);
    await run(source, 'git', ...author, 'commit', '-m', 'Test');
    symlinkSync(join(ROOT, 'node_modules'), join(source, 'node_modules'));
    [packed] = Object.values(JSON.parse(await run(source, 'npm', 'pack', '--json', '--silent')));
    project = await projectWith('from-tarball', 'npm', 'install', join(source, packed.filename));
  });

  it('is small, and has no sources, tools or source maps', () => {
    const paths = packed.files.map(({ path }) => path);
    assert.ok(packed.size < MAX_PACKED_BYTES, `${packed.size} bytes`);
    assert.deepEqual(
      paths.filter((path) => /\.(ts|map)$|(^|\/)utils\//.test(path)),
      ['dist/src/api/index.d.ts'],
    );
    assert.ok(paths.includes('config/shardraft.service') && paths.includes('config/example.conf'));
  });

  it("keeps the comments of the API's types, which the build drops from the code", () => {
    assert.match(readFileSync(join(project, 'node_modules/shardraft/dist/src/api/index.d.ts'), 'utf8'), /\/\*\*/);
  });

  it('runs `shardraft dev`, with scripts, outside the checkout', async () => {
    const base = await freeBasePort(DEV_OFFSETS);
    const dev = sandbox().spawn(join(project, 'node_modules/.bin/shardraft'), ['dev', '--base-port', base]);
    await waitFor(() => dev.output.stdout.includes('Ctrl-C') || dev.child.exitCode !== null);
    assert.equal(dev.output.stderr, '');
    const port = Number(/:(\d+) +leader/.exec(dev.output.stdout)[1]);
    assert.equal(await callOnce({ host: '127.0.0.1', port }, ['EVAL', "return redis.call('incr', 'b')", 1, 'b']), 1);
    dev.child.kill('SIGINT');
    assert.equal((await dev.finished).code, 0);
  });

  it('has types that need no others, and that catch mistakes', async () => {
    writeFileSync(join(project, 'consumer.ts'), TYPED_CONSUMER);
    const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2022'];
    await run(project, join(ROOT, 'node_modules/.bin/tsc'), ...flags, 'consumer.ts');
  });

  it('runs the example of docs/guide/testing-your-app.md, which then ends by itself', async () => {
    symlinkSync(join(ROOT, 'node_modules/ioredis'), join(project, 'node_modules/ioredis'));
    writeFileSync(join(project, 'example.js'), /```js\n(.*?)```/s.exec(read('docs/guide/testing-your-app.md'))[1]);
    await run(project, process.execPath, 'example.js');
  });

  it('installs the same files from a git URL in the way that the guide gives, and can be required', async () => {
    const steps = /```sh\n(.*?)```/s.exec(read('docs/guide/testing-your-app.md'))[1];
    const fromGit = await projectWith('from-git', 'sh', '-ec', steps.replace('/path/to/shardraft', source));
    const filesIn = (dir) => readdirSync(join(dir, 'node_modules/shardraft'), { recursive: true }).sort();
    assert.deepEqual(filesIn(fromGit), filesIn(project));
    assert.equal(await run(fromGit, 'node_modules/.bin/shardraft', '--version'), `${MANIFEST.version}\n`);
    const names = await run(fromGit, process.execPath, '-p', "Object.keys(require('shardraft')).join()");
    assert.equal(names, 'startCluster,startNode\n');
  });
});
