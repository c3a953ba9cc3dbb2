const BATCH = 'src/pubsub/batch-messages.js';
const COMMITTED = 'src/pubsub/committed-messages.js';

export const BUGS = {
  'messages-are-not-logged': [{ file: BATCH, find: 'logMetadata(effects, change, list);', replace: ';' }],
  'new-leader-sends-no-backlog': [
    {
      file: COMMITTED,
      find: 'this.broadcaster.keep(',
      replace: 'this.replica.state.isReplaying || this.broadcaster.keep(',
    },
  ],
  'repeated-messages-are-delivered': [{ file: COMMITTED, find: '!isAfter(parcel, last)', replace: 'false' }],
  'messages-leave-before-their-commit': [{ file: COMMITTED, find: 'core.log.fateOf(ticket)', replace: "'committed'" }],
  'subscribers-of-a-dead-node-are-counted': [
    { file: 'src/pubsub/census-peer.js', find: 'this.tally && this.tally !== link.tally', replace: 'false' },
    { file: 'src/pubsub/census.js', find: 'table.ownerOf(claim).isCounted', replace: 'true' },
  ],
};
