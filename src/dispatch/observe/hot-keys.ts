import { rangeAt, type SlotRange } from '../../../shardgroups/slots.js';
import type { CommandInfo } from '../../commands/definition.js';
import { keyArguments } from '../../commands/key-positions.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { ProcessFacts } from '../../net/host.js';
import type { Argv } from '../../protocol/argv.js';
import { HeaviestKeys } from './heaviest-keys.js';

/** A longer key is known by its beginning. */
const MAX_NAME_BYTES = 1024;

/** What `HOTKEYS START` asks for. */
export interface HotKeysRequest {
  readonly tracksTime: boolean;
  readonly tracksBytes: boolean;
  readonly count: number;
  readonly durationMs: number;
  /** One command in this many is looked at. */
  readonly sampleRatio: number;
  /** Undefined for all. */
  readonly slots: readonly SlotRange[] | undefined;
}

class Load {
  durationUs = 0;
  bytes = 0;

  add(durationUs: number, bytes: number): void {
    this.durationUs += durationUs;
    this.bytes += bytes;
  }
}

interface Moment {
  readonly atMs: number;
  readonly cpuSeconds: ReturnType<ProcessFacts['cpuSeconds']>;
}

/** One run of `HOTKEYS`, from its start until it is reset. */
export class HotKeysRun {
  /** Of all commands with keys, of those in the request's slots, and of the sample of those. */
  readonly loads = { all: new Load(), selected: new Load(), sampled: new Load() };
  readonly byTime = new HeaviestKeys();
  readonly byBytes = new HeaviestKeys();
  readonly startedAtWallMs: number;
  private readonly start: Moment;
  private end: Moment | undefined;

  constructor(
    readonly request: HotKeysRequest,
    private readonly env: Pick<NodeEnvironment, 'clock' | 'random'>,
    private readonly process: Pick<ProcessFacts, 'cpuSeconds'>,
  ) {
    this.startedAtWallMs = env.clock.wallMs();
    this.start = this.now();
  }

  get isActive(): boolean {
    return this.end === undefined;
  }

  /** How long it has run, and the process's CPU time meanwhile. */
  get spent(): { elapsedMs: number; userMs: number; systemMs: number } {
    const { start, end = this.now() } = this;
    return {
      elapsedMs: Math.min(end.atMs - start.atMs, this.request.durationMs),
      userMs: 1000 * (end.cpuSeconds.user - start.cpuSeconds.user),
      systemMs: 1000 * (end.cpuSeconds.system - start.cpuSeconds.system),
    };
  }

  stop(): void {
    this.end ??= this.now();
  }

  stopIfDue(nowMs: number): void {
    if (nowMs - this.start.atMs >= this.request.durationMs) this.stop();
  }

  /** The keys of a command share its time and its bytes equally. */
  add(command: CommandInfo, argv: Argv, slot: number, durationUs: number, bytes: number): void {
    const { request, loads } = this;
    const keys = keyArguments(command, argv).filter(({ spec }) => !spec.flags.includes('not_key'));
    if (keys.length === 0) return;
    loads.all.add(durationUs, bytes);
    if (request.slots && !rangeAt(request.slots, slot)) return;
    loads.selected.add(durationUs, bytes);
    if (request.sampleRatio > 1 && this.env.random() * request.sampleRatio >= 1) return;
    loads.sampled.add(durationUs, bytes);
    for (const { position } of keys) {
      const name = argv.excerpt(position, MAX_NAME_BYTES);
      if (request.tracksTime) this.byTime.add(name, durationUs / keys.length);
      if (request.tracksBytes) this.byBytes.add(name, bytes / keys.length);
    }
  }

  private now(): Moment {
    return { atMs: this.env.clock.monotonicMs(), cpuSeconds: this.process.cpuSeconds() };
  }
}
