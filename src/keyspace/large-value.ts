/** A value that is too large for the arena. Its record holds a handle to it. */
export interface LargeValue {
  /** What it counts for against `maxmemory`. */
  readonly usedBytes: number;
  /** An equal value, which later writes to either leave alone. */
  copy(): LargeValue;
  /** The value as it is at this call, in parts that are short and not empty. Later writes do not show in them. */
  save(): IterableIterator<Uint8Array>;
  /** Adds one part that `save` gave. Keeps no reference to `bytes`, and throws if they are malformed. */
  loadPart(bytes: Buffer, start: number, end: number): void;
  /** Follows the last part. Throws if the parts do not make a whole value. */
  finishLoad?(): void;
}

/** Gives large values the handles that records refer to them by. */
export class LargeValues {
  usedBytes = 0;
  readonly #values: (LargeValue | undefined)[] = [];
  readonly #unusedHandles: number[] = [];

  get(handle: number): LargeValue {
    return this.#values[handle]!;
  }

  add(value: LargeValue): number {
    const handle = this.#unusedHandles.pop() ?? this.#values.length;
    this.#values[handle] = value;
    this.usedBytes += value.usedBytes;
    return handle;
  }

  remove(handle: number): void {
    this.usedBytes -= this.get(handle).usedBytes;
    this.#values[handle] = undefined;
    this.#unusedHandles.push(handle);
  }
}
