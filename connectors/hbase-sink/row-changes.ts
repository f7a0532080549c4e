import {
  BadRecordError,
  type Changes,
  JobError,
  keyPartReader,
  perSchema,
  type Rejection,
  type RowBatch,
  type Schema,
} from '../../src/api/index.ts';
import { ByteWriter } from '../../src/bytes/index.ts';
import { count, quote } from '../../src/text/index.ts';
import { MAX_ROW_KEY_BYTES } from './hfile/writer.ts';
import type { TableEntry } from './settings.ts';
import { rowKeyOf } from './target.ts';

/**
 * A packed change to one row starts with one byte, which is 1 if the row is deleted first. The row's cells follow,
 * sorted by qualifier. Each cell has the qualifier's number (2 bytes), the value's length (4 bytes, -1 for NULL), and
 * the value.
 */
export const CELL_HEADER = 6;
const MOST_QUALIFIERS = 2 ** 16;

/** An unpacked change to one row. The keys of `values` are qualifier numbers. */
export interface RowChange {
  deletes: boolean;
  readonly values: Map<number, Buffer | null>;
}

/** Gives each column name a number, so that the rows in the sort do not have to repeat the names. */
export class Qualifiers {
  readonly bytes: Buffer[] = [];
  readonly #numbers = new Map<string, number>();

  numberOf(name: string): number {
    let number = this.#numbers.get(name);
    if (number !== undefined) return number;
    if (this.bytes.length === MOST_QUALIFIERS) {
      throw new BadRecordError(
        'too many columns',
        `column ${quote(name)} is beyond the ${count(MOST_QUALIFIERS, 'column name')} that one load can hold. Replay the dead letter.`,
        { column: name },
      );
    }
    number = this.bytes.push(Buffer.from(name)) - 1;
    this.#numbers.set(name, number);
    return number;
  }

  pack({ deletes, values }: RowChange): Buffer {
    const out = new ByteWriter();
    out.byte(Number(deletes));
    for (const [number, value] of [...values].sort(([a], [b]) => this.bytes[a].compare(this.bytes[b]))) {
      appendCell(out, number, value ?? out.buffer, value === null ? -1 : 0, value?.length ?? -1);
    }
    return out.view();
  }
}

/**
 * Merges a packed change into the earlier change `onto`. The result has the same effect as applying both in order. The
 * values are copied.
 */
export function unpack(packed: Buffer, onto: RowChange = { deletes: false, values: new Map() }): RowChange {
  if (packed[0] === 1) {
    onto.deletes = true;
    onto.values.clear();
  }
  for (let at = 1; at < packed.length;) {
    const [number, length] = [packed.readUInt16LE(at), packed.readInt32LE(at + 2)];
    at += CELL_HEADER;
    onto.values.set(number, length < 0 ? null : Buffer.from(packed.subarray(at, (at += length))));
  }
  return onto;
}

function appendCell(out: ByteWriter, number: number, bytes: Buffer, start: number, end: number): void {
  const buffer = out.reserve(CELL_HEADER);
  out.length = buffer.writeInt32LE(start < 0 ? -1 : end - start, buffer.writeUInt16LE(number, out.length));
  if (start >= 0) out.bytes(bytes, start, end);
}

/** Turns an entry's rows into row keys and packed changes. */
export class RowPacker {
  /** `key` and `change` hold the last row that was packed. */
  readonly key = new ByteWriter();
  readonly change = new ByteWriter();
  readonly #entry: TableEntry;
  readonly #qualifiers: Qualifiers;
  readonly #keyReader = perSchema((schema) => keyPartReader(rowKeyOf(this.#entry), schema));
  readonly #cells = perSchema((schema) => this.#cellsOf(schema));

  constructor(entry: TableEntry, qualifiers: Qualifiers) {
    this.#entry = entry;
    this.#qualifiers = qualifiers;
  }

  /** Throws a `BadRecordError` for a row that HBase cannot hold. */
  pack(action: Changes['action'], rows: RowBatch, row: number): void {
    const { key, change } = this;
    key.length = change.length = 0;
    if (action === 'tombstone') key.bytes(rows.bytes, rows.start(row, 0), rows.end(row, 0));
    else this.#keyReader(rows.schema)(rows, row, key);
    if (key.length === 0 || key.length > MAX_ROW_KEY_BYTES) {
      const column = this.#entry.settings.rowKey;
      throw new BadRecordError(
        'wrong key length',
        `column ${column} has ${count(key.length, 'byte')}, but a row key has from 1 to ${count(MAX_ROW_KEY_BYTES, 'byte')}. Fix it or remove the row.`,
        { column },
      );
    }
    change.byte(Number(action !== 'write'));
    if (action !== 'write') return;
    for (const { column, number } of this.#cells(rows.schema)) {
      appendCell(change, number, rows.bytes, rows.start(row, column), rows.end(row, column));
    }
  }

  /**
   * Packs each row and then calls `take`, which may also reject the row by throwing a `BadRecordError`. `index` is the
   * row's position across all of `changes`.
   */
  packAll(changes: readonly Changes[], take: (index: number) => void): Rejection[] {
    const rejected: Rejection[] = [];
    let index = 0;
    for (const { action, rows } of changes) {
      for (let row = 0; row < rows.length; row++, index++) {
        try {
          this.pack(action, rows, row);
          take(index);
        } catch (error) {
          if (!(error instanceof BadRecordError)) throw error;
          rejected.push({ index, error });
        }
      }
    }
    return rejected;
  }

  #cellsOf(schema: Schema): { column: number; number: number }[] {
    const { bytes } = this.#qualifiers;
    const cells = schema
      .map(({ name }, column) => ({ column, number: this.#qualifiers.numberOf(name) }))
      .sort((a, b) => bytes[a.number].compare(bytes[b.number]));
    const repeated = cells.find(({ number }, at) => at > 0 && bytes[number].equals(bytes[cells[at - 1].number]));
    if (repeated === undefined) return cells;
    throw new JobError(
      `${this.#entry.place}: more than one column is named ${quote(schema[repeated.column].name)}, and each would be the same cell. Give them different names.`,
    );
  }
}
