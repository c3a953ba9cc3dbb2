export const SLOT_COUNT = 16384;

/** Both ends are included. */
export interface SlotRange {
  readonly start: number;
  readonly end: number;
}

export const ALL_SLOTS: readonly SlotRange[] = [{ start: 0, end: SLOT_COUNT - 1 }];

const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

const CRC16_XMODEM = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
  return crc;
});

/** The checksum of a byte that a zero follows, so that a step can take two bytes. */
const CRC16_SHIFTED = CRC16_XMODEM.map((crc) => (crc << 8) ^ CRC16_XMODEM[crc >> 8]!);

/** The slot of the key in `bytes[start, end)`: the CRC16 of its first `{tag}` if that is not empty, else of all of it. */
export function keySlot(bytes: Uint8Array, start: number, end: number): number {
  let from = start;
  let to = end;
  let open = start;
  while (open < end && bytes[open] !== OPEN_BRACE) open++;
  let close = open + 1;
  while (close < end && bytes[close] !== CLOSE_BRACE) close++;
  if (close < end && close > open + 1) {
    from = open + 1;
    to = close;
  }
  let crc = (to - from) & 1 ? CRC16_XMODEM[bytes[from++]!]! : 0;
  for (; from < to; from += 2)
    crc = CRC16_SHIFTED[(crc >> 8) ^ bytes[from]!]! ^ CRC16_XMODEM[(crc & 0xff) ^ bytes[from + 1]!]!;
  return crc & (SLOT_COUNT - 1);
}

/** Sorts ranges and joins those that touch or overlap. */
export function joinRanges(ranges: readonly SlotRange[]): SlotRange[] {
  const joined: SlotRange[] = [];
  for (const { start, end } of ranges.toSorted((a, b) => a.start - b.start)) {
    const last = joined.at(-1);
    if (last && start <= last.end + 1) joined[joined.length - 1] = { start: last.start, end: Math.max(last.end, end) };
    else joined.push({ start, end });
  }
  return joined;
}

/** A range as `CLUSTER NODES` shows it: `0-99`, or `200` for a single slot. */
export function formatRange({ start, end }: SlotRange): string {
  return start === end ? `${start}` : `${start}-${end}`;
}

/** A slot that is in several of the ranges counts for each. */
export function countSlots(ranges: readonly SlotRange[]): number {
  return ranges.reduce((count, { start, end }) => count + end - start + 1, 0);
}

export function* slotsIn(ranges: readonly SlotRange[]): Generator<number> {
  for (const { start, end } of ranges) for (let slot = start; slot <= end; slot++) yield slot;
}

export function rangesOf(slots: Iterable<number>): SlotRange[] {
  return joinRanges(Array.from(slots, (slot) => ({ start: slot, end: slot })));
}

/** The slots of `ranges` that pass the test, joined. */
export function rangesWhere(ranges: readonly SlotRange[], test: (slot: number) => boolean): SlotRange[] {
  const slots: number[] = [];
  for (const { start, end } of ranges) for (let slot = start; slot <= end; slot++) if (test(slot)) slots.push(slot);
  return rangesOf(slots);
}

/** The range that holds the slot, among ranges that are in order. */
export function rangeAt<Range extends SlotRange>(ranges: readonly Range[], slot: number): Range | undefined {
  let low = 0;
  for (let high = ranges.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (ranges[middle]!.end < slot) low = middle + 1;
    else high = middle;
  }
  return low < ranges.length && ranges[low]!.start <= slot ? ranges[low] : undefined;
}

/** What is left of ranges that are in order, each part with the other fields of its range. */
export function withoutRanges<Range extends SlotRange>(
  ranges: readonly Range[],
  removed: readonly SlotRange[],
): Range[] {
  const cuts = joinRanges(removed);
  const left: Range[] = [];
  let next = 0;
  for (const range of ranges) {
    let { start } = range;
    while (next < cuts.length && cuts[next]!.end < start) next++;
    for (let i = next; i < cuts.length && cuts[i]!.start <= range.end; i++) {
      if (cuts[i]!.start > start) left.push({ ...range, start, end: cuts[i]!.start - 1 });
      start = cuts[i]!.end + 1;
    }
    if (start <= range.end) left.push({ ...range, start });
  }
  return left;
}

/** The parts of ranges that are in order which lie within `wanted`. */
export function withinRanges<Range extends SlotRange>(ranges: readonly Range[], wanted: readonly SlotRange[]): Range[] {
  return withoutRanges(ranges, withoutRanges(ALL_SLOTS, wanted));
}
