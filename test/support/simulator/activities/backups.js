/*
 * Backups during faults and moves. One that succeeds counts as a read of every object, between the start of the backup
 * and the opening of its last copy. So it must have each acknowledged write, no write that did not commit or came later,
 * whole transactions, and each key whichever group it was on its way to. Once the faults end, a backup must succeed.
 */
import assert from 'node:assert/strict';
import { FENCED } from '#shardgroups/moves/move-state.js';
import { rangeAt } from '#shardgroups/slots.js';
import { DisagreementError, nameInShare } from '#src/cluster/backups/cut.js';
import { MODELS } from '../../checking/models.js';
import { restored } from '../../nodes/data-node.js';
import { copyGroups, readerOf, StepError } from '../backup-reader.js';
import { MOVE_FAULTS } from '../move-faults.js';
import { atMode, beginMove } from '../steered-move.js';
import { ELECTION_MS } from '../world.js';

const STEP_TIMEOUT_MS = 4 * ELECTION_MS;
/** Each adds an operation to every object's history. */
const MAX_BACKUPS = 8;

/** What a restore would load. Only a key of a slot that is moving key by key may be in two files, and the owner's counts. */
function restore(copies) {
  const values = new Map();
  for (const part of ['importing', 'slots']) {
    for (const { share, items } of copies) {
      for (const { owner, bytes, isFirst } of items.filter(({ slot }) => rangeAt(share[part], slot))) {
        const key = nameInShare(owner.database, owner.key);
        if (isFirst) assert.notEqual(values.get(key)?.part, part, `a backup has the key ${key} twice`);
        if (isFirst) values.set(key, { part, chunks: [] });
        values.get(key).chunks.push(bytes);
      }
    }
  }
  return Object.assign(restored([...values.values()].flatMap(({ chunks }) => chunks)), { nowMs: 0 });
}

/** The keys of a slot that is moving key by key are in two files, and so of two instants. */
function isAtOneInstant({ model, slot }, copies) {
  return !model.hasSeveralKeys || !copies.some(({ share }) => rangeAt(share.importing, slot));
}

export function plan({ world, random, sizes }) {
  if (!random.chance(sizes.length > 1 ? 0.5 : 0.1)) return undefined;
  let backups = 0;
  let pool;
  let client;

  function recordReads(copies, invokedMs, completedMs) {
    const node = restore(copies);
    for (const object of world.workload.objects.filter((object) => isAtOneInstant(object, copies))) {
      const read = world.workload.read(object);
      const [name] = read.command;
      node.database = object.database;
      // A bare keyspace runs no transaction or script, and no one clock says whether a lease in it has ended.
      if (Array.isArray(name) || name === 'EVAL_RO' || node.read('PEXPIRETIME', object.key) > 0) continue;
      const answer = node.read(...(object.model.toWire?.(read.command) ?? read.command));
      const reply = object.model.fromWire ? object.model.fromWire(answer) : answer;
      if (object.model.isExpiringField && reply !== null) continue;
      world.workload.record({ ...read, client: 'backup', address: '', outcome: 'ok', reply, invokedMs, completedMs });
    }
  }

  /** Resolves to whether a backup was made. It may be read from a leader that has been deposed. */
  async function tryBackup(delayMsOf) {
    const leaders = world.groups.map(({ machines }) =>
      random.pick(machines.filter(({ replica }) => replica?.core.leader)),
    );
    if (leaders.includes(undefined)) return false;
    const invokedMs = world.scheduler.nowMs;
    const readers = leaders.map((leader) => readerOf(world, leader, STEP_TIMEOUT_MS));
    const delay = (step, i) => world.sleep(delayMsOf(step, world.groups[i]));
    try {
      const { copies, openedMs } = await copyGroups(world, readers, delay);
      world.note('run', `backed up ${leaders.map(({ port }, i) => `${port} at index ${copies[i].cut.index}`)}`);
      recordReads(copies, invokedMs, openedMs);
      backups++;
      if (copies.some(({ cut }) => cut.fences.length + cut.transfers.length > 0)) world.reach('backup of a hand-over');
      return true;
    } catch (error) {
      if (error instanceof StepError || error instanceof DisagreementError) return false;
      throw error;
    }
  }

  const backUp = async (delayMsOf) => backups < MAX_BACKUPS && tryBackup(delayMsOf);
  const promptly = () => random.between(0, 3);

  /** The slowest of these outlast their hold. */
  function backUpSlowly() {
    const maxDelayMs = random.pick([0.1, 0.5, 2]) * ELECTION_MS;
    return backUp(() => random.between(0, maxDelayMs));
  }

  /** The source does not hear whether the target has taken the slot, which is being written to there if it has. */
  async function backUpAtFence() {
    await client.perform([pool.next(), pool.next()]);
    const { source, target } = beginMove(world, pool.slot) ?? {};
    if (!source || !(await atMode(world, source, pool.slot, FENCED))) return;
    const hasTaken = (machine) =>
      machine === target.leader && machine.replica.state.topology.ownerOf(pool.slot) === 'ours';
    const owner = random.chance(0.8) && (await world.nextTurn(hasTaken));
    const mend = owner ? world.cut(target.machines, source.machines) : world.cut(source.machines, target.machines);
    if (owner) await client.performAt(owner.address, [pool.next(), pool.next(), pool.next()]);
    await backUp(promptly);
    mend();
  }

  /** The source opens its copy so much later than the target that a key has time to move in between. */
  async function backUpBetweenKeys(_, group) {
    const keys = world.workload.addPool(3, { log: MODELS.log });
    await client.perform(Array.from({ length: 8 }, () => keys.next()));
    const isMigrating = ({ replica }) => replica.state.moves.open.get(keys.slot)?.state === 'migrating';
    const backUpOnceOpen = async () => {
      const source = (await world.nextTurn(isMigrating))?.group;
      if (!source) return;
      await backUp((step, each) => (step === 'OPEN' && each === source ? random.between(100, 250) : 0));
      await world.nextTurn(({ replica }) => replica.state.moves.transfers.size > 0);
      await backUp(promptly);
    };
    await Promise.all([MOVE_FAULTS.moveKeyByKey(world, group, keys.slot), backUpOnceOpen()]);
  }

  return {
    faults: sizes.length > 1 ? [backUpSlowly, backUpAtFence, backUpBetweenKeys, backUpBetweenKeys] : [backUpSlowly],
    startClients() {
      pool = world.workload.addPool(2, MODELS);
      client = world.clientOf(pool, random, 'backed up', { timeoutMs: 2 * ELECTION_MS });
      return [];
    },
    check: () => world.until(() => tryBackup(promptly), 'the healed cluster cannot be backed up'),
  };
}
