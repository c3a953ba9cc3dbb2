import { COPYING, FENCED, MIGRATING } from '../../../shardgroups/moves/move-state.js';
import { leavesDatabase } from '../../commands/data/keys.js';
import { acceptsArgumentCount, type DataCommand } from '../../commands/definition.js';
import { CROSS_SLOT, commandSlot, keysOf, NO_KEYS } from '../../commands/key-positions.js';
import { hasTrait } from '../../commands/traits.js';
import { standaloneRefusal } from '../../dispatch/admit/standalone-refusals.js';
import type { Command, RoutedCall } from '../../dispatch/command.js';
import type { Router } from '../../dispatch/router.js';
import { FIRST_KEY, type Invocation } from '../../lua/interpreter.js';
import type { ScriptHost } from '../../lua/redis-api.js';
import type { ScriptFlag } from '../../lua/shebang.js';
import { ScriptAbort } from '../../lua/vm/instance.js';
import type { Argv } from '../../protocol/argv.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { CommandError } from '../../protocol/errors.js';
import { ReplyWriter } from '../../protocol/reply-writer.js';
import { tokenUse } from '../connection/token-use.js';

const MAX_EFFECT_BYTES = 2 ** 30;
const NOT_ALLOWED = 'ERR This Redis command is not allowed from script';
const DENIED = {
  command: 'run this command or subcommand',
  key: 'access at least one of the keys mentioned in the command arguments',
  channel: 'publish to the channel mentioned in the command',
};
const NOT_LOCAL = 'ERR Script attempted to access a non local key in a cluster node';
const OTHER_SLOT = 'ERR Script attempted to access keys that do not hash to the same slot';

/** Replies of the commands that scripts call. Scripts do not nest, so one writer serves all. */
const innerReplies = new ReplyWriter();

export type ScriptParts = { router: Pick<Router, 'misplacement'> };

interface RunTerms {
  readonly name: string;
  readonly keyCount: number;
  /** Undefined for a script without a shebang. */
  readonly flags: readonly ScriptFlag[] | undefined;
  /** It came by one of the `_RO` commands. */
  readonly isReadOnlyCall: boolean;
}

/** One run of a script or a function: what it may do, and the undoing of its writes if it is stopped. */
export class ScriptRun implements ScriptHost {
  protocol: 2 | 3 = 2;
  private slot: number;
  /** The caller's. A `SELECT` in the script holds only until the script ends. */
  private readonly database: number;
  private readonly isReadOnly: boolean;
  /** The error for a first write that needs memory. */
  private oom: string | undefined;
  /** Messages are published only once the script is known to have finished. */
  private readonly actionsBefore: number;
  /** One of its commands that write or publish has succeeded. */
  private hasActed = false;

  constructor(
    private readonly outer: RoutedCall<ScriptParts>,
    private readonly terms: RunTerms,
  ) {
    const { flags, isReadOnlyCall } = terms;
    const { argv, replica, slot, client } = outer;
    if (flags?.includes('no-cluster') && (!client.speaksForStandalone || outer.parts.router.misplacement(CROSS_SLOT)))
      throw new CommandError("ERR Can not run script on cluster, 'no-cluster' flag is set.");
    if (flags && isReadOnlyCall && !flags.includes('no-writes'))
      throw new CommandError('ERR Can not execute a script with write flag using *_ro command.');
    this.slot = slot;
    this.database = client.session.database;
    this.isReadOnly = isReadOnlyCall || flags?.includes('no-writes') === true;
    if (!this.isReadOnly && !flags?.includes('allow-oom'))
      this.oom = replica.batcher.makeRoom(argv.requestEnd - argv.requestStart);
    if (this.oom && flags)
      throw new CommandError(
        "OOM allow-oom flag is not set on the script, can not run it when used memory > 'maxmemory'",
      );
    this.actionsBefore = client.outbox.actionCount;
  }

  perform(run: (invocation: Invocation) => void): void {
    const { argv, reply, replica, client } = this.outer;
    const { name, keyCount } = this.terms;
    const start = reply.length;
    let isStopped = false;
    replica.batcher.beginUndoable();
    try {
      run({ name, argv, keyCount, host: this, reply });
    } catch (error) {
      if (!(error instanceof ScriptAbort)) throw error;
      this.outer.node.env.noteRarePath('script stopped and taken back');
      isStopped = true;
      client.outbox.dropActionsFrom(this.actionsBefore);
      reply.truncate(start);
      reply.error(`${error.message}, and none of its writes was kept`);
    } finally {
      client.session.database = this.database;
      replica.batcher.endUndoable(isStopped);
      if (this.hasActed && !isStopped) tokenUse.noteEffect();
    }
  }

