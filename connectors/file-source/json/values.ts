// JSON whose rows are not lines: the elements of an array, or objects that are spread over lines.
import { BadRecordError, FatalError, type UnreadableRow } from '../../../src/api/index.ts';
import { afterMarks, CR, LF, rowTooLong } from '../text/lines.ts';
import type { TextWindow } from '../text/window.ts';
import { BATCH_BYTES, type LineRules, unreadableRow, type Visit } from './lines.ts';

const [QUOTE, COMMA, BACKSLASH] = [0x22, 0x2c, 0x5c];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
const MORE = -1;
const BROKEN = -2;

/** Detects a file's layout from its start. Returns `undefined` for one object on each line. */
export function layoutOf(head: Buffer, whole: boolean): 'array' | 'objects' | undefined {
  const start = skipSpace(head, 0);
  if (head[start] === OPEN_ARRAY) {
    const first = skipSpace(head, start + 1);
    const isEmpty = head[first] === CLOSE_ARRAY && skipSpace(head, first + 1) === head.length;
    return head[first] === OPEN_OBJECT || first === head.length || isEmpty ? 'array' : undefined;
  }
  if (head[start] !== OPEN_OBJECT) return undefined;
  const end = valueEnd(head, start, head.length);
  const text = head.toString('latin1', start, end < 0 ? head.length : end);
  // After a truncated line, the next line starts with a brace. In a multi-line object, it starts with a key.
  const goesOn = /^[^\r\n]*[{[,][ \t]*[\r\n]\s*"|^[^\r\n]*\[[ \t]*[\r\n]+[ \t]+\{/.test(text);
  return goesOn && (end >= 0 || !whole || /^\{\s*[\r\n]/.test(text)) ? 'objects' : undefined;
}

/**
 * Like `visitLines`, but for rows that are not lines. In an array, it stops only before the bracket or comma that
 * follows a row, or after the closing bracket. So a position needs no further state, and a position is never at the end
 * of a truncated file.
 */
export function visitValues(
  window: TextWindow,
  { maxRowBytes }: LineRules,
  maxRows: () => number,
  visit: (start: number, end: number) => void,
): Visit {
  const { bytes, final, line: firstLine, name, layout } = window;
  const lines: number[] = [];
  const unreadable: UnreadableRow[] = [];
  const inArray = layout === 'array';
  let [at, line] = [0, firstLine];
  while (at < Math.min(bytes.length, BATCH_BYTES) && lines.length + unreadable.length < maxRows()) {
    const mark = skipSpace(bytes, at);
    if (bytes[mark] === 0xef && !final && mark + 3 > bytes.length) break;
    if (afterMarks(bytes, mark) > mark) {
      [at, line] = [afterMarks(bytes, mark), line + breaksIn(bytes, at, mark)];
      window.noteMark(line);
      continue;
    }
    const opens = inArray && (bytes[mark] === OPEN_ARRAY || bytes[mark] === COMMA);
    const start = opens ? skipSpace(bytes, mark + 1) : mark;
    const closes = inArray && bytes[start] === CLOSE_ARRAY;
    const startLine = line + breaksIn(bytes, at, start);
    if (closes || (final && mark === bytes.length)) {
      [at, line] = [closes ? start + 1 : start, startLine];
      continue;
    }
    const startsWell = start === bytes.length || (inArray ? opens : bytes[start] === OPEN_OBJECT);
    const end = startsWell ? valueEnd(bytes, start, Math.min(bytes.length, start + maxRowBytes)) : BROKEN;
    const next = inArray && end >= 0 ? skipSpace(bytes, end) : end;
    const waits = end === MORE || (inArray && next === bytes.length);
    if (waits || end === BROKEN || (inArray && bytes[next] !== COMMA && bytes[next] !== CLOSE_ARRAY)) {
      const tooLong = waits && bytes.length - (end === MORE && start < bytes.length ? start : at) > maxRowBytes;
      // Return the rows before a fatal error first. The next call throws the error.
      if (at > 0 || (waits && !final && !tooLong)) break;
      const place = `${name}:${startLine}`;
      if (tooLong) throw rowTooLong(place, maxRowBytes, 'Check its quotes and brackets');
      throw new FatalError(
        waits
          ? `${place}: the file ends inside its JSON ${inArray ? 'array' : 'object'}. Copy or write it again.`
          : `${place}: the JSON here has a quote, comma or bracket too many or too few, so it is unclear where ` +
              'the next row starts. Fix the file.',
      );
    }
    try {
      visit(start, end);
      lines.push(startLine);
    } catch (error) {
      if (!(error instanceof BadRecordError)) throw error;
      unreadable.push(unreadableRow(startLine, bytes.subarray(start, end), error));
    }
    [at, line] = [next, startLine + breaksIn(bytes, start, next)];
  }
  return { bytes: at, lineCount: line - firstLine, lines, unreadable };
}

/** Finds the end of the value at `at`. It looks only at quotes and brackets, and does not validate the value. */
function valueEnd(bytes: Buffer, at: number, stop: number): number {
  for (let depth = 0; at < stop; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      for (at++; at < stop && bytes[at] !== QUOTE; at++) {
        if (bytes[at] === BACKSLASH) at++;
        else if (bytes[at] === LF) return BROKEN;
      }
    } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) depth++;
    else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      if (depth <= 1) return at + depth;
      depth--;
    } else if (byte === COMMA && depth === 0) return at;
  }
  return MORE;
}

function skipSpace(bytes: Buffer, at: number): number {
  while (at < bytes.length && (bytes[at] === 0x20 || bytes[at] === LF || bytes[at] === CR || bytes[at] === 0x09)) at++;
  return at;
}

function breaksIn(bytes: Buffer, start: number, end: number): number {
  let breaks = 0;
  for (let at = start; at < end; at++) if (bytes[at] === LF || (bytes[at] === CR && bytes[at + 1] !== LF)) breaks++;
  return breaks;
}
