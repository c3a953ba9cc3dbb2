import { formatNumber, median } from './statistics.js';

export interface Bar {
  readonly label: string;
  /** One for each round. */
  readonly ratios: readonly number[];
}

const WIDTH = 720;
const PLOT = { left: 110, top: 56, width: 540 };
const ROW_HEIGHT = 30;
const BAR_HEIGHT = 18;
const AXIS_STEP = 0.25;
const COLOURS = { text: '#24292f', grid: '#d0d7de', write: '#2f6fb0', read: '#4c9a6a' };

function text(x: number, y: number, anchor: 'start' | 'middle' | 'end', content: string): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${content}</text>`;
}

function line(x1: number, y1: number, x2: number, y2: number, colour: string): string {
  return `<line x1="${x1}" y1="${y1}" x2="${x2}" y2="${y2}" stroke="${colour}"/>`;
}

/** An SVG with a bar for each median, and a line over the range of its rounds. */
export function drawRatios(bars: readonly Bar[]): string {
  const steps = Math.ceil(Math.max(1, ...bars.flatMap(({ ratios }) => ratios)) / AXIS_STEP);
  const xOf = (ratio: number): number => Math.round(PLOT.left + (PLOT.width * ratio) / (steps * AXIS_STEP));
  const bottom = PLOT.top + bars.length * ROW_HEIGHT;
  const axis = Array.from({ length: steps + 1 }, (_, step) => step * AXIS_STEP).flatMap((ratio) => [
    line(xOf(ratio), PLOT.top, xOf(ratio), bottom, ratio === 1 ? COLOURS.text : COLOURS.grid),
    text(xOf(ratio), bottom + 18, 'middle', ratio === 1 ? 'Redis' : `${ratio}×`),
  ]);
  const rows = bars.flatMap(({ label, ratios }, row) => {
    const y = PLOT.top + (row + 0.5) * ROW_HEIGHT;
    const fill = label.startsWith('GET') ? COLOURS.read : COLOURS.write;
    const width = xOf(median(ratios)) - PLOT.left;
    return [
      text(PLOT.left - 8, y + 4, 'end', label),
      `<rect x="${PLOT.left}" y="${y - BAR_HEIGHT / 2}" width="${width}" height="${BAR_HEIGHT}" fill="${fill}"/>`,
      line(xOf(Math.min(...ratios)), y, xOf(Math.max(...ratios)), y, COLOURS.text),
      text(WIDTH - 16, y + 4, 'end', `${formatNumber(median(ratios), 2)}×`),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 32}" width="${WIDTH}" font-family="sans-serif" font-size="13" fill="${COLOURS.text}">`,
    '<title>Throughput of shardraft as a ratio to Redis</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(
      16,
      22,
      'start',
      'Requests per second, as a ratio to Redis with appendfsync always and two asynchronous replicas',
    ),
    text(16, 40, 'start', 'Clients × pipeline. A bar is the median of the rounds, and its line their range.'),
    ...axis,
    ...rows,
    '</svg>\n',
  ].join('\n');
}
