// What the tools send to a node: `RAFT.BACKUP` to read a group's data at one instant, and `RAFT.LOAD` to restore or
// import.
import { pack } from '../../../raft/codec/codec.js';
import { STABLE } from '../../../shardgroups/moves/move-state.js';
import { joinRanges, slotsIn } from '../../../shardgroups/slots.js';
import type { Backups, Reader } from '../../cluster/backups/backups.js';
import type { Loads } from '../../cluster/backups/loads.js';
import { NO_KEYS } from '../../commands/key-positions.js';
import {
  type Command,
  type NodeCall,
  nodeFamily,
  OK,
  type RoutedCall,
  type RoutedCommand,
  rendered,
} from '../../dispatch/command.js';
import type { Router } from '../../dispatch/router.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import { NotLeaderError } from '../../protocol/refusals.js';
import { ADMINISTRATION, READS_ON_LEADER, WRITES_ON_LEADER } from '../administration.js';
import { boundedAt } from '../arguments.js';

type Parts = { router: Router };

const NAME = /^[\w-]{1,64}$/;

function step(work: (backups: Backups, reader: Reader) => Promise<Buffer>): (call: NodeCall) => void {
  return ({ node, client, later }) => later(work(node.lifecycle.requireGroup().backups, client));
}

/** Not routed as a command without keys, since no fence may hold it up. */
function leader({ node, parts, later }: NodeCall<Parts>): void {
  const { replica, backups } = node.lifecycle.requireGroup();
  const answer = replica.batcher.asLeader(() => rendered((reply) => reply.bulk(pack(backups.fences()))));
  later(
    answer.catch((error) => {
      throw error instanceof NotLeaderError ? new CommandError(parts.router.redirect(NO_KEYS)) : error;
    }),
  );
}

function read({ node, client, reply }: NodeCall): void {
  const piece = node.lifecycle.requireGroup().backups.read(client);
  reply.value(piece ? [piece.kind, piece.bytes] : []);
}

function nameAt(argv: Argv, position: number): string {
  const name = argv.excerpt(position, 65);
  if (!NAME.test(name)) throw new CommandError('ERR A name is 1 to 64 letters, digits, dashes and underscores');
  return name;
}

function status({ node, group: { loads }, replica: { identity, state }, reply }: RoutedCall): void {
  const slots = joinRanges(state.topology.ownClaims);
  const isMoving = [...slotsIn(slots)].some((slot) => state.moves.modeOf(slot) !== STABLE);
  const libraries = [...state.catalog.libraries.values()].map(({ name, code }) => ({ name, code }));
  const keys = state.keyspace.countInRanges(slots);
  const { featureLevel } = state;
  const { databases } = node.env.settings;
  const job = loads.job ?? '';
  reply.bulk(pack({ groupId: identity.groupId, featureLevel, databases, keys, slots, isMoving, job, libraries }));
}

type LoadStep = (loads: Loads, argv: Argv) => void;

function loading(name: string, arity: number, summary: string, work: LoadStep): RoutedCommand {
  const run = ({ group, argv, reply }: RoutedCall): void => {
    work(group.loads, argv);
    reply.ok();
  };
  return { ...WRITES_ON_LEADER, name: `raft.load|${name}`, arity, needsEveryKey: 'write', summary, run };
}

export const backupCommands: readonly Command<Parts>[] = [
  ...nodeFamily<Parts>({ ...ADMINISTRATION, needsEveryKey: 'read' }, [
    {
      name: 'raft.backup|leader',
      arity: 2,
      summary: "Lists the group's fenced slots on the leader, and redirects elsewhere.",
      run: leader,
    },
    {
      name: 'raft.backup|hold',
      arity: 2,
      summary: 'Begins a backup on this connection, and has the leader take no slot or key from other groups.',
      run: step((backups, reader) => backups.hold(reader).then(() => OK)),
    },
    {
      name: 'raft.backup|open',
      arity: 2,
      summary: "Fixes the instant that the backup shows, and describes the group's slots and moves at it.",
      run: step((backups, reader) => backups.open(reader).then((cut) => rendered((reply) => reply.bulk(pack(cut))))),
    },
    {
      name: 'raft.backup|release',
      arity: 2,
      summary: "Ends the backup's hold, and fails if it was broken.",
      run: step((backups, reader) => backups.release(reader).then(() => OK)),
    },
    { name: 'raft.backup|read', arity: 2, summary: "Gives the backup's next piece, or none at its end.", run: read },
  ]),
  {
    ...READS_ON_LEADER,
    name: 'raft.load|status',
    arity: 2,
    needsEveryKey: 'write',
    summary: 'Tells a restore or an import what the group holds.',
    run: status,
  },
  loading('begin', 3, 'Notes that the named restore or import is under way.', (loads, argv) =>
    loads.setJob(nameAt(argv, 2)),
  ),
  loading('end', 2, 'Notes that no restore or import is under way.', (loads) => loads.setJob(undefined)),
  loading('keys', 3, 'Stores the whole keys of a chunk, all or none.', (loads, argv) => loads.storeKeys(argv.bytes(2))),
  loading('part', 5, 'Adds a numbered part to a named value, which becomes a key with its last.', (loads, argv) =>
    loads.storePart(nameAt(argv, 2), boundedAt(argv, 3, 0, Number.MAX_SAFE_INTEGER, 'part'), argv.bytes(4)),
  ),
  loading('drop', 3, 'Forgets a named value, but not the key that it has become.', (loads, argv) =>
    loads.dropValue(nameAt(argv, 2)),
  ),
];
