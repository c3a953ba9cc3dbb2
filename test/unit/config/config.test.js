import assert from 'node:assert/strict';
import { Config, ConfigError } from '#config/config.js';

const failed = (name, reason) => `CONFIG SET failed (possibly related to argument '${name}') - ${reason}`;
const shown = (config, name) => config.get((candidate) => candidate === name)[0]?.[1];

describe('Config', () => {
  it('has a heartbeat grace by itself only while the timeouts are left alone', () => {
    const graceMs = (options) => Config.from(options).values.heartbeatGraceMs;
    assert.equal(graceMs({}), 300);
    assert.equal(graceMs({ 'request-timeout': '200', 'heartbeat-grace': 'AUTO' }), 300);
    assert.equal(graceMs({ 'election-timeout': '1000' }), 0);
    assert.equal(graceMs({ 'request-timeout': '500' }), 0);
    assert.equal(graceMs({ 'heartbeat-grace': '400', 'election-timeout': '5000' }), 400);
    const config = Config.from({});
    assert.throws(() => config.set([['election-timeout', '100']]), ConfigError);
    assert.equal(config.values.heartbeatGraceMs, 300);
    config.set([['election-timeout', '1000']]);
    assert.deepEqual([config.values.heartbeatGraceMs, shown(config, 'heartbeat-grace')], [0, 'auto']);
  });

  it('is safe by default: loopback, synced writes, confirmed reads', () => {
    const { bind, logFsync, quorumReads, electionTimeoutMs, logMaxFileSizeBytes } = Config.from({}).values;
    assert.deepEqual([bind, logFsync, quorumReads], [['127.0.0.1'], true, 'yes']);
    assert.deepEqual([electionTimeoutMs, logMaxFileSizeBytes], [1000, 128 * 2 ** 20]);
  });

  for (const [name, text, field, expected] of [
    ['maxmemory', '2k', 'maxmemory', 2000],
    ['maxmemory', '2KB', 'maxmemory', 2048],
    ['maxmemory', '5gb', 'maxmemory', 5 * 2 ** 30],
    ['maxmemory-clients', '64MB', 'maxmemoryClients', { amount: 2 ** 26, isPercent: false }],
    ['maxmemory-clients', '10%', 'maxmemoryClients', { amount: 10, isPercent: true }],
    ['maxmemory-clients', 'Auto', 'maxmemoryClients', 'auto'],
    ['RAFT.Log-Fsync', 'NO', 'logFsync', false],
    ['raft.loglevel', 'Debug', 'loglevel', 'debug'],
    ['bind', '127.0.0.1 localhost 127.0.0.1', 'bind', ['127.0.0.1', 'localhost']],
    ['bind', '-127.0.0.1 -127.0.0.77', 'bind', ['127.0.0.1']],
    ['slot-config', '', 'slotConfig', []],
    [
      'slot-config',
      '200, 0:99,100',
      'slotConfig',
      [
        { start: 0, end: 100 },
        { start: 200, end: 200 },
      ],
    ],
  ]) {
    it(`reads ${name} '${text}'`, () => assert.deepEqual(Config.from({ [name]: text }).values[field], expected));
  }

  for (const [name, texts] of Object.entries({
    port: ['0', '65536', '1e3', '0x10', '010', '5001.0', ''],
    maxmemory: ['-1', '1.5gb', '1tb', '99999999999gb'],
    'maxmemory-clients': ['-1', '-1%', '101%', '1.5%', '%', '10mb%', '99999999999gb', ''],
    'slot-config': ['0:16384', '9:1', '1,,2', '1:2:3'],
    addr: ['localhost', 'localhost:0', '[::]:5001'],
    bind: ['', '127.0.0.1:5001', '127.0.0.256'],
    dir: ['', 'a\0b'],
  })) {
    it(`refuses a bad ${name}`, () => {
      for (const text of texts) assert.throws(() => Config.from({ [name]: text }), ConfigError, text);
    });
  }

  it('needs addr when the first bind address is a wildcard', () => {
    for (const bind of ['*', '::', '::*']) assert.throws(() => Config.from({ bind }), /wildcard, so set raft\.addr/);
    assert.equal(Config.from({ bind: '*', addr: 'localhost:5001' }).values.addr, 'localhost:5001');
  });

  describe('get', () => {
    it('finds both spellings, and lists an option once', () => {
      const config = Config.from({ 'election-timeout': '1500' });
      assert.equal(shown(config, 'raft.election-timeout'), '1500');
      assert.equal(shown(config, 'election-timeout'), '1500');
      assert.deepEqual(
        config.get((name) => name.endsWith('election-timeout')),
        [['raft.election-timeout', '1500']],
      );
    });

    it('answers what Redis tools ask', () => {
      const values = ['save', 'appendonly', 'cluster-enabled', 'databases'].map((name) => shown(Config.from({}), name));
      assert.deepEqual(values, ['', 'yes', 'yes', '16']);
    });

    it('shows every value in a form that reads back', () => {
      const all = Config.from({ 'slot-config': '1,5:9', maxmemory: '3mb' }).get(() => true);
      assert.deepEqual(
        Config.from(Object.fromEntries(all)).get(() => true),
        all,
      );
    });
  });

  describe('set', () => {
    it('changes the one settings object, then tells listeners', () => {
      const config = Config.from({});
      const { values } = config;
      const seen = [];
      config.onChange(() => seen.push([values.electionTimeoutMs, values.requestTimeoutMs]));
      config.set([
        ['election-timeout', '100'],
        ['raft.request-timeout', '20'],
      ]);
      assert.deepEqual(seen, [[100, 20]]);
    });

    it('keeps the output limits of other client classes, and of other nodes', () => {
      const config = Config.from({});
      config.set([['client-output-buffer-limit', 'normal 2kb 1kb 5']]);
      const others = 'slave 268435456 67108864 60 pubsub 33554432 8388608 60';
      assert.equal(shown(config, 'client-output-buffer-limit'), `normal 2048 1024 5 ${others}`);
      assert.equal(shown(Config.from({}), 'client-output-buffer-limit'), `normal 0 0 0 ${others}`);
    });

    for (const [name, text, reason] of [
      ['port', '1', "can't set immutable config"],
      ['dir', 'elsewhere', "can't set immutable config"],
      ['MAXCLIENTS', '8', 'duplicate parameter'],
      ['timeout', 'x', "argument couldn't be parsed into an integer"],
      ['timeout', '-1', 'argument must be between 0 and 2147483647 inclusive'],
      ['maxmemory', 'x', 'argument must be a memory value'],
      ['maxmemory-clients', 'x', 'argument must be a memory or percent value'],
      ['maxmemory-clients', '101%', 'percentage argument must be less or equal to 100'],
      ['log-fsync', 'x', "argument must be 'yes' or 'no'"],
      ['loglevel', 'x', 'argument(s) must be one of the following: debug, verbose, notice, warning, nothing'],
      ['client-output-buffer-limit', 'normal 1', 'Wrong number of arguments in buffer limit configuration.'],
      ['election-timeout', '200', 'raft.request-timeout (200) must be below raft.election-timeout (200)'],
      ['aclfile', 'users.acl', "not supported: users are kept in the shardgroup's log; use ACL SETUSER"],
    ]) {
      it(`refuses ${name} '${text}', and changes nothing`, () => {
        const config = Config.from({});
        config.onChange(() => assert.fail('a listener was called'));
        assert.throws(
          () =>
            config.set([
              ['maxclients', '7'],
              [name, text],
            ]),
          { name: 'ConfigError', message: failed(name, reason) },
        );
        assert.deepEqual(config.values, Config.from({}).values);
      });
    }

    it('quotes an unknown name on one line', () => {
      for (const [name, quoted] of [
        ['__proto__', '__proto__'],
        ['a\r\nb', 'a\\x0d\\x0ab'],
      ]) {
        const message = `Unknown option or number of arguments for CONFIG SET - '${quoted}'`;
        assert.throws(() => Config.from({}).set([[name, '1']]), { message });
      }
    });
  });
});
