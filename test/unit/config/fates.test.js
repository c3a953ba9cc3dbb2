import assert from 'node:assert/strict';
import { addressToAnnounce } from '#config/announced-address.js';
import { Config } from '#config/config.js';
import { FIXED_OPTIONS } from '#config/fixed-options.js';
import { IGNORED_OPTIONS } from '#config/ignored-options.js';
import { loadConfig } from '#config/load.js';
import { bareName, namesOf, STATEMENTS } from '#config/lookup.js';
import { OPTIONS } from '#config/options.js';
import { OTHER_NAMES } from '#config/other-names.js';
import { formatAddress } from '#shardgroups/address.js';
import { allCommands } from '#src/handlers/all-commands.js';
import { asConfigured, commandRules } from '#src/handlers/configured-commands.js';

/** Each line is a name and its words, where `""` is an empty one. */
function load(...lines) {
  const words = lines.flatMap((line) => `--${line}`.split(' ')).map((word) => (word === '""' ? '' : word));
  return loadConfig(words, commandRules(allCommands));
}
const shown = (config, name) => config.get((candidate) => candidate === name)[0]?.[1];
const withoutReasons = (warnings) => warnings.map((warning) => warning.replace(/^.*?: | \(.*?\)/g, ''));

describe("the fates of other servers' options", () => {
  it('gives no name two', () => {
    const options = [...Object.values(OPTIONS), ...FIXED_OPTIONS];
    const names = [...options.flatMap(namesOf), ...IGNORED_OPTIONS.flatMap(({ names }) => names), ...STATEMENTS];
    const twice = names.map(bareName).filter((name, i, all) => all.indexOf(name) !== i);
    assert.deepEqual(twice, [], 'an option that has come to work must leave fixed-options.ts and ignored-options.ts');
    for (const name of Object.keys(OTHER_NAMES)) assert.ok(names.includes(name), name);
  });

  it('starts on less durability than it gives, and keeps what it gives', () => {
    const { config, warnings } = load('appendonly no', 'save 900 1', 'save 300 10', 'appendfsync everysec', 'hz 10');
    assert.deepEqual(config.values, Config.from({}).values);
    assert.deepEqual(withoutReasons(warnings), ['appendonly; save; appendfsync; hz']);
    assert.deepEqual(
      ['appendonly', 'save', 'appendfsync', 'hz'].map((name) => shown(config, name)),
      ['yes', '', 'always', undefined],
    );
  });

  it('is silent about what holds anyway, or is overridden by what does', () => {
    const lines = ['appendonly yes', 'appendfsync always', 'slaveof no one', 'aclfile users.acl', 'aclfile ""'];
    assert.deepEqual(load(...lines, 'rename-command module ""').warnings, []);
    assert.deepEqual(load('replica-serve-stale-data no', 'replica-reads linearizable').warnings, []);
  });

  it('says that cluster-enabled does not turn sharding on', () => {
    assert.match(load('cluster-enabled yes').warnings[0], /needs sharding yes/);
    assert.deepEqual(load('cluster-enabled yes', 'sharding no').warnings, []);
  });

  for (const [lines, wayOut] of [
    [['aclfile users.acl'], /use ACL SETUSER/],
    [['user alice on >hunter2 ~* &* +@all'], /set-user/],
    [['user default off'], /set-user/],
    [['user default on nopass ~* &* +@all -flushall'], /set-user/],
    [['user default on nopass ~* +@all'], /set-user/],
    [['user default on >hunter2 ~* &* +@all'], /set requirepass/],
    [['requirepass other', 'user default on >hunter2 ~* &* +@all'], /set requirepass/],
    [['rename-command config hunter2'], /cannot get another name.*set-user/],
    [['rename-command flushal ""'], /no such command/],
    [['rename-command multi ""'], /the cluster itself needs/],
    [['rename-command raft.peer ""'], /the cluster itself needs/],
    [['slaveof 127.0.0.1 5001'], /add-node/],
    [['tls-auth-clients-user CN'], /AUTH/],
    [['socket-mark-id 7'], /firewall/],
    [['replica-serve-stale-data no'], /replica-reads/],
    [['appendfsync always', 'log-fsync no'], /log-fsync/],
    [['appendfsync everysec', 'log-fsync no', 'aof-commit-frequency-ms -1'], /aof-commit-frequency-ms/],
    [['ignored-commands get,set'], /ignored-commands set: .*no write may bypass the log/],
    [['ignored-commands eval'], /no write may bypass the log/],
    [['ignored-commands xgroup'], /no write may bypass the log/],
  ]) {
    it(`refuses ${lines.join(', ')}, with the way out`, () => {
      assert.throws(
        () => load(...lines),
        ({ name, message }) => name === 'ConfigError' && wayOut.test(message) && !message.includes('hunter2'),
      );
    });
  }

  it('leaves no command that can write to a follower, whatever the settings say', () => {
    const ignoredCommands = allCommands.topLevel.map(({ name }) => name);
    const left = asConfigured(allCommands.all, { ...Config.from({}).values, ignoredCommands }).filter(({ traits }) =>
      traits?.includes('reads-from-follower'),
    );
    assert.ok(left.some(({ name }) => name === 'get'));
    assert.deepEqual(
      left.filter(({ kind, flags }) => kind !== 'data' || flags.includes('write')),
      [],
    );
    assert.deepEqual(withoutReasons(load('ignored-commands GET,json.get').warnings), ['ignored-commands json.get']);
  });

  it('starts on the two lines that the stock file of Valkey has gained since 9.1', () => {
    const { warnings } = load('repl-compression no', 'repl-throttling-enabled no');
    assert.deepEqual(withoutReasons(warnings), ['repl-compression, repl-throttling-enabled']);
  });

  it("takes Valkey's names", () => {
    const { values } = load('primaryauth secret', 'commandlog-slow-execution-max-len 7').config;
    assert.deepEqual([values.clusterPassword, values.slowlogMaxLen], ['secret', 7]);
  });

  it('never lets CONFIG SET accept what it would ignore', () => {
    const config = Config.from({});
    const ignored = IGNORED_OPTIONS.flatMap(({ names }) => names).filter((name) => shown(config, name) === undefined);
    for (const pair of [...ignored.map((name) => [name, '1']), ['appendonly', 'no'], ['appendfsync', 'everysec']])
      assert.throws(() => config.set([pair]), /CONFIG SET failed .* not supported: /, pair[0]);
    for (const name of STATEMENTS) assert.throws(() => config.set([[name, 'x']]), /Unknown option/);
    config.set([
      ['appendfsync', 'everysec'],
      ['log-fsync', 'no'],
    ]);
    assert.equal(shown(config, 'appendfsync'), 'everysec');
  });

  describe('cluster-announce-*', () => {
    const TLS = ['tls-port 2', 'tls-cluster yes', 'tls-cert-file c', 'tls-key-file k', 'tls-ca-cert-file a'];
    const NAME = 'cluster-announce-hostname localhost';

    for (const [lines, address, unused] of [
      [['bind *', 'cluster-announce-ip 127.0.0.2'], '127.0.0.2:6379'],
      [['cluster-announce-port 3', 'cluster-announce-tls-port 4'], '127.0.0.1:3', 'cluster-announce-tls-port'],
      [[...TLS, 'cluster-announce-port 3'], '127.0.0.1:3'],
      [[...TLS, 'cluster-announce-port 3', 'cluster-announce-tls-port 4'], '127.0.0.1:4', 'cluster-announce-port'],
      [[NAME], '127.0.0.1:6379', 'cluster-announce-hostname'],
      [[NAME, 'cluster-preferred-endpoint-type hostname'], 'localhost:6379'],
      [[NAME, 'bind *'], 'localhost:6379'],
      [['addr 127.0.0.3:5', 'cluster-announce-ip 127.0.0.2'], '127.0.0.3:5', 'cluster-announce-ip'],
    ]) {
      it(`gives ${address} for ${lines.slice(-2).join(', ')}`, () => {
        const { config, warnings } = load(...lines);
        assert.equal(formatAddress(addressToAnnounce(config.values)), address);
        assert.deepEqual(withoutReasons(warnings), unused ? [unused] : []);
      });
    }

    it('refuses an address that nobody could use', () => {
      assert.throws(() => load('cluster-announce-ip ::'), /wildcard/);
      assert.throws(() => load('cluster-announce-ip 127.0.0.1:5'), /an IP address or a host name/);
      assert.throws(() => load('cluster-preferred-endpoint-type hostname'), /needs cluster-announce-hostname/);
      assert.throws(() => load(...TLS, 'cluster-announce-port 6379'), /is the plain one/);
    });
  });
});
