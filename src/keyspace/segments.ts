const FIRST_LENGTH = 8;

/**
 * Makes room for one more row in a table that lies in segments, so that growing never copies more than one of them.
 * The first segment doubles until it has `fullLength`, a power of two, which keeps a small table small.
 */
export function growSegments<Segment extends Int32Array | Float64Array>(
  segments: Segment[],
  SegmentType: new (length: number) => Segment,
  fullLength: number,
): void {
  const [first] = segments;
  if (first?.length === fullLength) segments.push(new SegmentType(fullLength));
  else {
    segments[0] = new SegmentType(first ? 2 * first.length : FIRST_LENGTH);
    if (first) segments[0].set(first);
  }
}
