import assert from 'node:assert/strict';
import { SharedMessages } from '#src/pubsub/shared-messages.js';

describe('a shared message', () => {
  it('counts in full for the last subscriber that has not been sent it', () => {
    const subscribers = Array.from({ length: 4 }, () => new SharedMessages());
    for (const message of [{ holderCount: 4 }, { holderCount: 4 }])
      for (const subscriber of subscribers) subscriber.add(message, 8000);
    const [slow, ...quick] = subscribers;
    const othersAfter = (unsentBytes) => {
      for (const subscriber of quick) subscriber.keepWithin(unsentBytes);
      slow.review();
      return slow.othersBytes;
    };
    assert.deepEqual([8001, 8000, 0].map(othersAfter), [12_000, 6000, 0]);
  });
});
