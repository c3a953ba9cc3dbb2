import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadConfig } from '#config/load.js';
import { callOnce, freePort, useSandbox, waitFor } from '../../support/nodes/processes.js';
import { programOf, REDIS, REDIS_7_0, VALKEY } from '../../support/redis/servers.js';
import { requireServers } from '../../support/runner/requirements.js';

describe('a redis.conf', () => {
  const sandbox = useSandbox();
  const at = (name) => join(sandbox().dir, name);
  const write = (name, ...lines) => {
    mkdirSync(dirname(at(name)), { recursive: true });
    writeFileSync(at(name), lines.map((line) => `${line}\n`).join(''));
    return at(name);
  };
  const load = (...lines) => loadConfig([write('main.conf', ...lines)]);
  const faultsOf = (...lines) => {
    try {
      load(...lines);
    } catch (error) {
      return error.message.replaceAll(`${sandbox().dir}/`, '').split('\n');
    }
    return [];
  };

  for (const server of [REDIS, REDIS_7_0, VALKEY]) {
    describe(`of ${server.product} ${server.version}`, () => {
      before(function () {
        requireServers(this, server);
      });

      it('is read with every option that the server reports, and after its CONFIG REWRITE', async () => {
        const address = { host: '127.0.0.1', port: await freePort() };
        const file = write('redis.conf', `port ${address.port}`, 'bind 127.0.0.1', `dir ${sandbox().dir}`);
        sandbox().spawn(programOf(server), [file]);
        await waitFor(() => callOnce(address, ['PING']));
        const all = (await callOnce(address, ['CONFIG', 'GET', '*'])).map(String);
        const lines = all.flatMap((name, i) => (i % 2 === 0 ? `${name} "${all[i + 1]}"` : []));
        assert.ok(lines.length > 180);
        const { config, warnings } = load(...lines);
        assert.deepEqual([config.values.port, config.values.tcpBacklog, warnings.length], [address.port, 511, 1]);

        await callOnce(address, ['CONFIG', 'REWRITE']);
        assert.match(readFileSync(file, 'utf8'), /^user default on nopass/m);
        assert.equal(loadConfig([file]).config.values.requirepass, '');
        const client = sandbox().connect(address);
        await client.pipeline([
          ['CONFIG', 'SET', 'requirepass', 'hunter2'],
          ['CONFIG', 'REWRITE'],
        ]);
        assert.match(readFileSync(file, 'utf8'), /^user default on .*#/m);
        assert.equal(loadConfig([file]).config.values.requirepass, 'hunter2');
      });
    });
  }

  it('has all its bad lines reported at once, in order and without secrets', () => {
    const included = write('more.conf', 'hz 10', 'maxmemory lots');
    const lines = [
      'user bob on >hunter2',
      'dir "open',
      `include ${included}`,
      'requirepass',
      'hunter2',
      'apendonly no',
    ];
    const faults = faultsOf(...lines, 'request-timeout 5000', 'rename-command config hunter2');
    assert.deepEqual(
      faults.map((fault) => /^[^:]+:\d+/.exec(fault)[0]),
      ['main.conf:1', 'main.conf:2', 'more.conf:2', ...[4, 5, 6, 7, 8].map((line) => `main.conf:${line}`)],
    );
    assert.match(faults[5], /unknown option 'apendonly'; did you mean 'appendonly'\?/);
    assert.doesNotMatch(faults.join(), /hunter2/);
    assert.deepEqual(faultsOf(...Array(103).fill('port x')).slice(100), ['and 3 more']);
  });

  describe('with include', () => {
    it('reads the files in its place, those of a pattern in sorted order', () => {
      write('conf.d/b.conf', 'timeout 2', 'maxclients 2');
      write('conf.d/a.conf', 'timeout 1', 'maxclients 1', 'maxmemory 1');
      for (const name of ['.hidden.conf', 'c.conf.bak', 'cxconf']) write(`conf.d/${name}`, 'port x');
      for (const pattern of ['conf.d/*.conf', 'c*/[a-b].con?', 'conf.d/[!c].conf']) {
        const { values } = load(
          'maxmemory 9',
          `include ${at(pattern)}`,
          `include ${at('no/*')}`,
          'maxclients 3',
        ).config;
        assert.deepEqual([values.maxmemory, values.timeoutSeconds, values.maxclients], [1, 2, 3], pattern);
      }
    });

    it('starts a relative path at an earlier dir, takes a file twice, and works as a flag', () => {
      const path = write('data/local.conf', 'timeout 4');
      assert.equal(load(`dir ${at('data')}`, 'include local.conf', 'include l*.conf').config.values.timeoutSeconds, 4);
      assert.equal(loadConfig(['--include', path]).config.values.timeoutSeconds, 4);
    });

    it('refuses a missing file, a cycle, and too many files', () => {
      assert.match(faultsOf(`include ${at('none.conf')}`)[0], /^main.conf:1: include: cannot read .*ENOENT/);
      symlinkSync(at('main.conf'), at('link.conf'));
      write('a.conf', `include ${at('link.conf')}`);
      assert.deepEqual(faultsOf(`include ${at('a.conf')}`), ['a.conf:1: include: link.conf would include itself']);
      for (let i = 1; i <= 17; i++) write(`${i}.conf`, i === 17 ? '' : `include ${at(`${i + 1}.conf`)}`);
      assert.deepEqual(faultsOf(`include ${at('2.conf')}`), []);
      assert.match(faultsOf(`include ${at('1.conf')}`)[0], /^16.conf:1: .*16 deep/);
      assert.match(faultsOf(...Array(257).fill(`include ${at('17.conf')}`))[0], /^main.conf:257: .*256 files/);
    });
  });

  describe('that is rewritten', () => {
    const rewritten = (config, ...pairs) => {
      config.set(pairs);
      config.rewrite();
      assert.deepEqual(loadConfig([at('main.conf')]).config.values, config.values);
      return readFileSync(at('main.conf'), 'utf8').trimEnd().split('\n');
    };

    it('keeps what has no effect, copies nothing from an include, and overrides it at the end', () => {
      const include = `include ${write('more.conf', 'requirepass hunter2', 'timeout 2', 'maxclients 5')}`;
      const { config } = load('timeout 1', 'appendonly no', 'hz 10', include);
      assert.deepEqual(rewritten(config, ['timeout', '3'], ['maxclients', '10000']), [
        ...['appendonly no', 'hz 10', include],
        ...['maxclients 10000', 'timeout 3'],
      ]);
    });

    it('drops the lines that would stop the next start, and saves a command that a flag turned off', () => {
      const path = write('main.conf', 'requirepass a', 'user default on >a ~* &* +@all', 'appendfsync always');
      const { config } = loadConfig([path, '--rename-command', 'KEYS', '']);
      assert.deepEqual(rewritten(config, ['requirepass', 'b'], ['log-fsync', 'no']), [
        'requirepass b',
        'raft.log-fsync no',
        'rename-command keys ""',
      ]);
    });

    it('is left alone if the result would not give the settings', () => {
      const include = `include ${write('more.conf', 'appendfsync always')}`;
      assert.throws(() => rewritten(load(include).config, ['log-fsync', 'no']), /more.conf:1: .*no longer holds/);
      write('data/a.conf', 'requirepass hunter2');
      const path = write('main.conf', `dir ${at('data')}`, 'include *.conf');
      assert.throws(() => rewritten(loadConfig([path, '--dir', at('other')]).config), /absolute path/);
      assert.equal(readFileSync(path, 'utf8'), `dir ${at('data')}\ninclude *.conf\n`);
    });
  });
});
