import { type GroupRecord, groupIdOf, nodeIdOf } from '../../shardgroups/group-record.js';
import { countSlots } from '../../shardgroups/slots.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Replica } from '../replication/replica.js';
import type { Report } from './report.js';
import { WatchedNode } from './watched-node.js';

/** With more nodes than this, each is asked that much less often. It also bounds the questions under way. */
const NODES_AT_FULL_RATE = 32;
/** A node of the first release counts each question as an error. */
const OLDER_NODE_SLOWDOWN = 5;

/** All the other nodes of the cluster, and when a Sentinel asks each for its report. */
export class Watchlist {
  readonly nodes = new Map<string, WatchedNode>();
  private replica: Replica | undefined;
  private groups: readonly GroupRecord[] = [];

  constructor(
    private readonly onChange: () => void,
    private readonly env: NodeEnvironment,
  ) {}

  /** Brings the list in line with the topology. */
  follow(replica: Replica | undefined, ownId: string): void {
    this.replica = replica;
    this.groups = replica ? [replica.ownRecord(), ...replica.state.topology.linked.values()] : [];
    const listed = new Map(this.groups.flatMap(({ nodes }) => nodes.map((node) => [node.clusterId, node.address])));
    listed.delete(ownId);
    for (const [id, node] of this.nodes) {
      if (listed.get(id) === node.address) continue;
      node.close();
      this.nodes.delete(id);
    }
    for (const [id, address] of listed)
      if (!this.nodes.has(id)) this.nodes.set(id, new WatchedNode(id, address, this.onChange, this.env));
  }

  /** Has every node asked at once, and told that it should ask back. */
  spreadNews(): void {
    for (const node of this.nodes.values()) if (node.current?.sentinelPort) node.isDue = node.isOwedNews = true;
  }

  /** Asks those that are due. The nominee is asked at each heartbeat, and so are all while a master is sought. */
  ask(ownId: string, nomineeId: string, isSeeking: boolean, nowMs: number): void {
    const { requestTimeoutMs, electionTimeoutMs } = this.env.settings;
    const othersMs =
      (isSeeking ? requestTimeoutMs : electionTimeoutMs) * Math.ceil(this.nodes.size / NODES_AT_FULL_RATE);
    const all = [...this.nodes.values()].sort((a, b) => a.askedAtMs - b.askedAtMs);
    let room = NODES_AT_FULL_RATE - all.filter(({ isAsking }) => isAsking).length;
    for (const node of all) {
      const isNominee = node.id === nomineeId;
      const pauseMs = isNominee ? requestTimeoutMs : othersMs * (node.isOlder ? OLDER_NODE_SLOWDOWN : 1);
      if (node.isAsking || !(node.isDue || nowMs - node.askedAtMs >= pauseMs)) continue;
      if (isNominee || room-- > 0) node.ask(ownId, nowMs);
    }
  }

  /** The node's report if, as far as this node can see for itself, it serves its clients. */
  workingReport(node: WatchedNode): Report | undefined {
    const report = node.isSilent && this.isExcused(node) ? node.report : node.current;
    return report?.health === 'ready' ? report : undefined;
  }

  /** Whether groups with at least half of the slots have a working node in reach. */
  reachesCluster(own: Pick<Report, 'nodeId' | 'health'>): boolean {
    const works = (id: string): boolean => {
      const node = this.nodes.get(id);
      return node
        ? node.isOlder || this.workingReport(node) !== undefined
        : id === own.nodeId && own.health === 'ready';
    };
    const slotsOf = (groups: readonly GroupRecord[]): number => countSlots(groups.flatMap(({ claims }) => claims));
    const reached = this.groups.filter(({ nodes }) => nodes.some(({ clusterId }) => works(clusterId)));
    return reached.length > 0 && 2 * slotsOf(reached) >= slotsOf(this.groups);
  }

  /** A node that is busy with long work answers nobody, but has told its peers so. Raft then still counts on it. */
  private isExcused({ id: clusterId, address }: WatchedNode): boolean {
    const { replica } = this;
    if (replica?.identity.groupId !== groupIdOf(clusterId)) return false;
    const { core, peers } = replica;
    const id = nodeIdOf({ clusterId, address });
    if (!peers.isConnected(id)) return false;
    if (core.leader) return core.leader.reaches(id);
    return core.leaderId === id && core.leaderSilentMs < this.env.settings.electionTimeoutMs;
  }
}
