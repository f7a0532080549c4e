import { createHash } from 'node:crypto';
import {
  BadRecordError,
  type Changes,
  perSchema,
  type Piece,
  type PieceRequest,
  type Rejection,
  RowBatch,
  type SinkWriter,
  type OffsetRange,
  type WriteResult,
} from '../../src/api/index.ts';
import { ByteWriter, OVERRUN, wordsOf } from '../../src/bytes/index.ts';
import { ExternalSort, type SortedCursor } from '../../src/spill/index.ts';
import type { GraphEntry } from '../shared/nebula/mapping.ts';
import type { GraphEntrySettings } from '../shared/nebula/settings.ts';
import type { LoadedPlan, Servers } from './encoding-plan.ts';
import type { SstStaging } from './staging.ts';
import { Encoder } from './encoder.ts';
import { KeyKind } from './layout.ts';
import { type FileNote, MANIFEST_FORMAT, type Receipt } from './manifest.ts';
import { Sampler } from './samples.ts';
import { shapeCheck } from './shapes.ts';
import { TableWriter } from './table.ts';

/**
 * The size at which a file is ended. It is limited because a file's index stays in memory until the file is complete.
 */
const FILE_BYTES = 256 * 1024 * 1024;
const CHUNK_BYTES = 1024 * 1024;
/** The sort gets a chance to spill to disk after this many rows, even in the middle of a batch. */
const SETTLE_ROWS = 4096;
/** How long an abandoned piece waits for HDFS to remove its files. The next load removes any files that remain. */
const CLEAR_MILLISECONDS = 3000;

const KINDS = new Map<number, string>([
  [KeyKind.tag, 'tags'],
  [KeyKind.edge, 'edges'],
  [KeyKind.vertex, 'vertices'],
]);
const NO_TAIL = new Int32Array(0);

/**
 * One piece of a bulk load. It sorts the changes of some Kafka partitions by storage key, and writes the last change of
 * each key to an SST file.
 *
 * `SstLoader.begin` creates it. The runtime passes changes to each entry's `writer`, which encodes them into an
 * external sort and returns the bad rows as rejected. `stage` then writes the files and publishes the manifest. `close`
 * is always called last. It frees the sort and, unless `stage` succeeded, tries to remove the piece's files.
 */
export class SstPiece implements Piece<GraphEntrySettings, Receipt> {
  readonly name: string;
  readonly #servers: Servers;
  readonly #staging: SstStaging;
  readonly #plans: readonly LoadedPlan[];
  readonly #signal: AbortSignal;
  readonly #sort: ExternalSort;
  readonly #writers: ReadonlyMap<GraphEntry, SinkWriter['write']>;
  readonly #rows = { written: 0, deleted: 0, rejected: 0 };
  readonly #out = new ByteWriter(2 * CHUNK_BYTES);
  #isStaged = false;

  /** `plans` has one plan for each of the request's entries, in the same order. */
  constructor(
    servers: Servers,
    staging: SstStaging,
    request: PieceRequest<GraphEntrySettings>,
    plans: readonly LoadedPlan[],
    signal: AbortSignal,
  ) {
    this.name = `${request.job}-${request.id}`;
    this.#servers = servers;
    this.#staging = staging;
    this.#plans = plans;
    this.#signal = signal;
    this.#sort = new ExternalSort({ folder: request.spillFolder });
    this.#writers = new Map(request.entries.map((entry, index) => [entry, this.#createWriter(plans[index])]));
  }

