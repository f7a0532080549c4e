// Works out from a file's first rows what the settings leave open, and what they seem to have wrong.
import { JobError, quote } from '../../../src/api/index.ts';
import type { EntrySettings } from '../settings.ts';
import type { TextWindow } from '../text/window.ts';
import { commonestWidth, looksLikeData, looksLikeHeader, type Sample, sampleOf } from './sample.ts';
import { type Dialect, NO_BYTE } from './scanner.ts';

const HIVE = '\x01';
export const SEPARATORS = [',', '\t', ';', '|', HIVE];

/** Excel's way to state the separator. A spreadsheet that saves the file again may quote the line and pad it. */
const SEPARATOR_LINE = /^("?)sep=([^\r\n"])\1[,;\t]*(?:\r\n?|\n|$)/i;

/** Tells the user something about a file, unless the same `topic` has come up for the entry before. */
export type Remark = (level: 'info' | 'warn', topic: string, message: string) => void;

export interface Survey {
  readonly dialect: Dialect;
  /** Whether the row that is taken for the header looks like data. */
  readonly headerIsData: boolean;
}

export function dialectOf({ quote: mark, escape, maxRowBytes }: EntrySettings, separator: string): Dialect {
  if (mark !== '' && separator.includes(mark)) {
    throw new JobError(`separator ${quote(separator)} holds the quote character. Change separator or quote.`);
  }
  if (mark === '' && escape !== undefined) {
    throw new JobError('escape works inside quotes, but quote is empty. Remove one of the two settings.');
  }
  return {
    separator: Buffer.from(separator),
    quote: mark === '' ? NO_BYTE : mark.charCodeAt(0),
    escape: escape === undefined || escape === mark ? NO_BYTE : escape.charCodeAt(0),
    triesBackslash: escape === undefined && mark !== '' && mark !== '\\',
    maxRowBytes,
  };
}

/** Leaves a window that has just begun at the header, or else at the first row. */
export async function survey(
  window: TextWindow,
  settings: EntrySettings,
  columns: readonly string[] | undefined,
  remark: Remark,
): Promise<Survey> {
  const { name } = window;
  const stated = SEPARATOR_LINE.exec(window.head.toString('latin1', 0, 1024));
  const head = window.head.subarray(stated?.[0].length ?? 0);
  const required = columns?.filter((column) => !settings.optionalFields.includes(column)) ?? [];
  const sampleWith = (separator: string, own = settings): Sample =>
    sampleOf(head, window.headIsWhole, dialectOf(own, separator), settings.header ? required : undefined);

  const given = settings.separator ?? stated?.[2];
  const candidates = SEPARATORS.filter((one) => one === ',' || (one !== settings.quote && head.includes(one)));
  const unquoted = settings.escape === undefined ? { ...settings, quote: '' } : settings;
  const sample =
    given === undefined
      ? choose(
          candidates.map((one) => sampleWith(one, one === HIVE ? unquoted : settings)),
          required,
          name,
          remark,
        )
      : sampleWith(given);

  if (stated !== null) await window.skip(stated[0].length, 1);
  const { dialect, rows, titles, named } = sample;
  if (rows.length > 0) await window.skip(rows[0].start, rows[0].above);
  if (titles.length > 0) {
    remark('info', 'title', `${name}: the header is on line ${window.line}. What stands above it is skipped.`);
  }
  const headerIsData = settings.header && !named && looksLikeData(rows);
  const place = `${name}:${window.line}`;
  if (headerIsData && required.length === 0) {
    remark('warn', 'header', `${place} is taken for the header, but looks like data. If it is, set header: false.`);
  } else if (!settings.header && required.every(isNumbered) && looksLikeHeader(rows)) {
    const advice = 'If it is one, set header: true and use its names in the job.';
    remark('warn', 'header', `${place} is read as data, but looks like a header. ${advice}`);
  }
  if (rows.length > 1 && rows.every((row) => row.spaced)) {
    const spaced = quote(`${dialect.separator.toString()} `);
    remark(
      'warn',
      'spaces',
      `${place}: cells keep the space after each separator. To drop it, set separator: ${spaced}.`,
    );
  }
  return { dialect, headerIsData };
}

export function isNumbered(column: string): boolean {
  return /^_c\d+$/.test(column);
}

/** The first of `samples` is that of the comma, which holds unless the file shows otherwise. */
function choose(samples: readonly Sample[], required: readonly string[], name: string, remark: Remark): Sample {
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
    const doubt = `${name} is split at commas, though ${shown(fitting.slice(1))} would fit too.`;
    remark('warn', 'separator', `${doubt} Set separator to the one that is meant.`);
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
  remark('info', `separator ${shown(fitting)}`, `${name} is read as ${how}. Set separator to read it otherwise.`);
  return found;
}

/** Whether every comma in the cells is one that a number or a sentence might have. */
function commasMayBeText({ rows }: Sample): boolean {
  return rows.every(({ cells }) => cells.every((cell) => !/,\S/.test(cell) || /^[-+]?[\d.,]*\d\D{0,4}$/.test(cell)));
}
