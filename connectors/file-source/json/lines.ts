import { isUtf8 } from 'node:buffer';
import { BadRecordError, type UnreadableRow } from '../../../src/api/index.ts';
import { notUtf8 } from '../text/encoding.ts';
import { afterMarks, CR, LF, nextLine, rowTooLong } from '../text/lines.ts';
import type { TextWindow } from '../text/window.ts';

/** A batch ends with the first row that reaches this many bytes. */
export const BATCH_BYTES = 512 * 1024;

export interface LineRules {
  readonly maxRowBytes: number;
  /** A line that starts with this byte is skipped. */
  readonly comment: number;
}

/** The part of the window that `visitLines` processed. */
export interface Visit {
  readonly bytes: number;
  readonly lineCount: number;
  /** The line numbers of the rows that the visitor accepted. */
  readonly lines: number[];
  readonly unreadable: UnreadableRow[];
}

/**
 * Text in another encoding can look like broken JSON. So if the row is not UTF-8, that is reported as the cause,
 * whatever error the scanner found.
 */
export function unreadableRow(line: number, raw: Buffer, error: BadRecordError): UnreadableRow {
  return { line, raw, error: isUtf8(raw) ? error : notUtf8() };
}

/**
 * Calls `visit` for each complete, non-blank line at the front of the window, up to `maxRows()` lines. Surrounding
 * spaces and a trailing comma are left out. If `visit` throws a `BadRecordError`, the line is reported as unreadable.
 * This function does not advance the window.
 */
export function visitLines(
  window: TextWindow,
  { maxRowBytes, comment }: LineRules,
  maxRows: () => number,
  visit: (start: number, end: number) => void,
): Visit {
  const { bytes, final, line: firstLine, name } = window;
  const lines: number[] = [];
  const unreadable: UnreadableRow[] = [];
  const find = (byte: number, from: number): number => {
    const index = bytes.indexOf(byte, from);
    return index < 0 ? bytes.length : index;
  };
  let [at, line, lf, cr] = [0, firstLine, -1, -1];
  while (at < Math.min(bytes.length, BATCH_BYTES) && lines.length + unreadable.length < maxRows()) {
    if (lf < at) lf = find(LF, at);
    if (cr < at) cr = find(CR, at);
    const end = Math.min(lf, cr);
    if (end - at > maxRowBytes) {
      // Return the rows before a fatal error first. The next call throws the error.
      if (at > 0) break;
      throw rowTooLong(`${name}:${line}`, maxRowBytes, 'Put each JSON object on a line of its own');
    }
    const next = nextLine(bytes, end, final);
    if (next < 0) break;
    let from = afterMarks(bytes, at);
    if (from > at) window.noteMark(line);
    let to = bytes[from] === comment ? from : end;
    while (from < to && (bytes[from] === 0x20 || bytes[from] === 0x09)) from++;
    while (from < to && (bytes[to - 1] === 0x20 || bytes[to - 1] === 0x09)) to--;
    if (to - from > 1 && bytes[to - 1] === 0x2c && bytes[to - 2] === 0x7d) to--;
    if (from < to) {
      try {
        visit(from, to);
        lines.push(line);
      } catch (error) {
        if (!(error instanceof BadRecordError)) throw error;
        unreadable.push(unreadableRow(line, bytes.subarray(at, end), error));
      }
    }
    at = next;
    line++;
  }
  return { bytes: at, lineCount: line - firstLine, lines, unreadable };
}
