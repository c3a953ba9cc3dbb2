import { asBoolean, asBytes, asCounter, asText, listOf, shapeOf, unpack } from '../../../raft/codec/codec.js';
import type { Address } from '../../../shardgroups/address.js';
import { levelRefusal } from '../../../shardgroups/feature-level.js';
import { asGroupId, asRanges, describeSlots } from '../../../shardgroups/group-record.js';
import { joinRanges, SLOT_COUNT, type SlotRange, slotsIn, withoutRanges } from '../../../shardgroups/slots.js';
import { asFeatureLevel } from '../../cluster/backups/manifest.js';
import type { Piece } from '../../cluster/backups/pieces.js';
import type { ClientOptions } from '../../net/client.js';
import { ItemSplitter, startsKey } from '../backup-files/items.js';
import { countOf } from '../printing/output.js';
import { readTopology } from '../topology.js';
import { GroupLoader } from './group-loader.js';
import { LeaderLink, nameOf } from './leader-link.js';

const asStatus = shapeOf({
  groupId: asGroupId,
  featureLevel: asFeatureLevel,
  /** The first release has one, and does not say so. */
  databases: (value) => asCounter(value ?? 1),
  keys: asCounter,
  slots: asRanges,
  isMoving: asBoolean,
  job: asText,
  libraries: listOf(shapeOf({ name: asText, code: asBytes }), Number.MAX_SAFE_INTEGER),
});
type Status = ReturnType<typeof asStatus>;

export interface Needs {
  /** What the data needs of every group, since each gets the libraries and scripts. */
  readonly featureLevel: number;
  /** One more than the number of the highest database that has keys. */
  readonly databases: number;
}

export interface Admission extends Needs {
  /** Names what is being loaded, so that a second run of it may go on where keys are. */
  readonly job: string;
  readonly slots: readonly SlotRange[];
  readonly libraries: ReadonlyMap<string, Buffer>;
  readonly replaces: boolean;
}

/** The cluster that a restore or an import writes to. */
export class Target {
  /** How many of the keys that were handed over were past their deadline, by this machine's clock. */
  overdueKeys = 0;
  readonly #loaders: GroupLoader[];
  readonly #bySlot = new Array<GroupLoader | undefined>(SLOT_COUNT);

  private constructor(
    readonly links: readonly LeaderLink[],
    private readonly statuses: readonly Status[],
  ) {
    this.#loaders = links.map((link) => new GroupLoader(link));
    for (const [i, { slots }] of statuses.entries())
      for (const slot of slotsIn(slots)) this.#bySlot[slot] = this.#loaders[i];
  }

  /** The target is closed once `use` has ended. */
  static async open<T>(node: Address, connection: ClientOptions, use: (target: Target) => Promise<T>): Promise<T> {
    const links = (await readTopology(node, connection)).map((group) => new LeaderLink(group, connection));
    try {
      const replies = await Promise.all(links.map((link) => link.call('RAFT.LOAD', 'STATUS')));
      const statuses = replies.map((reply) => asStatus(unpack(asBytes(reply))));
      return await use(new Target(links, statuses));
    } finally {
      for (const link of links) link.close();
    }
  }

  /** The most that every group meets. */
  get capacity(): Needs {
    return {
      featureLevel: Math.min(...this.statuses.map(({ featureLevel }) => featureLevel)),
      databases: Math.min(...this.statuses.map(({ databases }) => databases)),
    };
  }

  /** Why the target cannot take data with these needs, if it cannot. */
  refusalOf({ featureLevel, databases }: Needs): string | undefined {
    for (const [i, { group }] of this.links.entries()) {
      const status = this.statuses[i]!;
      const refusal = levelRefusal('the data', featureLevel, status.featureLevel, nameOf(group));
      if (refusal) return refusal;
      if (databases > status.databases)
        return `the data has keys in database ${databases - 1}, and the option databases is ${status.databases} in ${nameOf(group)}; raise it on every node`;
    }
    return undefined;
  }

  /** Throws unless the load may begin. It changes nothing. */
  admit({ job, slots, libraries, replaces, ...needs }: Admission): void {
    const { statuses } = this;
    const refusal = this.refusalOf(needs);
    if (refusal) throw new Error(refusal);
    const moving = this.links.find((_, i) => statuses[i]!.isMoving);
    if (moving) throw new Error(`slots of ${nameOf(moving.group)} are moving; run this again once they have arrived`);
    const unserved = withoutRanges(slots, joinRanges(statuses.flatMap((status) => status.slots)));
    if (unserved.length > 0) throw new Error(`no group of the target serves ${describeSlots(unserved)}`);
    if (replaces || statuses.some((status) => status.job === job)) return;
    const keys = statuses.reduce((sum, status) => sum + status.keys, 0);
    if (keys > 0)
      throw new Error(
        `the target has ${countOf(keys, 'key')}; --replace overwrites those of the same name, and keeps the others`,
      );
    const rival = statuses
      .flatMap((status) => status.libraries)
      .find(({ name, code }) => libraries.get(name)?.equals(code) === false);
    if (rival) throw new Error(`the target has another library named ${rival.name}; --replace overwrites it`);
  }

  /** Runs `load` between the marks of its job. */
  async run(job: string, load: () => Promise<void>): Promise<void> {
    try {
      await this.callAll('RAFT.LOAD', 'BEGIN', job);
      await load();
      await this.callAll('RAFT.LOAD', 'END');
    } catch (error) {
      throw new Error(
        `${(error as Error).message}. The target may hold a part of the data; the same command finishes the work`,
      );
    }
  }

  async callAll(...args: (string | Buffer)[]): Promise<void> {
    await Promise.all(this.links.map((link) => link.call(...args)));
  }

  /** Resolves once every wanted key has committed. */
  async load(
    pieces: Iterable<Piece>,
    onRead: (bytes: number) => void,
    isWanted: (slot: number) => boolean = () => true,
  ): Promise<void> {
    const splitter = new ItemSplitter();
    for (const { kind, bytes } of pieces) {
      const nowMs = Date.now();
      for (const item of kind === 'keys' ? splitter.split(bytes) : []) {
        if (!isWanted(item.slot)) continue;
        const loader = this.#bySlot[item.slot];
        if (!loader) throw new Error(`no group of the target serves slot ${item.slot}`);
        if (startsKey(item) && item.owner.deadlineMs > 0 && item.owner.deadlineMs < nowMs) this.overdueKeys++;
        const sending = loader.add(item);
        if (sending) await sending;
      }
      onRead(bytes.length);
    }
    splitter.finish();
    await Promise.all(this.#loaders.map((loader) => loader.finish()));
  }
}
