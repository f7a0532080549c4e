import type { RowBatch } from '../../../src/api/index.ts';
import { type ByteWriter, OVERRUN } from '../../../src/bytes/index.ts';
import {
  isPlainId,
  NO_QUICK_WAY,
  Quick,
  QUICK_ROOM,
  quickBoolean,
  quickHash,
  quickNumber,
  quickString,
  type QuickWay,
} from './values/quick.ts';

/** Appends part of a row as nGQL, or throws a `BadRecordError`. */
export type RowWriter = (rows: RowBatch, row: number, out: ByteWriter) => void;

/**
 * One value of a row. `write` defines the value. `quick` is a fast path that gives the same result for most cells of
 * its `column`.
 */
export interface Step {
  /** At most four ASCII characters that are written before the value. */
  readonly lead: string;
  readonly write: RowWriter;
  readonly quick?: QuickWay & { readonly column: number };
}

const NUMBERS_PER_STEP = 5;

/** Returns a writer that runs the steps in order. It is a single loop over a table, and no code is generated. */
export function rowProgram(steps: readonly Step[]): RowWriter {
  const writers = steps.map(({ write }) => write);
  const table = Int32Array.from(
    steps.flatMap(({ lead, quick = { ...NO_QUICK_WAY, column: 0 } }) => [
      Buffer.from(lead.padEnd(4)).readInt32LE(),
      lead.length,
      quick.kind,
      quick.column * 2,
      quick.maxBytes,
    ]),
  );
  return (rows, row, out) => {
    const { spans, words: from } = rows;
    const last = rows.bytes.length - OVERRUN;
    const base = row * rows.schema.length * 2;
    let { words: to, length: at } = out;
    let room = out.buffer.length - QUICK_ROOM;
    for (let step = 0; step < table.length; step += NUMBERS_PER_STEP) {
      const kind = table[step + 2];
      const start = kind === Quick.none ? -1 : spans[base + table[step + 3]];
      const end = start < 0 ? -1 : spans[base + table[step + 3] + 1];
      if (at + end - start > room) {
        out.length = at;
        room = out.reserve(end - start + QUICK_ROOM).length - QUICK_ROOM;
        to = out.words;
      }
      to.setInt32(at, table[step], true);
      at += table[step + 1];
      let next = -1;
      if (start >= 0 && end <= last && end - start <= table[step + 4]) {
        if (kind <= Quick.decimal) next = quickNumber(from, start, end, to, at, kind === Quick.decimal);
        else if (kind === Quick.boolean) next = quickBoolean(from, start, end, to, at);
        else if (kind === Quick.string || isPlainId(from, start, end)) {
          next = kind === Quick.hash ? quickHash(from, start, end, to, at) : quickString(from, start, end, to, at);
        }
      }
      if (next >= 0) {
        at = next;
        continue;
      }
      out.length = at;
      writers[step / NUMBERS_PER_STEP](rows, row, out);
      ({ words: to, length: at } = out);
      room = out.buffer.length - QUICK_ROOM;
    }
    out.length = at;
  };
}
