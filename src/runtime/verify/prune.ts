import { isUtf8 } from 'node:buffer';
import { type Backup, BadRecordError, columnField, RowBatch, type Schema } from '../../api/index.ts';
import { ByteWriter } from '../../bytes/index.ts';
import { count } from '../../text/index.ts';
import { STORED_HEADER } from '../../converters/own-records.ts';
import { generalKeyEncoder } from '../../converters/record-key.ts';
import { readerAt } from '../../converters/record-reader.ts';
import { headersOf, RecordAccumulator, scan, send } from '../../kafka/index.ts';
import { ExternalSort } from '../../spill/index.ts';
import { plainFacts } from '../../transforms/index.ts';
import { recordReader } from '../sink/record-pipeline.ts';
import type { JobServices } from '../job-services.ts';
import { isPublished, type PublishedEntry } from '../plan.ts';
import { type Offsets, topicOffsets } from '../state/topic-offsets.ts';
import { addTo, type Extras, SORT_BYTES } from './extras.ts';

const BATCH_BYTES = 1024 * 1024;
const ROW_OVERHEAD = 500;
/** The first byte of a sorted value: the row was extra, it is stored now, or a topic has written or deleted its key. */
const Mark = { extra: 0, stored: 1, written: 2, deleted: 3 };
const DIGEST_AT = 2;

/**
 * Removes the extra rows of one tag or edge type, except rows that have changed or been published since the start.
 *
 * `ExtraSearch` creates one and calls `begin` before the first scan of the target. If there is no `obstacle`, `save`
 * scans the target again, reads what the entries have published since `begin`, and adds the rows to remove to the
 * backup. Only `publish` deletes them, with tombstones in an entry's topic. `wasOvertaken` then checks for concurrent
 * writes. `close` is always called last, and frees the sort.
 */
export class Prune {
  readonly #services: JobServices;
  readonly #extras: Extras;
  readonly #entries: readonly PublishedEntry[];
  readonly #sort: ExternalSort;
  /** For each entry's topic, how far it has been read. */
  readonly #read = new Map<PublishedEntry, Offsets>();
  #schema: Schema = [];

  constructor(services: JobServices, extras: Extras) {
    this.#services = services;
    this.#extras = extras;
    this.#entries = extras.entries.filter(isPublished).filter(({ effect }) => effect.creates);
    this.#sort = new ExternalSort({ folder: services.spillFolder, memoryBytes: SORT_BYTES });
  }

  /**
   * Call this before the target is scanned. A mirror's topic is read from its start, because only the mirror may delete
   * a row that its topic still holds. Otherwise the mirror would assume that the target still has that row.
   */
  async begin(signal: AbortSignal): Promise<void> {
    for (const entry of this.#entries) {
      const { topic, rounds } = entry.input;
      this.#read.set(
        entry,
        await topicOffsets(this.#services, topic, rounds.mode === 'mirror' ? 'first' : 'stable', signal),
      );
    }
  }

