// Refusals that come as a plain `-ERR`, and that a subcommand waits out. Only their words tell them from final ones, and
// nodes of every release must be understood, so the words are as fixed as a code. A test finds each in the node's source.

export const RETRYABLE_REFUSALS = {
  /** An earlier run's request has arrived after all. */
  enter: ['Already cluster member', 'already'],
  /** A leader that was just elected has yet to hear from its followers, and a transfer may lose a race. */
  transferLeadership: ['within reach', 'did not take over'],
  removeNode: ['not a member', 'within reach'],
  /** The source may not have heard of the target's leader yet, or an earlier run's request has arrived after all. */
  startMove: [
    'Unknown node',
    'is a follower',
    'does not answer',
    'not linked',
    'already under way',
    'does not own',
    'at a time',
  ],
  /** The leader's news of the other groups may be behind. */
  forgetGroup: ['still serves', 'slots are moving'],
  addSlots: ['already busy', 'already moving'],
};
