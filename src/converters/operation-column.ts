// An entry's `operation` is a column whose value says whether a row is written or deleted. The sink applies the
// operation, so a delete travels in the topic like any other row, and keeps its order among the rows of its key.
import { BadRecordError, type Changes, columnIn, perSchema, RowBatch } from '../api/index.ts';
import { excerpt, listed, quote } from '../text/index.ts';
import type { KafkaRecord } from '../kafka/index.ts';
import { readerAt, type RecordReader } from './record-reader.ts';

const loose = (text: string): string => text.trim().toLowerCase();

export class OperationColumn {
  readonly name: string;
  readonly #deletes: readonly string[];
  readonly #writes: readonly string[] | undefined;
  readonly #isStored: boolean;
  readonly #layoutOf = perSchema((schema) => {
    const column = columnIn(schema, this.name);
    return { column, others: schema.filter((_, index) => index !== column) };
  });

  /**
   * Without `writes`, every value that is not in `deletes` means a write. The sink sees the column only if `isStored`.
   */
  constructor(name: string, deletes: readonly string[], writes: readonly string[] | undefined, isStored: boolean) {
    this.name = name;
    this.#deletes = deletes.map(loose);
    this.#writes = writes?.map(loose);
    this.#isStored = isStored;
  }

  /** A value that is listed both as a write and as a delete, if there is one. */
  get clash(): string | undefined {
    return this.#deletes.find((value) => this.#writes?.includes(value));
  }

  actionOf(rows: RowBatch, row: number): 'write' | 'delete' | BadRecordError {
    const { column } = this.#layoutOf(rows.schema);
    const cell = (column < 0 ? null : rows.text(row, column)) ?? '';
    if (this.#deletes.includes(loose(cell))) return 'delete';
    if (this.#writes?.includes(loose(cell)) !== false) return 'write';
    return new BadRecordError(
      'unknown operation',
      `column ${this.name} is ${quote(cell)}, but the operations are ${listed([...this.#writes, ...this.#deletes])}. ` +
        'Add it to operation.write or operation.delete, or fix the row.',
      { column: this.name, value: excerpt(cell) },
    );
  }

  /** Returns the rows for the sink: without the operation column, unless the entry stores that column. */
  stored(rows: RowBatch): RowBatch {
    const { column, others } = this.#layoutOf(rows.schema);
    if (this.#isStored || column < 0) return rows;
    const width = rows.schema.length;
    const spans = rows.spans.subarray(0, rows.length * width * 2).filter((_, at) => (at >> 1) % width !== column);
    return new RowBatch(others, rows.length, rows.bytes, spans);
  }

  /**
   * Splits the writes into consecutive runs of writes and deletes, and keeps their order. `labels` has one item for
   * each row, such as the row's record.
   */
  apply<T>(
    given: readonly Changes[],
    labels: readonly T[],
  ): { changes: Changes[]; labels: T[]; rejected: [T, BadRecordError][] } {
    const result: ReturnType<typeof this.apply<T>> = { changes: [], labels: [], rejected: [] };
    let index = 0;
    for (const { action: usual, rows } of given) {
      const runs: { action: Changes['action']; picked: number[] }[] = [];
      for (let row = 0; row < rows.length; row++, index++) {
        const action = usual === 'write' ? this.actionOf(rows, row) : usual;
        if (action instanceof BadRecordError) {
          result.rejected.push([labels[index], action]);
          continue;
        }
        if (runs.at(-1)?.action !== action) runs.push({ action, picked: [] });
        runs[runs.length - 1].picked.push(row);
        result.labels.push(labels[index]);
      }
      const stored = usual === 'tombstone' ? rows : this.stored(rows);
      for (const { action, picked } of runs) result.changes.push({ action, rows: stored.pick(picked) });
    }
    return result;
  }

  /** Wraps a reader so that the operation of each row is applied. */
  reader(plain: RecordReader): RecordReader {
    return {
      at: (place) => this.reader(readerAt(plain, place)),
      read: async (...given) => {
        const decoded = await plain.read(...given);
        const { changes, labels: records, rejected } = this.apply<KafkaRecord>(decoded.changes, decoded.records);
        const unreadable = [...decoded.unreadable, ...rejected.map(([record, error]) => ({ record, error }))];
        return { changes, records, unreadable, ignored: decoded.ignored };
      },
    };
  }
}
