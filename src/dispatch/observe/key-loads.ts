import { SLOT_COUNT, type SlotRange, withoutRanges } from '../../../shardgroups/slots.js';
import type { CommandInfo } from '../../commands/definition.js';
import { commandSlot } from '../../commands/key-positions.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { Argv } from '../../protocol/argv.js';
import type { HotKeysRun } from './hot-keys.js';

type SlotColumns = Record<'durationUs' | 'inputBytes' | 'outputBytes', Float64Array>;

/** Where the time and the traffic of commands go: by slot for `CLUSTER SLOT-STATS`, and by key for `HOTKEYS`. */
export class KeyLoads {
  hotKeys: HotKeysRun | undefined;
  /** Made when the first command counts. */
  bySlot: SlotColumns | undefined;
  /** How many clients wait for the sizes of slots. */
  measurements = 0;
  private ownSlots: readonly SlotRange[] = [];

  constructor(private readonly settings: NodeEnvironment['settings']) {}

  /** While it is false, this is all that a command pays. */
  get isOn(): boolean {
    return this.settings.slotStatistics.length > 0 || this.hotKeys?.isActive === true;
  }

  add(command: CommandInfo, argv: Argv, durationUs: number, inputBytes: number, outputBytes: number): void {
    if (!command.keys) return;
    const slot = commandSlot(command, argv);
    if (this.hotKeys?.isActive) this.hotKeys.add(command, argv, slot, durationUs, inputBytes + outputBytes);
    const { slotStatistics } = this.settings;
    if (slot < 0 || slotStatistics.length === 0) return;
    this.bySlot ??= {
      durationUs: new Float64Array(SLOT_COUNT),
      inputBytes: new Float64Array(SLOT_COUNT),
      outputBytes: new Float64Array(SLOT_COUNT),
    };
    if (slotStatistics.includes('cpu')) this.bySlot.durationUs[slot]! += durationUs;
    if (!slotStatistics.includes('net')) return;
    this.bySlot.inputBytes[slot]! += inputBytes;
    this.bySlot.outputBytes[slot]! += outputBytes;
  }

  /** Called in every turn. A slot that leaves the group starts from zero if it comes back. */
  review(nowMs: number, ownSlots: readonly SlotRange[] = this.ownSlots): void {
    this.hotKeys?.stopIfDue(nowMs);
    if (ownSlots === this.ownSlots) return;
    for (const column of Object.values(this.bySlot ?? {}))
      for (const { start, end } of withoutRanges(this.ownSlots, ownSlots)) column.fill(0, start, end + 1);
    this.ownSlots = ownSlots;
  }

  resetSlots(): void {
    this.bySlot = undefined;
  }
}
