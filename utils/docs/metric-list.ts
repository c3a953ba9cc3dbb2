import { markdownTable } from '../../config/reference.js';
import { METRICS } from '../../src/monitoring/metrics.js';

const MARKER = '<!-- The rest is generated from the table of metrics by `npm run docs`. -->';

/** The text of docs/reference/monitoring.md: `page` up to its marker, and then the metrics. */
export function withMetricList(page: string): string {
  const markerAt = page.indexOf(MARKER);
  if (markerAt < 0) throw new Error(`docs/reference/monitoring.md has lost the line ${MARKER}`);
  const rows = METRICS.map(({ name, labels, help }) => [`\`${name}\``, labels.join(', '), help]);
  return `${page.slice(0, markerAt)}${MARKER}\n\n${markdownTable(['metric', 'labels', 'meaning'], rows)}\n`;
}
