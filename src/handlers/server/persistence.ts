// Redis's commands for saving, in terms of Raft: a save is a snapshot, and the append-only file is the log.
import { type NodeCall, nodeFamily, OK } from '../../dispatch/command.js';
import { CommandError, SYNTAX_ERROR, wrongArity } from '../../protocol/errors.js';
import { LOADING } from '../../protocol/refusals.js';
import type { Replica } from '../../replication/replica.js';

const SNAPSHOT_TIMEOUT_MS = 10 * 60_000;
/** In election timeouts. */
const COMMIT_WAIT_ELECTION_TIMEOUTS = 30;
const COMMITTED = Buffer.from('+AOF file committed\r\n');

function loadedReplica({ node }: NodeCall): Replica {
  const replica = node.lifecycle.requireReplica();
  if (replica.raft.applier.isRestoring) throw new CommandError(LOADING);
  return replica;
}

/** Only committed entries go into a snapshot, so the writes that the connection sent before must be settled first. */
export async function snapshotNow({ node, client }: NodeCall, replica: Replica, cutsLog: boolean): Promise<Buffer> {
  const { compactor } = replica.raft;
  const { turns } = node.env;
  await turns.waitFor(() => client.outbox.isEmpty, SNAPSHOT_TIMEOUT_MS);
  const isDone = compactor.request(cutsLog);
  await turns.waitFor(() => isDone() || !replica.isActive, SNAPSHOT_TIMEOUT_MS);
  if (isDone()) return OK;
  throw new CommandError('TIMEOUT the snapshot is not on disk yet');
}

function inBackground(call: NodeCall, cutsLog: boolean, status: string): void {
  const { compactor } = loadedReplica(call).raft;
  call.client.outbox.onRelease(false, 0, () => compactor.request(cutsLog));
  call.reply.simple(status);
}

/** A snapshot that is under way is followed by another, which is what `SCHEDULE` asks for. */
function bgsave(call: NodeCall): void {
  const { argv } = call;
  if (argv.count > 2 || (argv.count === 2 && !argv.is(1, 'schedule'))) throw new CommandError(SYNTAX_ERROR);
  const isScheduled = argv.count === 2 && loadedReplica(call).raft.compactor.isSnapshotting;
  inBackground(call, false, `Background saving ${isScheduled ? 'scheduled' : 'started'}`);
}

async function commitLog({ env }: NodeCall['node'], replica: Replica): Promise<Buffer> {
  const { core, raft } = replica;
  const { leader, log } = core;
  const index = leader ? replica.batcher.headIndex : log.lastIndex;
  raft.syncer.hurry(index);
  const outcome = (): boolean | undefined => {
    if (!replica.isActive || (leader && core.leader !== leader)) return false;
    if (!leader) return log.syncedIndex >= Math.min(index, log.lastIndex) || undefined;
    if (log.commitIndex < index) return undefined;
    raft.syncer.ask(index, true);
    return (log.syncedIndex >= index && raft.syncer.isSyncedOnQuorum(index)) || undefined;
  };
  if (await env.turns.until(outcome, COMMIT_WAIT_ELECTION_TIMEOUTS * env.settings.electionTimeoutMs)) return COMMITTED;
  throw new CommandError(`TIMEOUT the log is not known to be synced${leader ? ' on a majority' : ''}`);
}

function commitAof({ argv, node, later }: NodeCall): void {
  if (argv.count > 2) throw wrongArity('commitaof');
  if (argv.count === 2 && argv.integer(1) !== 0) throw new CommandError('ERR DB index is out of range');
  later(commitLog(node, node.lifecycle.requireReplica()));
}

export const persistenceCommands = nodeFamily({ group: 'server', flags: ['admin', 'noscript', 'no_async_loading'] }, [
  {
    name: 'commitaof',
    traits: ['for-each-leader'],
    arity: -1,
    flags: ['admin', 'noscript', 'no_multi'],
    tips: ['request_policy:all_shards', 'response_policy:all_succeeded'],
    summary: "Syncs this node's log now. On the leader, it also has the followers sync, and waits for a majority.",
    run: commitAof,
  },
  {
    name: 'save',
    arity: 1,
    flags: ['admin', 'noscript', 'no_async_loading', 'no_multi'],
    summary: 'Takes a snapshot on this node, and answers once it is on disk. Other clients are served meanwhile.',
    run: (call) => call.later(snapshotNow(call, loadedReplica(call), false)),
  },
  { name: 'bgsave', arity: -1, summary: 'Starts a snapshot on this node.', run: bgsave },
  {
    name: 'bgrewriteaof',
    arity: 1,
    summary: "Starts a snapshot on this node, and cuts the node's log there.",
    run: (call) => inBackground(call, true, 'Background append only file rewriting started'),
  },
  {
    name: 'lastsave',
    arity: 1,
    flags: ['loading', 'stale', 'fast'],
    categories: ['admin', 'dangerous'],
    tips: ['nondeterministic_output'],
    summary: "Gives the time of this node's last snapshot, or else of its start, in seconds.",
    run: ({ node, reply }) =>
      reply.integer(Math.floor(node.lifecycle.requireReplica().raft.compactor.savedAtWallMs / 1000)),
  },
]);
