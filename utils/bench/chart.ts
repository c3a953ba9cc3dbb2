import type { Result } from './comparison.js';
import { formatNumber } from './statistics.js';

const WIDTH = 720;
const PLOT = { left: 150, top: 78, width: 500 };
const ROW_GAP = 12;
const BAR_HEIGHT = 16;
const AXIS_STEP = 0.25;
const COLOURS = { text: '#24292f', grid: '#d0d7de' };
const SERVER_COLOURS = ['#2f6fb0', '#4c9a6a', '#c9833a', '#8a6bb8'];

function text(x: number, y: number, anchor: 'start' | 'middle' | 'end', content: string): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${content.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</text>`;
}

function line(x1: number, y1: number, x2: number, y2: number, colour: string): string {
  return `<line x1="${x1}" y1="${y1}" x2="${x2}" y2="${y2}" stroke="${colour}"/>`;
}

function bar(x: number, middle: number, width: number, server: number): string {
  const fill = SERVER_COLOURS[server % SERVER_COLOURS.length];
  return `<rect x="${x}" y="${middle - BAR_HEIGHT / 2}" width="${width}" height="${BAR_HEIGHT - 1}" fill="${fill}"/>`;
}

/** An SVG with a bar for each row and server, and a line over its confidence interval. */
export function drawRatios(results: readonly Result[]): string {
  const servers = [...results[0]!.ratios.keys()];
  const largest = Math.max(1, ...results.flatMap(({ ratios }) => [...ratios.values()].map(({ ratio }) => ratio)));
  const steps = Math.ceil(largest / AXIS_STEP);
  const xOf = (ratio: number) =>
    Math.round(PLOT.left + PLOT.width * Math.max(0, Math.min(1, ratio / (steps * AXIS_STEP))));
  const rowHeight = servers.length * BAR_HEIGHT + ROW_GAP;
  const bottom = PLOT.top + results.length * rowHeight;
  const legend = servers.flatMap((name, server) => {
    const x = 16 + Math.round((server * WIDTH) / Math.max(4, servers.length));
    return [bar(x, 60, BAR_HEIGHT, server), text(x + BAR_HEIGHT + 6, 64, 'start', name)];
  });
  const axis = Array.from({ length: steps + 1 }, (_, step) => step * AXIS_STEP).flatMap((ratio) => [
    line(xOf(ratio), PLOT.top, xOf(ratio), bottom, ratio === 1 ? COLOURS.text : COLOURS.grid),
    text(xOf(ratio), bottom + 18, 'middle', ratio === 1 ? 'Redis' : `${ratio}×`),
  ]);
  const rows = results.flatMap(({ command, load, ratios }, row) => {
    const top = PLOT.top + row * rowHeight;
    const bars = [...ratios.values()].flatMap(({ ratio, margin }, server) => {
      const y = top + ROW_GAP / 2 + (server + 0.5) * BAR_HEIGHT;
      return [
        bar(PLOT.left, y, xOf(ratio) - PLOT.left, server),
        ...(Number.isNaN(margin) ? [] : [line(xOf(ratio - margin), y, xOf(ratio + margin), y, COLOURS.text)]),
        text(WIDTH - 16, y + 4, 'end', `${formatNumber(ratio, 2)}×`),
      ];
    });
    return [text(PLOT.left - 8, top + rowHeight / 2 + 4, 'end', `${command} ${load}`), ...bars];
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
    text(16, 40, 'start', 'Clients × pipeline. The line on a bar is its 95% confidence interval.'),
    ...legend,
    ...axis,
    ...rows,
    '</svg>\n',
  ].join('\n');
}
