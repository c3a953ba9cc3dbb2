import type { Leader } from '../../../raft/core/leader.js';
import type { Ledger } from '../../../shardgroups/moves/records.js';
import { joinRanges, rangesOf, withoutRanges } from '../../../shardgroups/slots.js';
import { describeUser } from '../../acl/rules.js';
import { OPEN_DEFAULT } from '../../acl/users.js';
import type { SnapshotCursor } from '../../keyspace/keyspace.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { CommandError } from '../../protocol/errors.js';
import type { Replica } from '../../replication/replica.js';
import type { Cut, Fence } from './cut.js';
import type { Piece } from './pieces.js';

/*
 * The server's side of `shardraft cluster backup`. A reader has the group *hold* (take no slot or key from another),
 * opens a copy of it at one log position, releases the hold, and reads the copy in pieces while clients go on writing.
 * Nothing of this is replicated: a backup belongs to one connection, and a hold ends with its leader or its timeout.
 */

export const BACKUP_HOLD = 'a backup is starting';

const MAX_BACKUPS = 4;
/** A fenced slot stays unserved for as long as its target holds. */
const HOLD_ELECTION_TIMEOUTS = 3;
const READER_ELECTION_TIMEOUTS = 60;
/** Old values that writes have displaced, and that the reader has yet to fetch. */
const MAX_BACKLOG_BYTES = 256 * 1024 * 1024;
const CHUNK_BYTES = 256 * 1024;

/** The connection that a backup belongs to. */
export interface Reader {
  readonly isClosing: boolean;
}

interface Backup {
  readonly leader: Leader;
  readonly ledgers: readonly Ledger[];
  /** Undefined once it is released. */
  holdsUntilMs: number | undefined;
  heardAtMs: number;
  /** Last first. */
  catalog: Piece[];
  cursor?: SnapshotCursor;
  /** The gate has confirmed that all that the cursor shows is committed. */
  isCommitted: boolean;
}

/** The backups that are being read from this node. cut.ts says why each takes these steps. */
export class Backups {
  private readonly running = new Map<Reader, Backup>();
  private readonly endings = new WeakMap<Reader, string>();

  constructor(
    private readonly replica: Replica,
    private readonly env: NodeEnvironment,
  ) {}

  /** While this is so, the group takes no slot and no key from another. */
  get isHolding(): boolean {
    return [...this.running.values()].some((backup) => this.holds(backup));
  }

  hold(reader: Reader): Promise<void> {
    return this.replica.batcher.asLeader((leader) => {
      this.end(reader, 'it was started again');
      if (this.running.size >= MAX_BACKUPS)
        throw new CommandError(`ERR A node serves ${MAX_BACKUPS} backups at a time at most`);
      const heardAtMs = this.env.clock.monotonicMs();
      const holdsUntilMs = heardAtMs + HOLD_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs;
      const ledgers = [...this.replica.state.moves.ledgers.values()];
      this.running.set(reader, { leader, ledgers, holdsUntilMs, heardAtMs, catalog: [], isCommitted: false });
    });
  }

  async open(reader: Reader): Promise<Cut> {
    const { backup, cut } = await this.replica.batcher.asLeader((leader) => {
      const backup = this.heldBy(reader, leader);
      if (backup.cursor) throw new CommandError('ERR The backup is open already');
      const { keyspace, catalog, users } = this.replica.state;
      const cut = this.cutOf(backup);
      const scripts = catalog.scripts.all.filter(({ isLoaded }) => isLoaded);
      backup.cursor = keyspace.openCursor([...cut.owned, ...cut.importing]);
      backup.catalog = [
        ...[...catalog.libraries.values()].map(({ code }): Piece => ({ kind: 'library', bytes: code })),
        ...scripts.map(({ source }): Piece => ({ kind: 'script', bytes: source })),
        ...users.all
          .filter((user) => user !== OPEN_DEFAULT)
          .map((user): Piece => ({ kind: 'user', bytes: Buffer.from(describeUser(user), 'latin1') })),
      ].reverse();
      return { backup, cut };
    });
    backup.isCommitted = true;
    return cut;
  }