  /** Returns the reason why nothing may be removed, as a clause for a message, or `undefined` if pruning is allowed. */
  obstacle(): string | undefined {
    const { doubts, extra, stored } = this.#extras.result;
    if (doubts.length > 0) return 'its entries may not have every row';
    if (this.#tombstoneEntry === undefined) return 'the sinkTransforms of its entries drop tombstones';
    const limit = Math.min(...this.#entries.map(({ input }) => input.rounds.maxDeleteFraction));
    if (extra <= limit * stored) return undefined;
    return `${count(extra, 'row')} of ${stored.toLocaleString('en-US')} is more than maxDeleteFraction (${limit}) allows. If the sources are complete, set it to 1 for this run`;
  }

  /** Decides which rows are removed, and adds them to the backup. */
  async save(backup: Backup, signal: AbortSignal): Promise<void> {
    const { scan: target } = this.#extras;
    const marked = (mark: number, digest: Buffer, row: Buffer = Buffer.alloc(0)): Buffer =>
      Buffer.concat([Buffer.of(mark, digest.length), digest, row]);
    await this.#extras.each((key, digest) => {
      addTo(this.#sort, key, marked(Mark.extra, digest));
      return this.#sort.settle(signal);
    }, signal);
    for await (const rows of target.batches(signal)) {
      this.#schema = rows.schema;
      for (let row = 0; row < rows.length; row++) {
        addTo(this.#sort, target.keyOf(rows, row), marked(Mark.stored, target.digestOf(rows, row), pack(rows, row)));
      }
      await this.#sort.settle(signal);
    }
    await this.#readTopics(
      (key, isWrite) => addTo(this.#sort, key, Buffer.of(isWrite ? Mark.written : Mark.deleted)),
      signal,
    );
    await backup.add(target, () => this.#rowsToDelete(signal));
  }

  /** Publishes a tombstone for each row that was saved. */
  async publish(signal: AbortSignal): Promise<void> {
    const { input, mapping } = this.#tombstoneEntry as PublishedEntry;
    const partitions = (this.#read.get(this.#tombstoneEntry as PublishedEntry) as Offsets).length;
    const key = new ByteWriter();
    for await (const rows of this.#rowsToDelete(signal)) {
      const accumulator = new RecordAccumulator();
      const encoders = new Map<number, ReturnType<typeof generalKeyEncoder>>();
      for (let row = 0; row < rows.length; row++) {
        const columns = this.#extras.scan.keyColumns(mapping.key.length, rows, row);
        const parts = columns.map((name) => ({ ...columnField(name), role: 'id', prefix: '', exact: true as const }));
        const encode = encoders.get(parts.length) ?? generalKeyEncoder(parts, rows.schema);
        encoders.set(parts.length, encode);
        try {
          key.length = 0;
          const partition = encode(rows, row, key) % partitions;
          accumulator.add(
            { topic: input.topic, partition },
            { key: key.view(), value: null, headers: [[STORED_HEADER, null]] },
          );
          this.#extras.result.pruned++;
        } catch (error) {
          // No key can name an id that is the empty string, so such a row stays and is still counted as extra.
          if (!(error instanceof BadRecordError)) throw error;
        }
      }
      await send(this.#services.cluster, accumulator, signal);
    }
  }

  /** Whether the entries have published rows since the topics were read. A tombstone may have deleted such a row. */
  async wasOvertaken(signal: AbortSignal): Promise<boolean> {
    let hasWrites = false;
    await this.#readTopics((_, isWrite) => (hasWrites ||= isWrite), signal);
    return hasWrites;
  }

  close(): Promise<void> {
    return this.#sort.close();
  }

  /** The entry to whose topic the tombstones are published. Its transforms must not drop them. */
  get #tombstoneEntry(): PublishedEntry | undefined {
    return this.#entries.find(({ transforms }) => {
      const late = transforms?.late;
      return late?.chain.pathOf({ ...plainFacts(late.topic), isTombstone: true }).isDropped !== true;
    });
  }

  async #readTopics(visit: (key: Buffer, isWrite: boolean) => unknown, signal: AbortSignal): Promise<void> {
    const services = this.#services;
    for (const [entry, from] of this.#read) {
      const { topic } = entry.input;
      const [reader, ends] = [recordReader(services, entry), await topicOffsets(services, topic, 'end', signal)];
      for (const [partition, to] of ends.entries()) {
        for await (const records of scan(services.cluster, { topic, partition, from: from[partition], to }, signal)) {
          const own = records.filter(
            (record) => record.valueStart >= 0 || !headersOf(record).some(([name]) => name === STORED_HEADER),
          );
          const { changes } = await readerAt(reader, { topic, partition }).read(own, signal);
          const writes = changes.flatMap(({ action, rows }) => Array<boolean>(rows.length).fill(action === 'write'));
          for (const [index, key] of (await services.sinkOf(entry).identify(entry.target, changes, signal)).entries()) {
            if (key !== undefined)
              visit(this.#extras.scan.wholeKey(Buffer.from(key), entry.mapping.key.length), writes[index]);
          }
          await this.#sort.settle(signal);
        }
      }
      this.#read.set(entry, ends);
    }
  }

  /**
   * The rows that were extra, are unchanged in the target, and have not been published. Each call yields the same rows.
   */
  async *#rowsToDelete(signal: AbortSignal): AsyncIterable<RowBatch> {
    const cursor = await this.#sort.sorted(signal);
    let [rows, size] = [[] as (Buffer | null)[][], 0];
    let [digest, row, isPublished] = ['', undefined as Buffer | undefined, false];
    while (cursor.next()) {
      const value = cursor.bytes.subarray(cursor.valueStart, cursor.valueEnd);
      const own = value.toString('latin1', DIGEST_AT, DIGEST_AT + (value[1] ?? 0));
      if (value[0] === Mark.extra) digest = own;
      else if (value[0] !== Mark.stored) isPublished = value[0] === Mark.written;
      else if (own === digest) row = Buffer.from(value.subarray(DIGEST_AT + own.length));
      if (cursor.lastOfKey) {
        if (row !== undefined && !isPublished) {
          rows.push(unpack(row));
          size += row.length + ROW_OVERHEAD;
        }
        [digest, row, isPublished] = ['', undefined, false];
      }
      if (size >= BATCH_BYTES) {
        yield this.#batchOf(rows);
        [rows, size] = [[], 0];
      }
      if (cursor.due) await cursor.pause();
    }
    if (rows.length > 0) yield this.#batchOf(rows);
  }

  /** As in a scan, a column is binary in a batch where it has bytes that are not UTF-8. */
  #batchOf(rows: readonly (Buffer | null)[][]): RowBatch {
    const schema: Schema = this.#schema.map((column, at) => {
      if (column.type.kind !== 'text' && column.type.kind !== 'binary') return column;
      return {
        ...column,
        type: { kind: rows.every((cells) => cells[at] === null || isUtf8(cells[at])) ? 'text' : 'binary' },
      };
    });
    return RowBatch.of(schema, rows);
  }
}

/** Serialises a row. Each cell is preceded by its length, which is -1 for NULL. */
function pack(rows: RowBatch, row: number): Buffer {
  const out = new ByteWriter(256);
  for (const column of rows.schema.keys()) {
    const [start, end] = [rows.start(row, column), rows.end(row, column)];
    out.length = out.reserve(4).writeInt32LE(start < 0 ? -1 : end - start, out.length);
    if (start >= 0) out.bytes(rows.bytes, start, end);
  }
  return out.view();
}

function unpack(bytes: Buffer): (Buffer | null)[] {
  const cells: (Buffer | null)[] = [];
  for (let at = 0; at < bytes.length;) {
    const length = bytes.readInt32LE(at);
    at += 4 + Math.max(0, length);
    cells.push(length < 0 ? null : bytes.subarray(at - length, at));
  }
  return cells;
}
