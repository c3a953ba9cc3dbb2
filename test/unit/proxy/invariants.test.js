import assert from 'node:assert/strict';
import { Answer, ForwardedRequest } from '#src/proxy/forwarded-request.js';
import { Pipeline } from '#src/proxy/pipeline.js';
import { ClientProxy } from '#src/proxy/proxy.js';

const OK = Buffer.from('+OK\r\n');

describe('the proxy stops the node rather than', () => {
  let sent;
  let pipeline;

  beforeEach(() => {
    sent = [];
    const upstream = { isShared: true, address: '127.0.0.1:1', send: (_, request) => sent.push(request) };
    const client = {
      session: { replies: 'on' },
      outbox: { leaveGap: () => ({}), heldBytes: 0 },
      link: { unsentBytes: 0 },
      view: { forgetRound() {} },
    };
    pipeline = new Pipeline(client, {
      env: { noteRarePath() {} },
      stats: {},
      routes: { version: 0, addressOf: () => upstream.address, noteFailure() {} },
      upstreams: { nowMs: 0, lastSequence: 0, sharedWith: () => upstream },
      onNews() {},
    });
  });

  const write = () => ForwardedRequest.of(Buffer.from('INCR k\r\n'), 1, true, undefined);

  it('send a write again whose outcome is unknown', () => {
    const request = Object.assign(write(), { refusal: 'TIMEOUT not committed yet' });
    assert.throws(() => pipeline.forward(request), /broken invariant: a write in doubt is never sent again/);
    assert.deepEqual(sent, []);
  });

  it('let a request overtake one that was refused', () => {
    pipeline.forward(write());
    pipeline.onFailure(sent[0], 'CLUSTERDOWN No raft leader');
    assert.equal(pipeline.hasRoom, false);
    assert.throws(() => pipeline.forward(write()), /broken invariant: nothing is sent while a refused request waits/);
    assert.equal(sent.length, 1);
  });

  it('take two replies for one request, or give two for one command', () => {
    pipeline.forward(write());
    pipeline.onReply(sent[0], OK, 0, OK.length);
    assert.throws(() => pipeline.onReply(sent[0], OK, 0, OK.length), /broken invariant: each request .* answered once/);
    const answer = pipeline.answers.expect(new Answer());
    pipeline.answerNow(answer, OK);
    assert.throws(() => pipeline.answerNow(answer, OK), /broken invariant: a command has one reply/);
  });

  it('forward what another proxy has sent', () => {
    assert.throws(
      () => ClientProxy.prototype.pipelineOf({ fromProxy: {} }),
      /broken invariant: .* never forwarded again/,
    );
  });
});
