// Examines a file's first rows to detect what the settings do not specify, and to warn of settings that look wrong.
import { JobError, POINT_MAY_GROUP } from '../../../src/api/index.ts';
import { quote } from '../../../src/text/index.ts';
import type { EntrySettings } from '../settings.ts';
import { commentByte } from '../text/lines.ts';
import type { FileWarning } from '../text/warnings.ts';
import type { TextWindow } from '../text/window.ts';
import { isNumbered, locateColumn } from './header.ts';
import { commonestWidth, isPadded, looksLikeData, looksLikeHeader, type Sample, sampleOf } from './sample.ts';
import { type Dialect, NO_BYTE, withoutQuoting } from './scanner.ts';

const HIVE = '\x01';
export const SEPARATORS = [',', '\t', ';', '|', HIVE];

/** Excel's `sep=` line, which states the separator. A spreadsheet that saves the file again may quote and pad it. */
const SEPARATOR_LINE = /^("?)sep=([^\r\n"])\1[,;\t]*(?:\r\n?|\n|$)/i;

export interface DialectDetection {
  readonly dialect: Dialect;
  /** Whether the row that is used as the header looks like data. */
  readonly headerIsData: boolean;
  /** The width of most rows, if it differs from the header's only by empty cells at the end. */
  readonly paddedWidth?: number;
}

export function dialectOf({ quote: mark, escape, comment, maxRowBytes }: EntrySettings, separator: string): Dialect {
  if (mark !== '' && separator.includes(mark)) {
    throw new JobError(`separator ${quote(separator)} holds the quote character. Change separator or quote.`);
  }
  if (mark === '' && escape !== undefined) {
    throw new JobError('escape works inside quotes, but quote is empty. Remove one of the two settings.');
  }
  if (comment !== undefined && (comment === mark || separator.startsWith(comment))) {
    throw new JobError(`comment ${quote(comment)} is also the quote or the separator. Change one of the two.`);
  }
  return {
    separator: Buffer.from(separator),
    quote: mark === '' ? NO_BYTE : mark.charCodeAt(0),
    escape: escape === undefined || escape === mark ? NO_BYTE : escape.charCodeAt(0),
    triesBackslash: escape === undefined && mark !== '' && mark !== '\\',
    comment: commentByte(comment),
    maxRowBytes,
  };
}

/**
 * Call this directly after `window.begin`. It leaves the window at the header, or at the first row if there is none.
 */
export async function detectDialect(
  window: TextWindow,
  settings: EntrySettings,
  columns: readonly string[] | undefined,
): Promise<DialectDetection> {
  const { name, report } = window;
  const stated = SEPARATOR_LINE.exec(window.head.toString('latin1', 0, 1024));
  const head = window.head.subarray(stated?.[0].length ?? 0);
  const required = columns?.filter((column) => !settings.optionalFields.includes(column)) ?? [];
  const byName = required.filter((column) => !isNumbered(column));
  const sampleIn = (dialect: Dialect): Sample =>
    sampleOf(head, window.headIsWhole, dialect, settings.header ? byName : undefined);
  const sampleWith = (separator: string, own = settings): Sample => sampleIn(dialectOf(own, separator));

  const given = settings.separator ?? stated?.[2];
  const candidates = SEPARATORS.filter((one) => one === ',' || (one !== settings.quote && head.includes(one)));
  const unquoted = settings.escape === undefined ? { ...settings, quote: '' } : settings;
  const chosen =
    given === undefined
      ? choose(
          candidates.map((one) => sampleWith(one, one === HIVE ? unquoted : settings)),
          required,
          name,
          report,
        )
      : sampleWith(given);
  const sample = settleTabQuoting(chosen, sampleIn, window);

  if (stated !== null) await window.skip(stated[0].length, 1);
  const { dialect, rows, titles, named } = sample;
  if (rows.length > 0) await window.skip(rows[0].start, rows[0].above);
  if (titles.length > 0) {
    report('info', 'title', `${name}: the header is on line ${window.line}. What stands above it is skipped.`);
  }
  const headerIsData = settings.header && !named && looksLikeData(rows);
  const place = `${name}:${window.line}`;
  if (headerIsData && byName.length === 0) {
    report('warn', 'header', `${place} is taken for the header, but looks like data. If it is, set header: false.`);
  } else if (!settings.header && required.every(isNumbered) && looksLikeHeader(rows)) {
    const advice = 'If it is one, set header: true and use its names in the job.';
    report('warn', 'header', `${place} is read as data, but looks like a header. ${advice}`);
  }
  if (rows.length > 1 && rows.every((row) => row.spaced)) {
    const spaced = quote(`${dialect.separator.toString()} `);
    report(
      'warn',
      'spaces',
      `${place}: cells keep the space after each separator. To drop it, set separator: ${spaced}.`,
    );
  }
  if (settings.decimal === undefined) warnOfGrouping(sample, columns, settings.header, window);
  if (!settings.header || rows.length < 2 || !isPadded(rows)) return { dialect, headerIsData };
  const paddedWidth = commonestWidth(rows.slice(1));
  // If only some rows are that wide, an unquoted separator inside a cell may have shifted their cells to the right.
  const isCertain = paddedWidth < rows[0].width || rows.slice(1).every(({ width }) => width !== rows[0].width);
  const ending = paddedWidth < rows[0].width ? 'the header ends' : `${isCertain ? 'the' : 'most'} rows end`;
  const advice = isCertain ? '' : ' Check that no cell of those rows holds a separator without quotes.';
  report(
    isCertain ? 'info' : 'warn',
    `padding ${isCertain}`,
    `${name}: ${ending} with empty cells, which are left out.${advice}`,
  );
  return { dialect, headerIsData, paddedWidth };
}

