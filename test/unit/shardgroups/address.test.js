import assert from 'node:assert/strict';
import { formatAddress, parseAddress } from '#shardgroups/address.js';

describe('addresses', () => {
  it('have a name, an IPv4 host, or an IPv6 host with or without brackets', () => {
    assert.deepEqual(parseAddress('localhost:1'), { host: 'localhost', port: 1 });
    assert.deepEqual(parseAddress('127.0.0.1:65535'), { host: '127.0.0.1', port: 65535 });
    assert.deepEqual(parseAddress('::1:5101'), { host: '::1', port: 5101 });
    assert.equal(formatAddress(parseAddress('[::1]:5101')), '::1:5101');
  });

  it('are refused without a host or a valid port, or with bytes that would break a reply', () => {
    const hosts = ['', 'local host', 'localhost\r\n', 'a,b', 'a@b', '[::1', 'x'.repeat(254)].map((host) => `${host}:1`);
    const ports = ['', '0', '65536', '-1', '1x', '1\n'].map((port) => `localhost:${port}`);
    for (const text of ['localhost', ...hosts, ...ports]) assert.equal(parseAddress(text), undefined, text);
  });
});
