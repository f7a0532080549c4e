/** Formats rows as a table under their headings. Numbers are right-aligned and have thousands separators. */
export function table(headings: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const texts = [headings, ...rows].map((row) => row.map((cell) => cell.toLocaleString('en-US')));
  const widths = headings.map((_, column) => texts.reduce((widest, row) => Math.max(widest, row[column].length), 0));
  const align = (text: string, column: number): string =>
    typeof rows[0]?.[column] === 'number' ? text.padStart(widths[column]) : text.padEnd(widths[column]);
  return texts.map((row) => row.map(align).join('  ').trimEnd()).join('\n');
}
