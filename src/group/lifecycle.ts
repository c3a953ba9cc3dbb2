import type { Entry } from '../../raft/core/entry.js';
import { isServing, type NodeId } from '../../raft/core/membership.js';
import type { Directory } from '../../raft/storage/directory.js';
import { FIRST_FEATURE_LEVEL, offeredLevel } from '../../shardgroups/feature-level.js';
import { GROUP_ID_DIGITS, isGroupId } from '../../shardgroups/group-record.js';
import { joinRanges, type SlotRange } from '../../shardgroups/slots.js';
import { EffectWriter } from '../commands/effects.js';
import { newestWireVersionIn, peerRequest } from '../net/credentials.js';
import { type NodeEnvironment, randomHex } from '../net/environment.js';
import { LeaderClient, mayRetry } from '../net/leader-client.js';
import { RetryableError, retry } from '../net/retry.js';
import { WIRE_VERSION } from '../net/wire-version.js';
import { CommandError } from '../protocol/errors.js';
import { NO_CLUSTER, REMOVED } from '../protocol/refusals.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../replication/batcher.js';
import { MAX_CHOSEN_ID, randomNodeId } from '../replication/membership-changes.js';
import type { Greeting } from '../replication/peers/peers.js';
import type { Replica } from '../replication/replica.js';
import { logMetadata } from '../state/metadata-change.js';
import type { DataHooks } from '../state/replicated-state.js';
import { LocalGroup } from './local-group.js';

const JOIN_TOKEN_DIGITS = 32;

function asAdmission(value: unknown): { nodeId: NodeId; groupId: string } {
  const [nodeId, groupId] = Array.isArray(value) ? (value as unknown[]) : [];
  const isId = typeof nodeId === 'number' && nodeId >= 1 && nodeId <= MAX_CHOSEN_ID;
  if (!isId || !isGroupId(String(groupId))) throw new CommandError('ERR That server is not a shardraft node');
  return { nodeId, groupId: String(groupId) };
}

/** Whether this node belongs to a group: it founds or joins one, may be removed from it, and may be emptied again. */
export class GroupLifecycle {
  phase: 'uninitialized' | 'joining' | 'member' | 'removed' = 'uninitialized';
  group: LocalGroup | undefined;
  /** After a removal, where clients that still come here are sent. */
  forwardingAddress: string | undefined;
  private diskWork: Promise<unknown> = Promise.resolve();
  private joinClient: LeaderClient | undefined;
  private isStopped = false;
  private lastRefusal = '';
  private plannedIds: { readonly groupId: string; readonly nodeId: NodeId } | undefined;

  constructor(
    private readonly directory: Directory,
    private readonly hooks: DataHooks,
    private readonly env: NodeEnvironment,
  ) {}

  /** The error for a command that needs a group. */
  get refusal(): string {
    return this.phase === 'removed' ? REMOVED : NO_CLUSTER;
  }

  /** The ids under which this node would found a group. Tools note them down before it does. */
  get provisionalIds(): { readonly groupId: string; readonly nodeId: NodeId } {
    const { random, settings } = this.env;
    this.plannedIds ??= { groupId: randomHex(random, GROUP_ID_DIGITS), nodeId: settings.id || randomNodeId(random) };
    return this.plannedIds;
  }

  get replica(): Replica | undefined {
    return this.group?.replica;
  }

  requireReplica(): Replica {
    return this.requireGroup().replica;
  }

  requireGroup(): LocalGroup {
    if (!this.group) throw new CommandError(this.refusal);
    return this.group;
  }

  /** Logs why a peer link was refused, unless that was also the last reason. */
  noteRefusedPeer({ groupId, to }: Greeting, reason: string): void {
    const cause =
      this.phase === 'uninitialized' ? 'this node has an empty data directory, and cannot stand in for it' : reason;
    if (this.phase === 'uninitialized') this.env.noteRarePath('empty node at the address of a member');
    const line = `refused a link meant for node ${to} of shardgroup ${groupId}: ${cause}`;
    if (line !== this.lastRefusal && this.phase !== 'joining') this.env.logger.warn(line);
    this.lastRefusal = line;
  }

