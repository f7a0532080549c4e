import type { Piece, PieceRequest, SinkWriter, OffsetRange } from '../../src/api/index.ts';
import type { Compression } from './hfile/blocks.ts';
import { type Batch, type Receipt, RECEIPT_VERSION } from './receipt.ts';
import { RowPacker } from './row-changes.ts';
import type { TableEntry, tableSettings } from './settings.ts';
import { type Mark, SortedRows, type Written } from './sorted-rows.ts';
import { familyFolder, type Staging } from './staging.ts';
import { isSame, type Target, targetOf, targetsOf } from './target.ts';

/** These keep a receipt small. */
const MOST_WITNESSES = 3;
const MOST_WITNESS_BYTES = 128;
const CLEAN_UP_MILLISECONDS = 3000;

export interface PieceContext {
  readonly staging: Staging;
  readonly compression: Compression;
  /** The row keys at which a table's files are cut, in order. */
  boundaries(table: string, signal: AbortSignal): Promise<readonly Buffer[]>;
}

/** One process's share of a load: sorted, and written as a file for each region and column family. */
export class HFilePiece implements Piece<typeof tableSettings, Receipt> {
  readonly #pieceContext: PieceContext;
  readonly #order: PieceRequest<typeof tableSettings>;
  readonly #signal: AbortSignal;
  readonly #targets: readonly Target[];
  readonly #rows: SortedRows;
  /** The folder, while it is not whole. */
  #unfinished: string | undefined;

  constructor(pieceContext: PieceContext, order: PieceRequest<typeof tableSettings>, signal: AbortSignal) {
    this.#pieceContext = pieceContext;
    this.#order = order;
    this.#signal = signal;
    this.#targets = targetsOf(order.entries);
    this.#rows = new SortedRows(order.spillFolder, signal);
  }

  writer(entry: TableEntry): Pick<SinkWriter, 'write'> {
    const target = this.#targets.findIndex((own) => isSame(own, targetOf(entry)));
    const packer = new RowPacker(entry, this.#rows.qualifiers);
    return {
      write: async (changes) => {
        const counts = { written: 0, deleted: 0 };
        const rejected = packer.packAll(changes, () => {
          this.#rows.add(target, packer.key, packer.change);
          if (packer.change.buffer[0] === 1) counts.deleted++;
          else counts.written++;
        });
        await this.#rows.settle();
        return { ...counts, rejected };
      },
    };
  }

  async stage(_: readonly OffsetRange[], time: number): Promise<Receipt> {
    const folder = (this.#unfinished = this.#pieceContext.staging.pieceFolder(this.#order.job, time, this.#order.id));
    const batches: Batch[] = [];
    for (let mark = await this.#rows.first(); mark !== undefined;) {
      const { target: number } = mark;
      const target = this.#targets[number];
      const boundaries = await this.#pieceContext.boundaries(target.table, this.#signal);
      const batch = { ...target, files: 0, bytes: 0, witnesses: [] as string[] };
      while (mark?.target === number) {
        // HBase takes a name of hexadecimal digits for a plain file, and some others for links.
        const url = `${familyFolder(folder, target)}/${this.#order.id}${String(batch.files++).padStart(6, '0')}`;
        const { row } = mark;
        const end = boundaries.find((boundary) => boundary.compare(row) > 0);
        const { bytes, witness, next }: Written = await this.#write(url, mark, end, time);
        batch.bytes += bytes;
        if (witness && witness.length <= MOST_WITNESS_BYTES && batch.witnesses.length < MOST_WITNESSES) {
          batch.witnesses.push(witness.toString('base64'));
        }
        mark = next;
      }
      batches.push(batch);
    }
    this.#unfinished = undefined;
    return { version: RECEIPT_VERSION, folder, time, batches };
  }

  async close(): Promise<void> {
    await this.#rows.close();
    if (this.#unfinished === undefined) return;
    // What cannot be removed now goes with the next load.
    await this.#pieceContext.staging
      .remove(this.#unfinished, AbortSignal.timeout(CLEAN_UP_MILLISECONDS))
      .catch(() => undefined);
  }

  async #write(url: string, mark: Mark, end: Buffer | undefined, timestamp: number): Promise<Written> {
    const { staging, compression } = this.#pieceContext;
    const rows = this.#rows;
    const options = { family: this.#targets[mark.target].family, timestamp, compression };
    let last: { written?: Written } = {};
    async function* content(): AsyncGenerator<Buffer> {
      const attempt: typeof last = (last = {});
      attempt.written = yield* rows.file(mark, end, options);
    }
    await staging.write(url, () => rows.seek(mark), content, this.#signal);
    if (last.written === undefined) throw new Error(`${url} was written without all of its content.`);
    return last.written;
  }
}
