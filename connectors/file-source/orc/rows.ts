import { isUtf8 } from 'node:buffer';
import { setImmediate } from 'node:timers/promises';
import { RowBatch, type Schema, type SourceBatch, type UnreadableRow } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { batchRows, type InputFile } from '../format.ts';
import { CellReader } from './cells.ts';
import type { Row } from './row.ts';
import type { Selected } from './selection.ts';
import { StreamUnderflowError } from './stream.ts';
import { Stripe } from './stripe.ts';
import { readFooter, type StripePlace, type Tail } from './tail.ts';
import type { Zone } from './time.ts';

/** A batch ends with the row that makes it larger than this. */
const BATCH_BYTES = 1024 * 1024;

/** The state that all stripes of one read share. */
export interface Reading {
  readonly file: InputFile;
  readonly tail: Tail;
  readonly selected: readonly Selected[];
  readonly schema: Schema;
  readonly row: Row;
  readonly rowReadAheads: Map<string, number>;
  readonly zone: (name: string) => Zone;
}

type Rows = Pick<SourceBatch, 'rows' | 'lines' | 'unreadable'>;

/**
 * Decodes the rows of one stripe. The ORC reader creates one for each stripe and iterates over `batches` once.
 *
 * Rows are decoded one at a time and synchronously, and the streams are refilled between rows. If a row needs more of a
 * stream than was fetched, the stripe is opened again with a larger read-ahead for that stream, and the rows that were
 * already yielded are skipped. Any other error ends the read.
 */
export class StripeRows {
  /** How many of the stripe's rows have been decoded. */
  at = 0;
  readonly #reading: Reading;
  readonly #place: StripePlace;
  readonly #rowsBefore: number;
  readonly #isText: readonly boolean[];
  #cells: readonly (CellReader | undefined)[] = [];

  constructor(reading: Reading, place: StripePlace, rowsBefore: number) {
    this.#reading = reading;
    this.#place = place;
    this.#rowsBefore = rowsBefore;
    this.#isText = reading.schema.map(({ type }) => type.kind === 'text');
  }

  /** Yields the rows after the first `from`. After each batch, `at` is the number of rows read so far. */
  async *batches(from: number): AsyncIterable<Rows> {
    const { file, tail, rowReadAheads } = this.#reading;
    const place = this.#place;
    const footer = await readFooter(file, place.footerStart, place.end, tail.compression);
    for (let done = from; done < place.rows;) {
      const stripe = new Stripe(file, tail, place, footer, rowReadAheads);
      try {
        await this.#open(stripe);
        while (this.at < done) {
          await this.#batch(stripe, done);
          // Yield to the event loop, so that skipping millions of rows does not delay heartbeats.
          await setImmediate();
        }
        while (done < place.rows) {
          const batch = await this.#batch(stripe, place.rows);
          done = this.at;
          yield batch;
        }
      } catch (error) {
        if (!(error instanceof StreamUnderflowError)) throw error;
        stripe.increaseReadAhead(error.stream);
      }
    }
  }

  async #open(stripe: Stripe): Promise<void> {
    const { selected, row, zone } = this.#reading;
    this.at = 0;
    this.#cells = selected.map(({ name, path }) => {
      row.column = name;
      return path && new CellReader(path, { stripe, row, zone });
    });
    row.column = undefined;
    await stripe.load();
  }

  async #batch(stripe: Stripe, end: number): Promise<Rows> {
    const { schema, row } = this.#reading;
    const width = schema.length * 2;
    const size = Math.min(end - this.at, batchRows(schema.length));
    const out = new ByteWriter(Math.min(BATCH_BYTES, size * width * 4));
    const spans = new Int32Array(size * width);
    const lines = new Float64Array(size);
    const unreadable: UnreadableRow[] = [];
    let length = 0;
    for (const stop = this.at + size; this.at < stop && out.length < BATCH_BYTES; this.at++) {
      if (stripe.needsRefill) await stripe.refill();
      const first = length * width;
      this.#decodeRow(out, spans, first);
      const line = this.#rowsBefore + this.at + 1;
      if (row.fault === undefined) lines[length++] = line;
      else unreadable.push({ line, raw: rawRow(out.buffer, spans.subarray(first, first + width)), error: row.fault });
    }
    if (this.at === this.#place.rows) {
      await stripe.refill();
      stripe.checkAllRead();
    }
    return { rows: new RowBatch(schema, length, out.view(), spans), lines: lines.subarray(0, length), unreadable };
  }

  #decodeRow(out: ByteWriter, spans: Int32Array, first: number): void {
    const { schema, row } = this.#reading;
    const cells = this.#cells;
    row.begin(out);
    for (let column = 0, slot = first; column < cells.length; column++, slot += 2) {
      const cell = cells[column];
      row.column = schema[column].name;
      if (cell === undefined || !cell.next()) {
        spans[slot] = spans[slot + 1] = -1;
        continue;
      }
      spans[slot] = out.length;
      cell.write(out);
      spans[slot + 1] = out.length;
      if (this.#isText[column] && !isText(out.buffer, spans[slot], out.length)) {
        row.reject('not UTF-8', 'holds a string that is not valid UTF-8. Fix the row, or store the column as binary.');
      }
    }
    row.column = undefined;
  }
}

function isText(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if (bytes[at] >= 0x80) return isUtf8(bytes.subarray(at, end));
  return true;
}

/**
 * Builds the raw form of a rejected row. A columnar file does not store a row's bytes together, so this joins the cells
 * with tabs, and writes `\N` for NULL.
 */
function rawRow(bytes: Buffer, spans: Int32Array): Buffer {
  const raw = new ByteWriter(64);
  for (let slot = 0; slot < spans.length; slot += 2) {
    if (slot > 0) raw.text('\t');
    if (spans[slot] < 0) raw.text('\\N');
    else raw.bytes(bytes, spans[slot], spans[slot + 1]);
  }
  return raw.view();
}