  /** Succeeds only if the hold was never broken. The gate confirms that no other leader can have taken anything. */
  release(reader: Reader): Promise<void> {
    return this.replica.batcher.asLeader((leader) => {
      this.heldBy(reader, leader).holdsUntilMs = undefined;
    });
  }

  /** Undefined at the end. What is committed stays true, so this needs no leader. */
  read(reader: Reader): Piece | undefined {
    const backup = this.backupOf(reader);
    if (!backup.isCommitted) throw new CommandError('ERR The backup is not open');
    const piece = backup.catalog.pop();
    if (piece) return piece;
    const bytes = backup.cursor!.next(CHUNK_BYTES);
    if (!bytes) this.end(reader, 'it was read to its end');
    return bytes && { kind: 'keys', bytes };
  }

  /** Called in every turn. */
  dropAbandoned(): void {
    if (this.running.size === 0) return;
    const timeoutMs = READER_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs;
    for (const [reader, { heardAtMs, cursor }] of this.running) {
      if (reader.isClosing) this.end(reader, 'its connection closed');
      else if (this.env.clock.monotonicMs() - heardAtMs > timeoutMs)
        this.end(reader, `nothing was read for ${timeoutMs} ms`);
      else if (cursor && cursor.backlogBytes > MAX_BACKLOG_BYTES)
        this.end(reader, `writes got over ${MAX_BACKLOG_BYTES} bytes ahead of it`);
    }
  }

  fences(): Fence[] {
    const fenced = [...this.replica.state.moves.outgoing.values()].filter(({ isFenced }) => isFenced);
    return fenced.map(({ targetId, attempt, ranges }) => ({ targetId, attempt, ranges }));
  }

  private cutOf({ ledgers }: Backup): Cut {
    const { state, identity, raft } = this.replica;
    const { keyspace, moves, topology } = state;
    const owned = joinRanges(topology.ownClaims);
    const open = [...moves.open.values()].filter(({ state }) => state === 'importing');
    const importing = withoutRanges(rangesOf(open.map(({ slot }) => slot)), owned);
    const keys = keyspace.countInRanges([...owned, ...importing]);
    return {
      groupId: identity.groupId,
      index: raft.applier.index,
      term: raft.applier.term,
      atMs: Math.floor(this.env.clock.wallMs()),
      dataLevel: state.dataLevel,
      keys,
      strayKeys: keyspace.size - keys,
      owned,
      importing,
      fences: this.fences(),
      transfers: [...moves.transfers.values()],
      ledgers,
      linkedIds: [...topology.linked.keys()],
      linkedSlots: joinRanges([...topology.linked.values()].flatMap(({ claims }) => claims)),
    };
  }

  private holds({ holdsUntilMs }: Backup): boolean {
    return holdsUntilMs !== undefined && this.env.clock.monotonicMs() < holdsUntilMs;
  }

  private heldBy(reader: Reader, leader: Leader): Backup {
    const backup = this.backupOf(reader);
    if (backup.leader === leader && this.holds(backup)) return backup;
    this.end(reader, backup.leader === leader ? 'its hold ran out' : 'the leader changed');
    return this.backupOf(reader);
  }

  private backupOf(reader: Reader): Backup {
    const backup = this.running.get(reader);
    if (!backup) {
      const ending = this.endings.get(reader);
      throw new CommandError(ending ? `TRYAGAIN The backup is over: ${ending}` : 'ERR This connection has no backup');
    }
    backup.heardAtMs = this.env.clock.monotonicMs();
    return backup;
  }

  private end(reader: Reader, why: string): void {
    this.running.get(reader)?.cursor?.close();
    if (this.running.delete(reader)) this.endings.set(reader, why);
  }
}
