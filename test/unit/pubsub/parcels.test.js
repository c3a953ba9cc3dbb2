import assert from 'node:assert/strict';
import { MalformedError } from '#raft/codec/codec.js';
import { ByteWriter } from '#src/protocol/byte-writer.js';
import { RequestDecoder } from '#src/protocol/request-decoder.js';
import { Backlog } from '#src/pubsub/backlog.js';
import { eventKindOf } from '#src/pubsub/census.js';
import { forEachMessage, writeMessage } from '#src/pubsub/message-list.js';
import { forEachParcel, ParcelPacker } from '#src/pubsub/parcel.js';

const MESSAGES = [
  { kind: 'channel', channel: Buffer.from(''), message: Buffer.from('\r\n\0') },
  { kind: 'shard', channel: Buffer.from('s'), message: Buffer.from('') },
  { kind: 'event', channel: Buffer.from('__keyspace@0__:k'), message: Buffer.from('set') },
];

function listOf(messages) {
  const out = new ByteWriter();
  for (const message of messages) writeMessage(out, message);
  return out.take();
}

function collect(forEach, bytes) {
  const all = [];
  forEach(bytes, (each) => all.push(each));
  return all;
}

/** As the receiver gets it, under the lowest `proto-max-bulk-len`. */
function carried({ bytes, argumentCount }) {
  const decoder = new RequestDecoder({ protoMaxBulkLen: 2 ** 20 });
  decoder.push(Buffer.concat([Buffer.from(`*${argumentCount}\r\n`), bytes]));
  const argv = decoder.next();
  assert.equal(decoder.bufferedBytes, 0);
  return Buffer.concat(Array.from({ length: argv.count }, (_, i) => argv.bytes(i)));
}

describe('a parcel of messages', () => {
  const parcelOf = (list) => ({ term: 3, index: 2 ** 40, previousIndex: 7, committedAtMs: -5, list });

  it('comes back as it was, however long', () => {
    const messages = [...MESSAGES, { ...MESSAGES[0], message: Buffer.alloc(3 * 2 ** 20, 'x') }];
    const parcel = parcelOf(listOf(messages));
    const received = collect(forEachParcel, carried(new ParcelPacker().pack(parcel)));
    assert.deepEqual(received, [parcel]);
    assert.deepEqual(collect(forEachMessage, received[0].list), messages);
  });

  it('is refused if it is cut anywhere, as is a message', () => {
    const list = listOf([MESSAGES[2]]);
    const bytes = carried(new ParcelPacker().pack(parcelOf(list)));
    for (let end = 1; end < bytes.length; end++)
      assert.throws(() => collect(forEachParcel, bytes.subarray(0, end)), MalformedError);
    for (let end = 1; end < list.length; end++)
      assert.throws(() => collect(forEachMessage, list.subarray(0, end)), MalformedError);
    assert.throws(() => collect(forEachMessage, Buffer.from(list).fill(9, 0, 1)), MalformedError);
  });
});

describe('the backlog', () => {
  const kept = (committedAtMs, length = 1) => ({ bytes: Buffer.alloc(length), committedAtMs, isForAll: true });
  const timesSince = (backlog, end) => backlog.since(end).map(({ committedAtMs }) => committedAtMs);

  it('gives what a feed has not had, as far as it is recent', () => {
    const backlog = new Backlog(100);
    for (const atMs of [1, 2, 3, 4]) backlog.add(kept(atMs));
    backlog.trim(2);
    assert.deepEqual(
      [0, 2, 4].map((end) => timesSince(backlog, end)),
      [[2, 3, 4], [3, 4], []],
    );
    backlog.trim(5);
    assert.deepEqual([backlog.isEmpty, backlog.hasAnyForAll, backlog.since(0)], [true, false, []]);
  });

  it('keeps within its bytes and its count, but for the latest parcel', () => {
    const backlog = new Backlog(10_000);
    for (let atMs = 0; atMs < 9000; atMs++) backlog.add(kept(atMs));
    backlog.trim(0);
    assert.equal(backlog.since(0).length, 8192);
    backlog.add(kept(9000, 20_000));
    backlog.trim(0);
    assert.deepEqual(timesSince(backlog, 0), [9000]);
  });
});

describe('a subscription', () => {
  const kindsOf = (kind, names) => names.map((name) => eventKindOf(kind, Buffer.from(name)));

  it('counts as one to notifications if any could match it', () => {
    const patterns = [
      '*',
      '?_key*',
      '__[ks]*',
      '_\\_keyspace@0__:k',
      '__sub*',
      '__keyevent@0__:del',
      '__subkeyspace@*',
    ];
    assert.deepEqual(new Set(kindsOf('pattern', patterns)), new Set(['event-pattern']));
    assert.deepEqual(
      kindsOf('channel', ['__keyspace@0__:k', '__subkeyevent@0__:hset']),
      Array(2).fill('event-channel'),
    );
  });

  it('does not otherwise', () => {
    const others = [
      ...kindsOf('pattern', ['', '__', 'news.*', '__redis__:*', 'socket.io#/#*']),
      ...kindsOf('channel', ['*', '__ke', '__redis__:invalidate']),
      ...kindsOf('shard', ['__keyspace@0__:k']),
    ];
    assert.deepEqual(new Set(others), new Set([undefined]));
  });
});
