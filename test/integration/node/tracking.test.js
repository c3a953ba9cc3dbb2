import assert from 'node:assert/strict';
import { Sockets } from '#src/net/socket-link.js';
import { PushConnection } from '../../support/clients/push-connection.js';
import { Random } from '../../support/generators/random.js';
import { formCluster, freePort } from '../../support/nodes/processes.js';
import { useBesideRedis } from '../../support/redis/beside-redis.js';

const KEYS = ['{t}a:1', '{t}a:2', '{t}b:1', '{t}\xff\r\n'].map((key) => Buffer.from(key, 'latin1'));
const MODES = ['', ' OPTIN', ' OPTOUT', ' BCAST', ' BCAST PREFIX {t}a: PREFIX {t}b:', ' BCAST NOLOOP'];

/** Each is the commands of one write to the socket. All of its writes change their key. */
function randomStep(random, isOneGroup) {
  const [key, other] = [random.pick(KEYS), random.pick(KEYS)];
  const reads = [
    ['GET', key],
    ['MGET', key, other],
    ['EXISTS', key],
    ['PTTL', key],
    ['LLEN', key],
  ];
  if (isOneGroup) reads.push(['DBSIZE']);
  reads.push(['EVAL', 'return redis.call("strlen", KEYS[2])', 2, key, other]);
  const writes = [
    ['SET', key, 1],
    ['INCR', key],
    ['DEL', key],
    ['GETSET', key, 2],
    ['APPEND', key, 1],
  ];
  const [read, write] = [random.pick(reads), random.pick(writes)];
  const caching = `CLIENT CACHING ${random.pick(['YES', 'NO'])}`;
  // Without ASYNC, Redis sends the flushing client its null ahead of the reply.
  if (random.chance(0.02) && isOneGroup) return ['FLUSHALL ASYNC'];
  return random.pick([
    [read],
    [read],
    [write],
    [caching, read],
    [caching, 'CLIENT GETNAME', read, ['GET', other]],
    [caching, 'MULTI', ['PTTL', key], ['GET', key], 'EXEC'],
    ['MULTI', read, write, 'EXEC'],
  ]);
}