  /** Takes up the membership that the directory holds, if it holds one. */
  async resume(): Promise<void> {
    const { directory, env } = this;
    if (!directory.hasMember) return;
    const recovered = await directory.recover(env.settings.logMaxCacheSizeBytes);
    const { groupId, nodeId, removed } = recovered.identity;
    if (recovered.tornIndex) env.noteRarePath('unfinished write dropped from sublogs');
    if (recovered.tornIndex) env.logger.info(`dropped an unfinished write from index ${recovered.tornIndex} on`);
    const sublogCount = env.settings.aofPhysicalSublogCount;
    if (recovered.foundSublogCount !== sublogCount) {
      env.noteRarePath('log rewritten to another sublog count');
      env.logger.info(`rewrote the log from ${recovered.foundSublogCount} to ${sublogCount} sublogs`);
    }
    if (removed) {
      this.phase = 'removed';
      env.logger.warn(`this node was removed from shardgroup ${groupId}, and serves nothing`);
    } else if (!this.isStopped) {
      this.group = new LocalGroup(directory, recovered, this.hooks, env);
      this.phase = 'member';
      env.logger.info(
        `this is node ${nodeId} of shardgroup ${groupId}; its log ends at index ${recovered.log.lastIndex}`,
      );
    }
  }

  /** Resolves to the new group's id once this node can serve. */
  async found(wantedGroupId: string | undefined, slots: readonly SlotRange[]): Promise<string> {
    const { settings, random, address, turns } = this.env;
    if (!settings.voting && slots.length > 0)
      throw new CommandError("ERR A shardgroup's first node must vote, and this one has `voting no`");
    this.begin();
    if (!settings.voting)
      this.env.logger.warn('in spite of `voting no`, this node votes while it has a group to itself');
    const groupId = wantedGroupId ?? this.provisionalIds.groupId;
    const { nodeId } = this.provisionalIds;
    const founder = { id: nodeId, address, voting: true, joinToken: randomHex(random, JOIN_TOKEN_DIGITS) };
    const claims = joinRanges(slots).map((range) => ({ ...range, epoch: 0 }));
    const effects = new EffectWriter();
    logMetadata(effects, { type: 'own-claims', claims });
    const level = offeredLevel(settings);
    if (level > FIRST_FEATURE_LEVEL) logMetadata(effects, { type: 'feature-level', level });
    await this.createMember(groupId, nodeId, [
      { index: 1, term: 1, kind: 'members', membership: { members: [founder], retiredIds: [] } },
      { index: 2, term: 1, kind: 'data', data: effects.take(this.env.clock.wallMs()) },
    ]);
    if (await turns.waitFor(() => this.replica?.raft.workingLeader !== undefined, settings.joinTimeoutMs))
      return groupId;
    throw new CommandError('TIMEOUT the shardgroup is created, but does not serve yet');
  }

  async join(addresses: readonly string[]): Promise<void> {
    const { settings, turns } = this.env;
    this.begin();
    const { groupId, nodeId } = await this.askToJoin(addresses).catch((error: unknown) => {
      this.phase = 'uninitialized';
      throw error;
    });
    await this.createMember(groupId, nodeId, []);
    // A small group is then whole when the reply comes. With much data to copy, the node catches up afterwards.
    const isIn = (): boolean =>
      !!this.replica?.knowsTopology &&
      this.replica.core.log.committedMembership.members.some((member) => member.id === nodeId && isServing(member));
    await turns.waitFor(isIn, LEADER_WAIT_ELECTION_TIMEOUTS * settings.electionTimeoutMs);
  }