  call(argv: Argv): ByteWriter {
    const { group, replica, node, inner } = this.outer;
    const reply = innerReplies;
    reply.protocol = this.protocol;
    reply.truncate(0);
    group.scripts.checkTime();
    try {
      const command = this.admit(argv);
      reply.lastError = undefined;
      inner.runInner(this.outer, command, argv, reply);
      this.hasActed ||=
        reply.lastError === undefined && (command.flags.includes('write') || hasTrait(command, 'publishes'));
    } catch (error) {
      if (error instanceof ScriptAbort) throw error;
      // It must not pass for a crash of the interpreter, since the keyspace may be half written.
      if (!(error instanceof CommandError)) throw new Error('a command in a script failed', { cause: error });
      reply.error(error.message);
      inner.noteRefused(node.commands.find(argv), reply);
    }
    if (replica.batcher.isOutOfMemory) throw new ScriptAbort("OOM Script stopped at the end of the node's memory");
    if (replica.batcher.openEffectBytes > MAX_EFFECT_BYTES)
      throw new ScriptAbort(`ERR Script stopped at ${MAX_EFFECT_BYTES} bytes of writes`);
    return reply.written;
  }

  isPermitted(argv: Argv): boolean | undefined {
    const command = this.outer.node.commands.find(argv);
    return command && !this.outer.client.session.login!.rights.check(command, argv);
  }

  private admit(argv: Argv): Command {
    const command = this.resolve(argv);
    const { flags } = command;
    const writes = flags.includes('write');
    if (command.kind === 'routed' || flags.includes('noscript') || flags.includes('no_multi'))
      throw new CommandError(NOT_ALLOWED);
    if (command.kind === 'node' && (command.runInTransaction || hasTrait(command, 'sets-routing')))
      throw new CommandError(NOT_ALLOWED);
    const denial = this.outer.inner.denialOf(this.outer.client, command, argv, 'lua');
    if (denial)
      throw new CommandError(denial.error ?? `ERR The user executing the script can't ${DENIED[denial.reason]}`);
    if (this.outer.client.speaksForStandalone) this.checkForStandalone(command);
    if (this.isReadOnly && (writes || hasTrait(command, 'publishes')))
      throw new CommandError('ERR Write commands are not allowed from read-only scripts.');
    if (this.oom && flags.includes('denyoom')) throw new CommandError(this.oom);
    if (command.kind === 'data') this.checkKeys(command, argv, writes);
    // A script that has begun to write is let through, so that it is not cut off halfway.
    if (writes) this.oom = undefined;
    return command;
  }

  private checkForStandalone(command: Command): void {
    const { node, replica } = this.outer;
    const refusal = standaloneRefusal(command, node.env.settings);
    if (refusal !== undefined) throw new CommandError(refusal);
    if (command.kind === 'data' && !command.keys && replica.state.topology.linked.size > 0)
      throw new CommandError(`ERR A script cannot run ${command.name}, which would cover one shardgroup of several`);
  }

  private resolve(argv: Argv): Command {
    const command = this.outer.node.commands.find(argv);
    if (!command) throw new CommandError('ERR Unknown Redis command called from script');
    if (acceptsArgumentCount(command, argv.count)) return command;
    throw new CommandError('ERR Wrong number of args calling Redis command from script');
  }

  private checkKeys(command: DataCommand, argv: Argv, writes: boolean): void {
    const { replica, parts } = this.outer;
    const slot = commandSlot(command, argv);
    if (!command.keys && writes)
      throw new CommandError(`ERR A script cannot run ${command.name}, which changes every slot`);
    if (slot !== this.slot && slot !== NO_KEYS) {
      if (parts.router.misplacement(slot) !== undefined) throw new CommandError(NOT_LOCAL);
      const mayCross = this.terms.flags?.includes('allow-cross-slot-keys') || !parts.router.misplacement(CROSS_SLOT);
      if (this.slot === NO_KEYS) this.slot = slot;
      else if (!mayCross) throw new CommandError(OTHER_SLOT);
    }
    if (!replica.state.moves.modes || !this.meetsMove(command, argv, slot, writes)) return;
    // Only the whole of a transaction may be sent again, and its other commands have run.
    const code = this.outer.isInTransaction ? 'ERR' : 'TRYAGAIN';
    throw new ScriptAbort(`${code} Script stopped at a key whose slot is moving`);
  }

  /** The router has seen to the declared keys. Another key of a slot that moves key by key may be in either group. */
  private meetsMove(command: DataCommand, argv: Argv, slot: number, writes: boolean): boolean {
    const { group, replica, slot: declaredSlot, node, client } = this.outer;
    const { database } = client.session;
    const { moves } = replica.state;
    if (slot < 0) return replica.state.holdsAllKeys(writes);
    const mode = moves.modeOf(slot);
    if (mode === COPYING) return writes && slot !== declaredSlot && group.migrations.holdsWriters(slot);
    if (!moves.isOpen(slot)) return mode === FENCED;
    if (leavesDatabase(command, argv, database)) return true;
    const undeclared = keysOf(command, argv).filter((key) => database !== this.database || !this.isDeclared(key));
    if (writes && node.env.settings.migratingWrites === 'refuse' && mode === MIGRATING) return true;
    return (
      moves.isLocked(slot, undeclared) || undeclared.some((key) => replica.batcher.typeOf(database, key) === undefined)
    );
  }

  private isDeclared(key: Buffer): boolean {
    const { argv } = this.outer;
    for (let i = 0; i < this.terms.keyCount; i++) if (key.equals(argv.bytes(FIRST_KEY + i))) return true;
    return false;
  }
}