describe('client-side caching, beside Redis', () => {
  const pair = useBesideRedis();
  const connections = [];

  function connect({ host, port }) {
    connections.push(new PushConnection({ network: new Sockets() }, `${host}:${port}`));
    return connections.at(-1);
  }

  afterEach(() => {
    for (const connection of connections.splice(0)) connection.close();
  });

  /** Redis sorts the keys of one message. */
  const shown = ({ bytes, value, isPush }) =>
    isPush && Array.isArray(value.at(-1)) ? `${bytes.slice(0, 4)}${value.slice(0, -1)} ${value.at(-1).sort()}` : bytes;

  async function play(address, protocol, mode, seed, isOneGroup = true) {
    const random = new Random(seed);
    const [reader, writer] = [connect(address), connect(address)];
    const listener = protocol === 3 ? reader : connect(address);
    await writer.send('FLUSHALL');
    const [id] = await listener.send('CLIENT ID', protocol === 3 ? 'HELLO 3' : 'SUBSCRIBE __redis__:invalidate');
    await reader.send(`CLIENT TRACKING ON${mode}${protocol === 3 ? '' : ` REDIRECT ${id}`}`);
    const all = [...new Set([writer, reader, listener])];
    for (const { frames } of all) frames.length = 0;
    for (let step = 0; step < 100; step++) {
      await random.pick([reader, reader, writer]).send(...randomStep(random, isOneGroup));
      for (const connection of all.slice(1)) await connection.send('PING');
    }
    await reader.send('CLIENT TRACKING OFF');
    return all.map(({ frames }) => frames.map(shown));
  }

  for (const protocol of [2, 3]) {
    it(`sends the same replies and invalidations in the same order, in RESP${protocol}`, async () => {
      for (const [seed, mode] of MODES.entries()) {
        const [got, expected] = await pair.askBoth((address) => play(address, protocol, mode, 10 * protocol + seed));
        assert.deepEqual(got, expected, `mode${mode}`);
        assert.ok(got.flat().some((frame) => frame.includes('invalidate {t}')));
      }
    });

    it(`takes and refuses the same options, in RESP${protocol}`, async () => {
      const on = (options) => `CLIENT TRACKING on ${options}`;
      const sessions = [
        ['CLIENT CACHING yes', 'CLIENT TRACKING maybe', on('nonsense'), on('PREFIX a'), on('BCAST PREFIX')],
        [on('REDIRECT'), on('REDIRECT x'), on('REDIRECT 0'), on('REDIRECT 999999'), 'CLIENT TRACKING off PREFIX a'],
        [on('OPTIN OPTOUT'), on('BCAST OPTIN'), on('NOLOOP'), on('BCAST'), 'CLIENT CACHING yes', 'CLIENT CACHING no'],
        [on('OPTIN'), on('OPTOUT'), 'CLIENT CACHING x', 'CLIENT CACHING no', 'CLIENT CACHING yes', 'PING'],
        [on('OPTOUT NOLOOP'), on('OPTIN'), 'CLIENT CACHING no', 'CLIENT TRACKING on', 'CLIENT TRACKING off'],
        [on('BCAST PREFIX foo PREFIX bar'), on('BCAST PREFIX fo'), on('BCAST PREFIX a'), 'CLIENT TRACKING on'],
        [on('BCAST PREFIX foobar PREFIX foo'), on('BCAST'), on('BCAST'), on('BCAST PREFIX a'), 'RESET'],
        ['CLIENT NO-TOUCH on', 'CLIENT NO-TOUCH x', 'CLIENT KILL MAXAGE x', 'CLIENT KILL MAXAGE 0'],
        ['CLIENT KILL MAXAGE 99999', ['CLIENT', 'SETINFO', 'LIB-NAME', 'a b']],
      ];
      for (const commands of sessions) {
        const asked = commands.flatMap((command) => [command, 'CLIENT TRACKINGINFO', 'CLIENT GETREDIR']);
        await pair.assertAlike([`HELLO ${protocol}`, ...asked]);
      }
    });
  }

  it('sends the same on the standalone port, for the keys of another group', async () => {
    const standalone = { host: '127.0.0.1', port: await freePort() };
    const groups = await Promise.all([
      pair.nodes().start({ sharding: 'yes', 'slot-config': '0:100', 'standalone-port': standalone.port }),
      pair.nodes().start({ sharding: 'yes', 'slot-config': '101:16383' }),
    ]);
    await formCluster(groups.map((node) => [node]));
    for (const [seed, mode] of MODES.entries()) {
      // Each group sends a null of its own for a flush, and no transaction may cover both.
      const playOn = (address) => play(address, 2 + (seed % 2), mode, seed, false);
      const [got, expected] = await Promise.all([standalone, pair.redis].map(playOn));
      assert.deepEqual(got, expected, `mode${mode}`);
      assert.ok(got.flat().some((frame) => frame.includes('invalidate {t}')));
    }
  });

  it('tells of a broken redirect, and shows the same in CLIENT INFO and INFO', async () => {
    const [got, expected] = await pair.askBoth(async (address) => {
      const [reader, listener, broadcast] = [connect(address), connect(address), connect(address)];
      const [id] = await listener.send('CLIENT ID', 'FLUSHALL');
      await broadcast.send('CLIENT TRACKING ON BCAST PREFIX x PREFIX y');
      await reader.send('HELLO 3', `CLIENT TRACKING ON REDIRECT ${id}`, 'CLIENT NO-TOUCH ON', 'MGET {t}1 {t}2');
      const [info] = await reader.send('INFO', `CLIENT KILL ID ${id}`, 'SET {t}1 1', 'WATCH {t}2');
      const lines = [...(await reader.send('CLIENT INFO')), ...(await broadcast.send('CLIENT INFO'))];
      const fields = lines.map((line) => line.replace(`redir=${id} `, 'redir=id ').trim().split(' '));
      return {
        info: info.match(/^tracking_.*$/gm),
        pushes: reader.takePushes().map(([word, which]) => [word, which === id]),
        names: fields[0].map((field) => field.split('=')[0]),
        values: fields.flat().filter((field) => /^(flags|redir|watch|tot-cmds|read-events|avg-.*)=/.test(field)),
      };
    });
    assert.deepEqual(got, expected);
    assert.deepEqual(got.pushes, [['tracking-redir-broken', true]]);
  });

  it('answers the exchange of rueidis', async () => {
    const [reader, writer] = [connect(pair.ours), connect(pair.ours)];
    await writer.send('SET cached 1');
    assert.equal((await reader.send('HELLO 3', 'CLIENT TRACKING ON OPTIN'))[1], 'OK');
    const replies = await reader.send('CLIENT CACHING YES', 'MULTI', 'PTTL cached', 'GET cached', 'EXEC', 'GET plain');
    assert.deepEqual(replies, ['OK', 'OK', 'QUEUED', 'QUEUED', [-1, '1'], null]);
    await writer.send('SET plain 1', 'SET cached 2');
    assert.deepEqual(await reader.invalidations(), [['cached']]);
  });
});
