export const BUGS = {
  'token-not-logged': [
    {
      file: 'src/commands/once/kept-reply.js',
      find: 'effects.token(tokens.keyView, tokens.current.keyEnd, out);',
      replace: '',
    },
  ],
  'transaction-keeps-no-token': [
    { file: 'src/handlers/connection/transactions.js', find: 'transaction.token && isKept', replace: 'false' },
  ],
  'tokens-left-out-of-moves': [
    {
      file: 'src/keyspace/keyspace.js',
      find: 'new SnapshotCursor(this.storesWithTokens,',
      replace:
        'new SnapshotCursor(slots.length === 1 && slots[0].end - slots[0].start < 7000 ? this.stores : this.storesWithTokens,',
    },
  ],
  'tokens-not-handed-over': [
    {
      file: 'src/cluster/moves/slot-export.js',
      find: "await this.tell({ type: 'tokens', slot }, chunk);",
      replace: ';',
    },
  ],
  'tokens-ignored-while-keys-move': [
    { file: 'src/handlers/connection/token-use.js', find: '!state?.moves.sharesTokens(need.slot)', replace: 'true' },
  ],
  'tokens-end-by-wall-clock': [
    {
      file: 'src/replication/token-timer.js',
      find: 'const nowMs = this.state.keyspace.tokens.nowMs + passedMs;',
      replace: 'const nowMs = Math.floor(this.env.clock.wallMs());',
    },
  ],
};