  writer(entry: GraphEntry): Pick<SinkWriter, 'write'> {
    return { write: this.#writers.get(entry) as SinkWriter['write'] };
  }

  async stage(offsets: readonly OffsetRange[], time: number): Promise<Receipt> {
    const cursor = await this.#sort.sorted(this.#signal);
    const files: FileNote[] = [];
    const writtenAt = Buffer.alloc(8);
    writtenAt.writeBigInt64LE(BigInt(time) * 1000n);
    const iterator = new KeyIterator(cursor, Int32Array.of(writtenAt.readInt32LE(0), writtenAt.readInt32LE(4)));
    for (let last = 0, number = 0; iterator.head !== 0;) {
      number = iterator.head === last ? number + 1 : 1;
      last = iterator.head;
      files.push(await this.#writeFile(iterator, number));
    }
    await this.#sort.close();
    const [{ space, tagless }] = this.#plans;
    const manifest = {
      version: MANIFEST_FORMAT,
      piece: this.name,
      space: { name: this.#servers.config['nebula.space'], ...space },
      tagless,
      timeZone: this.#servers.config['nebula.timeZone'],
      schemas: [...new Map(this.#plans.map(({ mark }) => [`${mark.id} ${mark.version}`, mark])).values()],
      offsets,
      rows: this.#rows,
      files,
    } as const;
    const receipt = await this.#staging.publish(manifest, this.#signal);
    this.#isStaged = true;
    return receipt;
  }

  async close(): Promise<void> {
    await this.#sort.close();
    if (this.#isStaged) return;
    const timeout = AbortSignal.timeout(CLEAR_MILLISECONDS);
    await this.#staging.remove((piece) => piece === this.name, timeout).catch(() => undefined);
  }

  #createWriter(plan: LoadedPlan): SinkWriter['write'] {
    const { binding, renderer } = plan;
    const encoder = new Encoder(plan);
    const prepare = perSchema((schema) => {
      // Render an empty batch only to log the warnings about columns that match no property.
      renderer.render([{ action: 'write', rows: RowBatch.of(schema, []) }]);
      return shapeCheck(this.#servers.graph, binding, schema);
    });
    return async (changes: readonly Changes[]): Promise<WriteResult> => {
      const rejected: Rejection[] = [];
      const counts = { written: 0, deleted: 0 };
      let first = 0;
      for (const { action, rows } of changes) {
        const writes = action === 'write' && binding.entry.settings.writeMode !== 'delete';
        const invalidShapes = writes ? await prepare(rows.schema)?.(rows, this.#signal) : undefined;
        const encode = encoder.encoderFor(action, rows.schema);
        const encodeSome = (from: number, to: number): void => {
          for (let row = from; row < to; row++) {
            try {
              if (invalidShapes?.has(row)) throw invalidShapes.get(row) as BadRecordError;
              encode(rows, row, this.#sort);
            } catch (error) {
              if (!(error instanceof BadRecordError)) throw error;
              rejected.push({ index: first + row, error });
            }
          }
        };
        const before = rejected.length;
        for (let from = 0; from < rows.length; from += SETTLE_ROWS) {
          encodeSome(from, Math.min(rows.length, from + SETTLE_ROWS));
          await this.#sort.settle(this.#signal);
        }
        counts[writes ? 'written' : 'deleted'] += rows.length - (rejected.length - before);
        first += rows.length;
      }
      this.#rows.written += counts.written;
      this.#rows.deleted += counts.deleted;
      this.#rows.rejected += rejected.length;
      return { ...counts, rejected };
    };
  }

  /** Each file holds one kind of key, so that its key range does not overlap the key range of another partition. */
  async #writeFile(iterator: KeyIterator, number: number): Promise<FileNote> {
    const { head } = iterator;
    const path = `${head >>> 8}/${this.name}-${KINDS.get(head & 0xff)}-${number}.sst`;
    const out = this.#out;
    const table = new TableWriter(out);
    const sampler = new Sampler(this.#plans);
    const hash = createHash('sha256');
    async function* chunks(): AsyncIterable<Buffer> {
      for (let isOver = false; !isOver; out.length = 0) {
        while (iterator.head === head && out.length < CHUNK_BYTES) {
          iterator.copy(table, sampler);
          if (iterator.cursor.due) await iterator.cursor.pause();
        }
        isOver = iterator.head !== head || table.size >= FILE_BYTES;
        if (isOver) table.finish();
        hash.update(out.view());
        yield out.view();
      }
    }
    await this.#staging.draft(this.name, path, chunks());
    const { size: bytes, entries: keys, deletions } = table;
    return { path, bytes, sha256: hash.digest('hex'), keys, deletions, samples: sampler.samples };
  }
}

/** Iterates over the sorted records, and uses only the last record of each key. */
class KeyIterator {
  readonly cursor: SortedCursor;
  /** The first four bytes of the current key, which hold its kind and its partition. It is 0 after the last key. */
  head = 0;
  readonly #words: DataView;
  readonly #writtenAt: Int32Array;

  constructor(cursor: SortedCursor, writtenAt: Int32Array) {
    this.cursor = cursor;
    this.#words = wordsOf(cursor.bytes);
    this.#writtenAt = writtenAt;
    if (cursor.next()) this.head = this.#words.getInt32(cursor.keyStart, true);
  }

  /** Adds keys with the same `head` to a table, until a chunk of the table is ready or the cursor needs to pause. */
  copy(table: TableWriter, sampler: Sampler): void {
    const { cursor, head } = this;
    const [words, { bytes }] = [this.#words, cursor];
    const isVertex = (head & 0xff) === KeyKind.vertex;
    do {
      if (cursor.lastOfKey) {
        const { keyStart, keyEnd, valueEnd } = cursor;
        const tail = isVertex ? NO_TAIL : valueEnd > keyEnd ? this.#writtenAt : undefined;
        if (table.entries === sampler.wanted) sampler.offer(bytes, keyStart, keyEnd, valueEnd);
        if (valueEnd + OVERRUN <= bytes.length) table.add(words, keyStart, keyEnd, valueEnd, tail);
        else {
          const padded = Buffer.concat([bytes.subarray(keyStart, valueEnd)], valueEnd - keyStart + OVERRUN);
          table.add(wordsOf(padded), 0, keyEnd - keyStart, valueEnd - keyStart, tail);
        }
      }
      this.head = cursor.next() ? words.getInt32(cursor.keyStart, true) : 0;
    } while (this.head === head && table.out.length < CHUNK_BYTES && !cursor.due);
  }
}
