import assert from 'node:assert/strict';
import { chmodSync, lstatSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { Config, ConfigError } from '#config/config.js';
import { loadConfig } from '#config/load.js';
import { fuzzOptions } from '../../support/generators/fuzz.js';
import { useSandbox } from '../../support/nodes/processes.js';

const CLEAN = 'port 5001\n# réglages\nraft.log-fsync no\ncluster-password "clé d\'or"\nmaxmemory 2mb\n';
const EXPECTED = { port: '5001', 'log-fsync': 'no', 'cluster-password': "clé d'or", maxmemory: '2097152' };

const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a BOM': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16LE with a BOM': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
  'UTF-16BE with a BOM': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'Latin-1': (text) => Buffer.from(text, 'latin1'),
};

describe('loading a configuration', () => {
  const sandbox = useSandbox();
  const path = () => join(sandbox().dir, 'node.conf');
  const load = (content, ...flags) => {
    writeFileSync(path(), content);
    return loadConfig([path(), ...flags]);
  };

  it('reads the example file as the defaults', () => {
    const { config, warnings } = loadConfig(['config/example.conf']);
    assert.deepEqual([config.values, warnings], [Config.from({}).values, []]);
  });

  it('lets flags beat the file, and a later line an earlier one', () => {
    const flags = ['--port', '3', '--bind', '127.0.0.1', '::1', '--slot-config', '', '--cluster-password=--a=b'];
    const expected = { port: '3', id: '8', bind: '127.0.0.1 ::1', 'slot-config': '', 'cluster-password': '--a=b' };
    assert.deepEqual(load('port 1\nid 7\nraft.id 8', ...flags).config.values, Config.from(expected).values);
  });

  for (const [name, encode] of Object.entries(ENCODINGS)) {
    it(`reads ${name} with any line ending`, () => {
      for (const newline of ['\n', '\r\n', '\r']) {
        const { config, warnings } = load(encode(CLEAN.replaceAll('\n', newline)));
        assert.deepEqual(config.values, Config.from(EXPECTED).values);
        const guessed = `${path()}:4: this line is not UTF-8, and was read as Latin-1`;
        assert.deepEqual(warnings, name === 'Latin-1' ? [guessed] : []);
      }
    });
  }

  it('keeps UTF-8 values when a comment has a stray byte', () => {
    const { config, warnings } = load(Buffer.concat([Buffer.from(CLEAN), Buffer.from('# \x92', 'latin1')]));
    assert.deepEqual([config.values, warnings], [Config.from(EXPECTED).values, []]);
  });

  it('reads tabs, quotes, escapes, blank lines and another letter case', () => {
    const typed = `\n\tPORT\t"5001" \n\n  Log-Fsync   'No'\ncluster-password 'clé d\\'or'\nmaxmemory\u00a0"\\x32MB"`;
    assert.deepEqual(load(typed).config.values, Config.from(EXPECTED).values);
  });

  for (const [line, message] of [
    ['port 70000', "port '70000': argument must be between 0 and 65535 inclusive (allowed: 0 to 65535)"],
    ['port', 'port needs a value (allowed: 0 to 65535)'],
    ['port 1 # one', 'port takes one value, not 3; a comment needs a line of its own (allowed: 0 to 65535)'],
    ['port=1', "put a space between 'port' and its value"],
    ['electon-timeout 5', "unknown option 'electon-timeout'; did you mean 'raft.election-timeout'?"],
    ['dir "open', 'a quote is not closed, or has no space after it'],
    ['dir “data”', 'a value starts with a curly quote; use straight quotes'],
    ['request-timeout 1000', 'raft.request-timeout (1000) must be below raft.election-timeout (1000)'],
    ['tls-port 1', 'tls-port needs tls-cert-file and tls-key-file'],
    [
      'tls-protocols TLSv1.1',
      "tls-protocols 'TLSv1.1': only TLSv1.2 and TLSv1.3 are supported (allowed: TLSv1.2, TLSv1.3 or both)",
    ],
  ]) {
    it(`names the file, the line and the fault in: ${line}`, () => {
      assert.throws(() => load(`# first\r\n\r\n${line}\r\n`), {
        name: 'ConfigError',
        message: `${path()}:3: ${message}`,
      });
    });
  }

  it('keeps passwords out of errors', () => {
    for (const line of [
      'requirepass hunter2 hunter2',
      'cluster-password hunter2 hunter2',
      'cluster-password "hunter2',
      'cluster-password=hunter2',
      'cluster-pasword:hunter2',
      '"cluster-password hunter2"',
      `cluster-password ${'hunter2'.repeat(1000)}`,
    ]) {
      assert.throws(
        () => load(line),
        (error) => error instanceof ConfigError && !error.message.includes('hunter2'),
      );
    }
  });

  it('names each RedisRaft option that has no effect once, in one warning', () => {
    const { warnings } = load('loadmodule redisraft.so\nraft.log-filename a\nfollower-proxy no', '--log-filename', 'b');
    assert.deepEqual(
      warnings.map((warning) => warning.replace(/ \(.*?\)/g, '')),
      ['these 2 options have no effect: loadmodule; log-filename'],
    );
  });

  it('refuses a file that is missing, huge or not text, and a second file', () => {
    assert.throws(() => loadConfig([path()]), /cannot read the config file .*node\.conf: ENOENT/);
    assert.throws(() => load('#'.repeat(2 ** 20 + 1)), /at most 1 MB/);
    assert.throws(() => load(Buffer.from([0xff, 0xfe, 0, 0, 0x70, 0, 0, 0])), /not text in UTF-8/);
    assert.throws(() => load('', 'other.conf'), /at most one config file/);
  });

  it('gives settings, or a ConfigError with a line for each fault, for any bytes', () => {
    const token = fc.constantFrom(
      'port',
      'bind',
      'dir',
      'slot-config',
      ' ',
      ' ',
      '\n',
      '\r',
      '"',
      "'",
      '\\',
      '\\x',
      '#',
      '1',
      ':',
      '\x1b',
    );
    const text = fc.array(fc.oneof({ weight: 5, arbitrary: token }, fc.string({ unit: 'binary', maxLength: 3 })));
    const encoded = fc
      .tuple(text, fc.constantFrom(...Object.values(ENCODINGS)))
      .map(([parts, encode]) => encode(parts.join('')));
    const property = fc.property(fc.oneof(encoded, fc.uint8Array()), (bytes) => {
      try {
        assert.ok(load(bytes).config.values.port > 0);
      } catch (error) {
        assert.ok(error instanceof ConfigError, error);
        for (const line of error.message.split('\n')) {
          assert.ok(line.startsWith(path()));
          assert.doesNotMatch(line, /\p{Cc}/u);
        }
      }
    });
    fc.assert(property, fuzzOptions(500));
  });

  describe('and rewriting it', () => {
    it('changes stale lines in place, adds new ones, and keeps the rest', () => {
      const { config } = load('# mine\r\nMAXMEMORY\t1mb\r\ntimeout 1\r\n\r\ndbfilename x\r\ntimeout 2', '--port', '7');
      config.set([['timeout', '9']]);
      config.rewrite();
      assert.equal(
        readFileSync(path(), 'utf8'),
        '# mine\r\nMAXMEMORY\t1mb\r\ntimeout 9\r\n\r\ndbfilename x\r\nport 7\r\n',
      );
    });

    it('keeps permissions and a symbolic link, and leaves no other file', () => {
      const link = join(sandbox().dir, 'link.conf');
      writeFileSync(path(), '');
      chmodSync(path(), 0o640);
      symlinkSync(path(), link);
      loadConfig([link, '--slot-config', '']).config.rewrite();
      assert.equal(readFileSync(path(), 'utf8'), 'raft.slot-config ""\n');
      assert.equal(statSync(path()).mode & 0o777, 0o640);
      assert.ok(lstatSync(link).isSymbolicLink());
      assert.deepEqual(readdirSync(sandbox().dir), ['link.conf', 'node.conf']);
    });

    it('writes an election-timeout that was set to its default, since that turns the grace off', () => {
      const { config } = load('');
      config.set([['election-timeout', '1000']]);
      config.rewrite();
      assert.equal(readFileSync(path(), 'utf8'), 'raft.election-timeout 1000\n');
    });

    it('says when there is no file', () => {
      assert.throws(() => Config.from({}).rewrite(), { message: 'The server is running without a config file' });
      const { config } = load('');
      rmSync(path());
      assert.throws(() => config.rewrite(), { name: 'ConfigError', message: /^Rewriting config file: .*ENOENT/ });
    });

    it('reads back any password, from a file in any encoding', () => {
      const password = fc.oneof(fc.string(), fc.string({ unit: 'binary' }), fc.string({ unit: 'binary-ascii' }));
      const property = fc.property(password, fc.constantFrom(...Object.values(ENCODINGS)), (secret, encode) => {
        const { config } = load(encode(CLEAN));
        config.set([
          ['cluster-password', secret],
          ['client-output-buffer-limit', 'pubsub 3 2 1'],
        ]);
        config.rewrite();
        assert.deepEqual(loadConfig([path()]).config.values, config.values);
      });
      fc.assert(property, fuzzOptions(100));
    });
  });
});