/**
 * Decides whether a tab-separated file uses quoting. Many programs write such files with no quoting, so a cell may
 * start with a quote that is only text: `"Weird Al" Live`.
 */
function settleTabQuoting(sample: Sample, sampleIn: (dialect: Dialect) => Sample, window: TextWindow): Sample {
  const { dialect, rows } = sample;
  if (dialect.separator.toString() !== '\t' || !dialect.triesBackslash) return sample;
  const width = commonestWidth(rows);
  const strays = rows.filter((row) => row.unquotedWidth === width).length;
  const quoted = rows.filter((row) => row.quoting !== undefined);
  const usesBackslash = window.head.includes(Buffer.of(0x5c, dialect.quote));
  if (usesBackslash || quoted.some((row) => row.quoting === 'needed') || quoted.length > strays) return sample;
  if (strays === 0) return { ...sample, dialect: { ...dialect, triesUnquoted: true } };
  const message = `${window.name} is read with no quoting, since it has a quote that does not end its cell.`;
  if (quoted.length === 0) window.report('info', 'no quoting', message);
  else window.report('warn', 'mixed quoting', `${message} Cells in quotes keep them. If that is right, set quote: "".`);
  return sampleIn(withoutQuoting(dialect));
}

/** Files with semicolons mostly come from locales with a decimal comma, where `1.234` means 1234. */
function warnOfGrouping(
  { dialect, rows }: Sample,
  columns: readonly string[] | undefined,
  hasHeader: boolean,
  { name, report }: TextWindow,
): void {
  if (dialect.separator.toString() !== ';' || rows.length === 0) return;
  const data = rows.slice(Number(hasHeader));
  const names = rows[0].cells.map((cell, index) => (hasHeader ? cell : `_c${index}`));
  const hasDecimalPoint = (cell: string): boolean => /^[-+]?\d*\.\d+$/.test(cell) && !POINT_MAY_GROUP.test(cell);
  for (const column of columns?.map((own) => locateColumn(names, own, name)) ?? names.keys()) {
    const cells = data.map((row) => row.cells[column] ?? '');
    const cell = cells.find((own) => POINT_MAY_GROUP.test(own));
    if (cell === undefined || cells.some(hasDecimalPoint)) continue;
    const problem = `${name}: column ${names[column]} has ${cell}, and in a file with semicolons that point may group thousands.`;
    return report(
      'warn',
      'decimal',
      `${problem} Set decimal to "." or "," in the entry, whichever starts the decimals.`,
    );
  }
}

/** Chooses the separator. The first sample uses the comma, which is chosen unless the file shows otherwise. */
function choose(samples: readonly Sample[], required: readonly string[], name: string, report: FileWarning): Sample {
  const [comma] = samples;
  const separatorOf = (sample: Sample): string => sample.dialect.separator.toString();
  const shown = (some: readonly Sample[]): string => some.map((one) => quote(separatorOf(one))).join(' or ');
  if (comma.named && (comma.titles.length === 0 || comma.regular)) return comma;
  const needed = Math.max(0, ...required.filter(isNumbered).map((column) => Number(column.slice(2)) + 1));
  let fitting = samples.filter((sample) => sample.named && sample.rows[0].width > 1);
  if (fitting.length === 0) fitting = samples.filter((one) => one.regular && commonestWidth(one.rows) >= needed);
  const hive = fitting.find((sample) => separatorOf(sample) === HIVE);
  if (hive !== undefined) fitting = [hive];
  if (fitting.length === 0) return comma;

  if (fitting[0] === comma && (fitting.length === 1 || !commasMayBeText(fitting[1]))) {
    if (fitting.length === 1) return comma;
    const problem = `${name} is split at commas, though ${shown(fitting.slice(1))} would fit too.`;
    report('warn', 'separator', `${problem} Set separator to the one that is meant.`);
    return comma;
  }
  const [found] = fitting;
  const mayBeOneColumn = needed === 1 && ';|'.includes(separatorOf(found));
  if (fitting.length > 1 || mayBeOneColumn) {
    const choices = fitting.length > 1 ? shown(fitting) : `${shown(fitting)}, or each line may be one cell`;
    throw new JobError(
      `${name}: the cells may be separated by ${choices}. Set separator to the one that is meant` +
        `${fitting.length > 1 ? '' : ', or to "," for whole lines'}.`,
    );
  }
  const how = found === hive ? `Hive text, with "\\001" between cells` : `separated by ${shown(fitting)}`;
  report('info', `separator ${shown(fitting)}`, `${name} is read as ${how}. Set separator to read it otherwise.`);
  return found;
}

/** Whether every comma in the cells is one that a number or a sentence might have. */
function commasMayBeText({ rows }: Sample): boolean {
  return rows.every(({ cells }) => cells.every((cell) => !/,\S/.test(cell) || /^[-+]?[\d.,]*\d\D{0,4}$/.test(cell)));
}
