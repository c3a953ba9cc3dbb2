import type { GroupRecord } from '../../shardgroups/group-record.js';
import type { Topology } from '../../shardgroups/topology.js';
import { type ProxyReach, widestProxyReach } from '../connection/port-kind.js';
import type { GroupLifecycle } from '../group/lifecycle.js';
import type { NodeEnvironment } from '../net/environment.js';
import { blamesNode, redirectionIn } from '../protocol/error-codes.js';
import type { ForwardedRequest } from './forwarded-request.js';

/** Which node is asked for a slot: what the topology says, corrected by what the nodes have answered since. */
export class Routes {
  private changes = 0;
  private topology: Topology | undefined;
  private topologyChanges = 0;
  private knownLeader: string | undefined;
  private spansGroups = false;
  /** With no leader known it is this node, which holds commands through an election. */
  private ownLeader: string;
  private readonly leaders = new Map<GroupRecord, string>();
  private readonly movedSlots = new Map<number, string>();

  constructor(
    private readonly lifecycle: GroupLifecycle,
    private readonly env: NodeEnvironment,
  ) {
    this.ownLeader = env.address;
  }

  /** While this stays the same, so does the address for each slot. */
  get version(): number {
    this.refresh();
    return this.changes;
  }

  private refresh(): void {
    const topology = this.lifecycle.replica?.state.topology;
    const spansGroups = widestProxyReach(this.env.settings) === 'cluster';
    const topologyChanges = topology?.changeCount ?? 0;
    if (topology !== this.topology || topologyChanges !== this.topologyChanges || spansGroups !== this.spansGroups) {
      this.topology = topology;
      this.topologyChanges = topologyChanges;
      this.spansGroups = spansGroups;
      this.leaders.clear();
      this.movedSlots.clear();
      this.changes++;
    }
  }

  /** The groups that commands are forwarded to. */
  get groupIds(): string[] {
    const { replica } = this.lifecycle;
    if (!replica) return [];
    this.refresh();
    return [replica.identity.groupId, ...(this.spansGroups ? replica.state.topology.linked.keys() : [])];
  }

  /** Whether `addressOf` knows the way to that group. */
  reaches(groupId: string): boolean {
    this.refresh();
    const isLinked = this.spansGroups && this.topology?.linked.has(groupId) === true;
    return isLinked || groupId === this.lifecycle.replica?.identity.groupId;
  }

  /** Called in each turn, once the core has had its messages. */
  followLeader(): void {
    const leader = this.lifecycle.replica?.otherLeaderAddress ?? this.env.address;
    if (leader === this.knownLeader) return;
    this.knownLeader = this.ownLeader = leader;
    this.changes++;
  }

  /** As of the last look at `version`. */
  addressOf(request: ForwardedRequest): string {
    const moved = this.movedSlots.size > 0 ? this.movedSlots.get(request.slot) : undefined;
    if (moved !== undefined) return moved;
    const group = this.groupOf(request);
    return group ? (this.leaders.get(group) ?? group.nodes[0]!.address) : this.ownLeader;
  }

  /** Whether the group of that node is known to have it as its leader. */
  isLeader(address: string): boolean {
    if (address === this.knownLeader) return true;
    for (const { nodes } of this.topology?.linked.values() ?? []) if (nodes[0]!.address === address) return true;
    return false;
  }

  /** A proxy for its own group alone leaves other redirects to the client. */
  mayFollow(address: string, reach: ProxyReach = widestProxyReach(this.env.settings)): boolean {
    return reach === 'cluster' || this.isOwnNode(address);
  }

  noteMoved(request: ForwardedRequest, address: string): void {
    if (this.addressOf(request) === address) return;
    const group = this.groupOf(request);
    const isInGroup = group ? group.nodes.some((node) => node.address === address) : this.isOwnNode(address);
    this.movedSlots.delete(request.slot);
    if (request.slot >= 0 && !isInGroup) this.movedSlots.set(request.slot, address);
    else if (group) this.leaders.set(group, address);
    else this.ownLeader = address;
    this.changes++;
  }

  /** For the proxy's own question to a group's leader, which got this error. */
  noteError(question: ForwardedRequest, error: string): void {
    const movedTo = redirectionIn(error)?.address;
    if (blamesNode(error)) this.noteFailure(question, question.upstream!.address);
    else if (movedTo !== undefined && this.mayFollow(movedTo)) this.noteMoved(question, movedTo);
  }

  /** The node cannot serve. Any other of its group knows better who leads. */
  noteFailure(request: ForwardedRequest, address: string): void {
    if (this.addressOf(request) !== address) return;
    this.changes++;
    if (this.movedSlots.delete(request.slot)) return;
    const group = this.groupOf(request);
    const nodes = (group ?? this.lifecycle.replica?.ownRecord())?.nodes ?? [];
    const next = nodes[(nodes.findIndex((node) => node.address === address) + 1) % nodes.length];
    if (group && next) this.leaders.set(group, next.address);
    else this.ownLeader = next?.address ?? this.env.address;
  }

  /** Undefined for this node's own group. */
  private groupOf({ slot, handling }: ForwardedRequest): GroupRecord | undefined {
    if (!this.spansGroups) return undefined;
    if (handling?.groupId !== undefined) return this.topology?.linked.get(handling.groupId);
    const owner = slot >= 0 ? this.topology?.ownerOf(slot) : undefined;
    return typeof owner === 'object' ? owner : undefined;
  }

  private isOwnNode(address: string): boolean {
    const members = this.lifecycle.replica?.core.log.membership.members ?? [];
    return address === this.knownLeader || members.some((member) => member.address === address);
  }
}
