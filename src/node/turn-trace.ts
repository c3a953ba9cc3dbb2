/*
 * Most of the option `trace`. After each turn, every topic that is on describes its part of the node in a few lines, and
 * the lines that the last turn did not have are logged. So the parts themselves know nothing of it, and pay nothing.
 */

import type { TraceTopic } from '../../config/value-types.js';
import type { LocalGroup } from '../group/local-group.js';
import { moveStatuses } from '../handlers/moves/slot-moves.js';
import { Tracer } from '../net/tracing.js';
import type { NodeParts } from './parts.js';

type Parts = Pick<NodeParts, 'env' | 'lifecycle' | 'stats' | 'clients'>;

function members({ replica: { core, peers } }: LocalGroup): string[] {
  return core.log.membership.members.map(({ id, address, voting }) => {
    const link = id === core.id ? 'this node' : peers.isConnected(id) ? 'connected' : 'disconnected';
    const mode = core.leader?.progressOf(id)?.mode;
    return `node ${id} at ${address}: ${link}, ${voting ? 'voting' : 'not voting'}${mode ? `, mode ${mode}` : ''}`;
  });
}

function role({ replica: { core } }: LocalGroup): string[] {
  return [`${core.roleName} term=${core.term} votedFor=${core.votedFor} leader=${core.leaderId}`];
}

function logPositions({ replica: { core, raft } }: LocalGroup): string[] {
  const { baseIndex, lastIndex, durableIndex, syncedIndex, commitIndex } = core.log;
  return [
    `base=${baseIndex} last=${lastIndex} written=${durableIndex} synced=${syncedIndex} committed=${commitIndex} applied=${raft.applier.index}`,
  ];
}

function requests({ replica }: LocalGroup, { stats, clients }: Parts): string[] {
  return [
    `commands=${stats.commandsProcessed} waitingClients=${clients.runnable.size} heldBatches=${replica.batcher.gate.heldTickets}`,
  ];
}

function moves(group: LocalGroup): string[] {
  const whole = moveStatuses(group).map(
    ({ operation, name, peerId, state, keys, bytes }) =>
      `${operation.toLowerCase()} ${name} with shardgroup ${peerId}: ${state}, keys=${keys} bytes=${bytes}`,
  );
  const keyByKey = [...group.replica.state.moves.open.values()].map(
    ({ slot, state, peerId }) => `slot ${slot} with shardgroup ${peerId}: ${state}`,
  );
  return [...whole, ...keyByKey];
}

const TOPICS: readonly [TraceTopic, (group: LocalGroup, parts: Parts) => string[]][] = [
  ['node', members],
  ['raftlib', role],
  ['raftlog', logPositions],
  ['generic', requests],
  ['migration', moves],
];

export class TurnTrace {
  private readonly topics;

  constructor(private readonly parts: Parts) {
    const { settings, logger } = parts.env;
    this.topics = TOPICS.map(([topic, describe]) => ({
      tracer: new Tracer(topic, settings, logger),
      describe,
      lines: new Set<string>(),
    }));
  }

  afterTurn(): void {
    const { env, lifecycle } = this.parts;
    if (env.settings.trace.length === 0 || !lifecycle.group) return;
    for (const topic of this.topics) {
      const lines = topic.tracer.isOn ? topic.describe(lifecycle.group, this.parts) : [];
      for (const line of lines) if (!topic.lines.has(line)) topic.tracer.log(line);
      topic.lines = new Set(lines);
    }
  }
}
