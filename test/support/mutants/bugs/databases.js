// Bugs that put a key, or a write to it, into the wrong database.

export const BUGS = {
  'effects-forget-their-database': [
    { file: 'src/commands/call.js', find: 'request(this.argv, this.store.database)', replace: 'request(this.argv, 0)' },
  ],
  'move-replays-in-database-0': [
    { file: 'src/cluster/moves/slot-copy.js', find: 'request(argv, database)', replace: 'request(argv, 0)' },
  ],
  'migration-deletes-in-database-0': [
    { file: 'src/cluster/moves/key-export.js', find: 'database: transfer.database', replace: 'database: 0' },
  ],
  'proxy-forgets-the-database': [
    { file: 'src/proxy/pipeline.js', find: 'this.database = this.client.session.database;', replace: '' },
  ],
  'flushdb-empties-every-database': [
    { file: 'src/commands/data/database.js', find: 'flush(call, call.store.database)', replace: 'flush(call)' },
  ],
};
