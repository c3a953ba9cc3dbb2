/** The most that one reader of the log has read ahead. A single entry may be larger, and is then read alone. */
export const MAX_READ_AHEAD_BYTES = 32 * 1024 * 1024;
const STRETCH_BYTES = 1024 * 1024;
/** Two blocks of LevelDB, which reads whole blocks. */
const MIN_BYTES_PER_SUBLOG = 128 * 1024;

export interface LogSettings {
  readonly aofPhysicalSublogCount: number;
  readonly aofReplayTaskCount: number;
}

/** A run of the log that one task reads, checks and joins from all the sublogs. */
export interface Stretch {
  readonly from: number;
  readonly through: number;
  readonly sizeBytes: number;
}

/** Stretches that are read at the same time, and handed out in order. */
export class ReadWindow<T> {
  private tasks: { readonly stretch: Stretch; readonly result: Promise<T> }[] = [];
  private sizeBytes = 0;

  constructor(
    private readonly settings: LogSettings,
    private readonly read: (from: number, through: number) => Promise<T>,
  ) {}

  /** The size to aim at for a stretch. */
  get stretchBytes(): number {
    const { aofReplayTaskCount, aofPhysicalSublogCount } = this.settings;
    const shareBytes = Math.min(STRETCH_BYTES, MAX_READ_AHEAD_BYTES / aofReplayTaskCount);
    return Math.max(shareBytes, aofPhysicalSublogCount * MIN_BYTES_PER_SUBLOG);
  }

  get first(): Stretch | undefined {
    return this.tasks[0]?.stretch;
  }

  get last(): Stretch | undefined {
    return this.tasks.at(-1)?.stretch;
  }

  /** Starts to read a stretch, unless the tasks or the memory are used up. */
  tryAdd(stretch: Stretch): boolean {
    const { length } = this.tasks;
    if (length >= this.settings.aofReplayTaskCount) return false;
    if (length > 0 && this.sizeBytes + stretch.sizeBytes > MAX_READ_AHEAD_BYTES) return false;
    const result = this.read(stretch.from, stretch.through);
    // A failure counts when its turn comes, and not at all if the stretch is no longer wanted by then.
    result.catch(() => {});
    this.tasks.push({ stretch, result });
    this.sizeBytes += stretch.sizeBytes;
    return true;
  }

  /** The result of the first stretch, which keeps its place until it is read. */
  async take(): Promise<T> {
    const { stretch, result } = this.tasks[0]!;
    try {
      return await result;
    } finally {
      this.tasks.shift();
      this.sizeBytes -= stretch.sizeBytes;
    }
  }
}