  /** Called at the end of a turn, when a leader that removed itself has said its last words. */
  checkRemoval(): void {
    const { group } = this;
    if (!group?.replica.wasRemoved) return;
    const { identity, survivorAddress } = group.replica;
    this.forwardingAddress = survivorAddress;
    this.group = undefined;
    this.phase = 'removed';
    this.env.noteRarePath('removed node told so');
    this.env.logger.warn(`this node was removed from shardgroup ${identity.groupId}, and stops serving`);
    this.diskWork = group.stop().then(() => this.directory.saveIdentity({ ...identity, removed: true }));
    this.diskWork.catch(this.env.fail);
  }

  /** Stops at once, and empties the directory. The caller has seen to it that no group needs `leaving` any more. */
  async erase(leaving: LocalGroup | undefined): Promise<void> {
    const { group } = this;
    if (this.phase === 'joining' || (group && group !== leaving))
      throw new CommandError('ERR This node is already joining a shardgroup');
    if (this.isStopped) throw new CommandError('ERR The node is shutting down');
    this.phase = 'joining';
    this.group = this.forwardingAddress = this.plannedIds = undefined;
    await this.onDisk(Promise.all([this.diskWork, group?.stop()]).then(() => this.directory.erase()));
    this.phase = 'uninitialized';
    this.env.logger.info('this node is empty, and in no shardgroup');
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    this.joinClient?.close();
    await this.group?.stop();
    await this.diskWork;
    await this.directory.close();
  }

  private begin(): void {
    if (this.phase === 'removed') throw new CommandError(REMOVED);
    if (this.phase === 'member') throw new CommandError('ERR Already cluster member');
    if (this.phase === 'joining') throw new CommandError('ERR This node is already joining a shardgroup');
    this.phase = 'joining';
  }

  private async createMember(groupId: string, nodeId: NodeId, entries: readonly Entry[]): Promise<void> {
    if (this.isStopped) throw new CommandError('ERR The node is shutting down');
    await this.onDisk(
      this.directory.createMember({ groupId, nodeId, removed: false }, entries).then(() => this.resume()),
    );
  }

  private async onDisk(work: Promise<void>): Promise<void> {
    this.diskWork = work;
    this.diskWork.catch(this.env.fail);
    await this.diskWork.catch(() => {
      throw new CommandError('ERR The data directory cannot be written');
    });
    this.env.turns.wake();
  }

  private async askToJoin(addresses: readonly string[]): Promise<{ nodeId: NodeId; groupId: string }> {
    const { settings, clock, random, address } = this.env;
    const joinToken = randomHex(random, JOIN_TOKEN_DIGITS);
    const args = [settings.id, address, joinToken, Number(settings.voting)];
    const client = new LeaderClient(this.env);
    this.joinClient = client;
    let wireVersion = WIRE_VERSION;
    const ask = async (): Promise<{ nodeId: NodeId; groupId: string }> => {
      const request = peerRequest('RAFT.JOIN', settings, args, wireVersion);
      const outcome = await client.call(addresses, request, settings.connectionTimeoutMs);
      if (outcome.kind === 'reply') return asAdmission(outcome.value);
      const spoken = newestWireVersionIn(outcome.message) ?? wireVersion;
      if (spoken < wireVersion) {
        wireVersion = spoken;
        return ask();
      }
      const cause = outcome.message.replace(/^ERR /, '');
      throw mayRetry(outcome) ? new RetryableError(cause) : new CommandError(`ERR Cannot join: ${cause}`);
    };
    const giveUp = (cause: string): never => {
      throw new CommandError(`ERR Could not join within join-timeout: ${cause}`);
    };
    const times = { timeoutMs: settings.joinTimeoutMs, pauseMs: () => settings.reconnectIntervalMs };
    try {
      return await retry(clock, { ...times, isWanted: () => !this.isStopped, giveUp }, ask);
    } finally {
      client.close();
    }
  }
}
