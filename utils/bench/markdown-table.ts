import type { Row } from '../../src/admin/printing/output.js';

/** The first row is the head. The columns line up, so the table can be read in a terminal and pasted into the manual. */
export function markdownTable(rows: readonly Row[]): string {
  const widths = rows[0]!.map((_, column) => Math.max(3, ...rows.map((row) => `${row[column] ?? ''}`.length)));
  const lineOf = (row: Row) => `| ${widths.map((width, column) => `${row[column] ?? ''}`.padEnd(width)).join(' | ')} |`;
  return [rows[0]!, widths.map((width) => '-'.repeat(width)), ...rows.slice(1)].map(lineOf).join('\n');
}
