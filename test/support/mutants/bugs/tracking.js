const COVERAGE = 'src/connection/tracking/coverage.js';
const TRACKING = 'src/connection/tracking/tracking.js';
const LINKS = 'src/connection/tracking/links';

export const BUGS = {
  'cache-outlives-its-leader': [
    { file: COVERAGE, find: 'return isNewLeader;', replace: 'return false;' },
    { file: COVERAGE, find: 'return leftMs <= 0;', replace: 'return false;' },
  ],
  'cache-outlives-its-slot': [
    {
      file: COVERAGE,
      find: 'return this.ownRevision !== ownRevision || this.sharedSlots !== sharedSlots;',
      replace: 'return false;',
    },
  ],
  'tracking-misses-a-rebuild': [
    { file: COVERAGE, find: 'this.keyspace = replica', replace: 'this.keyspace ??= replica' },
    { file: TRACKING, find: 'replica.state.keyspace === this.watched', replace: 'true' },
  ],
  'invalidation-overtakes-its-read': [
    {
      file: 'src/connection/tracking/invalidations.js',
      find: 'receiver.push(bytes);',
      replace: 'receiver.pushAhead(bytes);',
    },
  ],
  'forwarded-read-is-not-tracked': [{ file: `${LINKS}/marks.js`, find: "words.push('reads');", replace: ';' }],
  'cache-outlives-a-silent-link': [
    { file: `${LINKS}/tracking-link.js`, find: 'nowMs >= this.toldThroughMs + electionTimeoutMs', replace: 'false' },
  ],
  'link-forgets-a-reader-with-keys': [{ file: `${LINKS}/served-link.js`, find: 'readerIds.push(id);', replace: ';' }],
  'broadcast-ignores-an-unheard-group': [
    { file: `${LINKS}/remote-broadcasts.js`, find: 'return isWhole ?', replace: 'return true ?' },
  ],
  'late-subscription-keeps-the-cache': [
    { file: `${LINKS}/group-subscription.js`, find: 'if (mayHaveMissed)', replace: 'if (false)' },
  ],
};
