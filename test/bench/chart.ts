import { whole } from './report.ts';

const [LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT, TOP] = [210, 380, 26, 40];

export interface Bar {
  label: string;
  value: number;
  ours: boolean;
}

/** An SVG of horizontal bars, longest first. Its texts must need no escapes. */
export function barChart(title: string, bars: Bar[]): string {
  const longest = Math.max(...bars.map(({ value }) => value));
  const [width, height] = [LABEL_WIDTH + BAR_WIDTH + 90, TOP + bars.length * ROW_HEIGHT + 8];
  const rows = bars
    .toSorted((a, b) => b.value - a.value)
    .flatMap(({ label, value, ours }, at) => {
      const [y, length] = [TOP + at * ROW_HEIGHT, Math.max(1, Math.round((value / longest) * BAR_WIDTH))];
      return [
        `<text x="${LABEL_WIDTH - 8}" y="${y + 14}" text-anchor="end">${label}</text>`,
        `<rect x="${LABEL_WIDTH}" y="${y}" width="${length}" height="18" fill="${ours ? '#2563eb' : '#9ca3af'}"/>`,
        `<text x="${LABEL_WIDTH + length + 6}" y="${y + 14}">${whole(value)}</text>`,
      ];
    });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="13" role="img">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<text x="12" y="24" font-weight="bold">${title}</text>`,
    ...rows,
    '</svg>\n',
  ].join('\n');
}
