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

/** A file's index is held in memory until the file ends. */
const FILE_BYTES = 256 * 1024 * 1024;
const CHUNK_BYTES = 1024 * 1024;
/** The sort is given room to spill after this many rows, however long a batch is. */
const SETTLE_ROWS = 4096;
/** How long a piece that is given up waits for HDFS to remove its files. The next load removes what is left. */
const CLEAR_MILLISECONDS = 3000;

const KINDS = new Map<number, string>([
  [KeyKind.tag, 'tags'],
  [KeyKind.edge, 'edges'],
  [KeyKind.vertex, 'vertices'],
]);
const NO_TAIL = new Int32Array(0);

/** Sorts the changes of some partitions by their keys in storage, and writes the last change of each key to a file. */
export class SstPiece implements Piece<GraphEntrySettings, Receipt> {
  readonly name: string;
  readonly #servers: Servers;
  readonly #staging: SstStaging;
  readonly #encodingPlans: readonly LoadedPlan[];
  readonly #signal: AbortSignal;
  readonly #sort: ExternalSort;
  readonly #writers: ReadonlyMap<GraphEntry, SinkWriter['write']>;
  readonly #rows = { written: 0, deleted: 0, rejected: 0 };
  readonly #out = new ByteWriter(2 * CHUNK_BYTES);
  #isStaged = false;

  /** There is a blueprint for each of the order's entries. */
  constructor(
    servers: Servers,
    staging: SstStaging,
    order: PieceRequest<GraphEntrySettings>,
    encodingPlans: readonly LoadedPlan[],
    signal: AbortSignal,
  ) {
    this.name = `${order.job}-${order.id}`;
    this.#servers = servers;
    this.#staging = staging;
    this.#encodingPlans = encodingPlans;
    this.#signal = signal;
    this.#sort = new ExternalSort({ folder: order.spillFolder });
    this.#writers = new Map(order.entries.map((entry, index) => [entry, this.#writing(encodingPlans[index])]));
  }

  writer(entry: GraphEntry): Pick<SinkWriter, 'write'> {
    return { write: this.#writers.get(entry) as SinkWriter['write'] };
  }

  async stage(offsets: readonly OffsetRange[], time: number): Promise<Receipt> {
    const cursor = await this.#sort.sorted(this.#signal);
    const files: FileNote[] = [];
    const writtenAt = Buffer.alloc(8);
    writtenAt.writeBigInt64LE(BigInt(time) * 1000n);
    const walk = new Walk(cursor, Int32Array.of(writtenAt.readInt32LE(0), writtenAt.readInt32LE(4)));
    for (let last = 0, number = 0; walk.head !== 0;) {
      number = walk.head === last ? number + 1 : 1;
      last = walk.head;
      files.push(await this.#writeFile(walk, number));
    }
    await this.#sort.close();
    const [{ space, tagless }] = this.#encodingPlans;
    const manifest = {
      version: MANIFEST_FORMAT,
      piece: this.name,
      space: { name: this.#servers.config['nebula.space'], ...space },
      tagless,
      timeZone: this.#servers.config['nebula.timeZone'],
      schemas: [...new Map(this.#encodingPlans.map(({ mark }) => [`${mark.id} ${mark.version}`, mark])).values()],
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

  #writing(encodingPlan: LoadedPlan): SinkWriter['write'] {
    const { binding, renderer } = encodingPlan;
    const encoder = new Encoder(encodingPlan);
    const prepare = perSchema((schema) => {
      // For its warnings about columns that no property takes.
      renderer.render([{ action: 'write', rows: RowBatch.of(schema, []) }]);
      return shapeCheck(this.#servers.graph, binding, schema);
    });
    return async (changes: readonly Changes[]): Promise<WriteResult> => {
      const rejected: Rejection[] = [];
      const counts = { written: 0, deleted: 0 };
      let first = 0;
      for (const { action, rows } of changes) {
        const writes = action === 'write' && binding.entry.settings.writeMode !== 'delete';
        const unsound = writes ? await prepare(rows.schema)?.(rows, this.#signal) : undefined;
        const encode = encoder.encoderFor(action, rows.schema);
        const encodeSome = (from: number, to: number): void => {
          for (let row = from; row < to; row++) {
            try {
              if (unsound?.has(row)) throw unsound.get(row) as BadRecordError;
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

  /** A file has one kind of key, so that its range of keys overlaps no other partition's. */
  async #writeFile(walk: Walk, number: number): Promise<FileNote> {
    const { head } = walk;
    const path = `${head >>> 8}/${this.name}-${KINDS.get(head & 0xff)}-${number}.sst`;
    const out = this.#out;
    const table = new TableWriter(out);
    const sampler = new Sampler(this.#encodingPlans);
    const hash = createHash('sha256');
    async function* chunks(): AsyncIterable<Buffer> {
      for (let isOver = false; !isOver; out.length = 0) {
        while (walk.head === head && out.length < CHUNK_BYTES) {
          walk.copy(table, sampler);
          if (walk.cursor.due) await walk.cursor.pause();
        }
        isOver = walk.head !== head || table.size >= FILE_BYTES;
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

/** Goes through the last record of each key. */
class Walk {
  readonly cursor: SortedCursor;
  /** The first four bytes of the key in hand, which are its kind and its partition; or 0 at the end. */
  head = 0;
  readonly #words: DataView;
  readonly #writtenAt: Int32Array;

  constructor(cursor: SortedCursor, writtenAt: Int32Array) {
    this.cursor = cursor;
    this.#words = wordsOf(cursor.bytes);
    this.#writtenAt = writtenAt;
    if (cursor.next()) this.head = this.#words.getInt32(cursor.keyStart, true);
  }

  /** Adds keys with the same head to a table, until a chunk of it is ready or it is time to pause. */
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
