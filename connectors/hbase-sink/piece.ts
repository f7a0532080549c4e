import type { Piece, PieceRequest, SinkWriter, OffsetRange } from '../../src/api/index.ts';
import type { Compression } from './hfile/blocks.ts';
import { type Batch, type Receipt, RECEIPT_VERSION } from './receipt.ts';
import { RowPacker } from './row-changes.ts';
import type { TableEntry, tableSettings } from './settings.ts';
import { type FileStart, SortedRows, type WrittenFile } from './sorted-rows.ts';
import { familyFolder, type Staging } from './staging.ts';
import { isSame, type Target, targetOf, targetsOf } from './target.ts';

/** These limits keep a receipt small. A witness is the key of a row that is read back to confirm the load. */
const MOST_WITNESSES = 3;
const MOST_WITNESS_BYTES = 128;
const CLEAN_UP_MILLISECONDS = 3000;

export interface PieceContext {
  readonly staging: Staging;
  readonly compression: Compression;
  /** The sorted row keys at which a table's rows are split into files. */
  boundaries(table: string, signal: AbortSignal): Promise<readonly Buffer[]>;
}

/**
 * One process's part of a load. It sorts the rows, and writes a file for each region and column family.
 *
 * `HBaseLoader.begin` creates it. The runtime sends rows through `writer`, and then calls `stage`, which writes the
 * HFiles and returns the receipt. The runtime always calls `close` last. If `stage` failed partway, `close` removes the
 * incomplete folder. A piece never changes HBase itself.
 */
export class HFilePiece implements Piece<typeof tableSettings, Receipt> {
  readonly #context: PieceContext;
  readonly #request: PieceRequest<typeof tableSettings>;
  readonly #signal: AbortSignal;
  readonly #targets: readonly Target[];
  readonly #rows: SortedRows;
  /** The piece's folder. It is set only while the folder is incomplete. */
  #unfinished: string | undefined;

  constructor(context: PieceContext, request: PieceRequest<typeof tableSettings>, signal: AbortSignal) {
    this.#context = context;
    this.#request = request;
    this.#signal = signal;
    this.#targets = targetsOf(request.entries);
    this.#rows = new SortedRows(request.spillFolder, signal);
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
    const folder = (this.#unfinished = this.#context.staging.pieceFolder(this.#request.job, time, this.#request.id));
    const batches: Batch[] = [];
    for (let mark = await this.#rows.first(); mark !== undefined;) {
      const { target: number } = mark;
      const target = this.#targets[number];
      const boundaries = await this.#context.boundaries(target.table, this.#signal);
      const batch = { ...target, files: 0, bytes: 0, witnesses: [] as string[] };
      while (mark?.target === number) {
        // HBase treats a name of hexadecimal digits as a plain file. It treats some other names as links.
        const url = `${familyFolder(folder, target)}/${this.#request.id}${String(batch.files++).padStart(6, '0')}`;
        const { row } = mark;
        const end = boundaries.find((boundary) => boundary.compare(row) > 0);
        const { bytes, witness, next }: WrittenFile = await this.#write(url, mark, end, time);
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
    // If the folder cannot be removed now, the next load removes it.
    await this.#context.staging
      .remove(this.#unfinished, AbortSignal.timeout(CLEAN_UP_MILLISECONDS))
      .catch(() => undefined);
  }

  async #write(url: string, mark: FileStart, end: Buffer | undefined, timestamp: number): Promise<WrittenFile> {
    const { staging, compression } = this.#context;
    const rows = this.#rows;
    const options = { family: this.#targets[mark.target].family, timestamp, compression };
    let last: { written?: WrittenFile } = {};
    async function* content(): AsyncGenerator<Buffer> {
      const attempt: typeof last = (last = {});
      attempt.written = yield* rows.file(mark, end, options);
    }
    await staging.write(url, () => rows.seek(mark), content, this.#signal);
    if (last.written === undefined) throw new Error(`${url} was written without all of its content.`);
    return last.written;
  }
}
