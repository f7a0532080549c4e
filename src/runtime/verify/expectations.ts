import { createHash, randomBytes } from 'node:crypto';
import { type Auditor, BadRecordError, type Source, type SourceBatch, type Split } from '../../api/index.ts';
import { ByteWriter } from '../../bytes/index.ts';
import type { RecordEncoder } from '../../converters/own-records.ts';
import { ExternalSort } from '../../spill/index.ts';
import type { JobServices } from '../job-services.ts';
import type { PublishedEntry } from '../plan.ts';
import { SortRecord } from '../source/modes/sort-record.ts';
import { RecordBuilder } from '../source/record-builder.ts';
import { asWritten, requireVerifiable } from '../preflight/transformed-rows.ts';

/** If the rows with one key have no order, the graph may hold any of them. At most this many are kept as candidates. */
const MOST_CANDIDATES = 1000;
const MOST_CANDIDATE_BYTES = 1024 * 1024;

/** What the target should hold for one key, according to the source. */
export interface Expected {
  readonly key: Buffer;
  /** The target may hold any of these. */
  readonly contents: Buffer[];
  /** The row that wins, as a record. Its headers say where it is from. */
  readonly record: SortRecord;
  /** How many rows have the key. */
  readonly rows: number;
}

/**
 * An entry's rows, sorted by key so that rows which overwrite each other are adjacent. `verifyEntry` creates one, calls
 * `read`, iterates over `byKey`, and always calls `close`, which frees the sort.
 */
export class Expectations {
  /** These counts cover all rows, not only the sampled keys. */
  readonly counts = { read: 0, filtered: 0, rejected: 0 };
  readonly #entry: PublishedEntry;
  readonly #auditor: Auditor;
  readonly #recordBuilder: RecordBuilder;
  readonly #sort: ExternalSort;
  readonly #fraction: number;
  readonly #salt = randomBytes(8);
  readonly #packed = new ByteWriter();
  #ordered: boolean;

  /** A `fraction` below 1 picks keys at random. If the topic's `partitions` is given, the records can be published. */
  constructor(
    services: JobServices,
    entry: PublishedEntry,
    auditor: Auditor,
    options: { fraction: number; partitions?: number },
  ) {
    this.#entry = entry;
    this.#auditor = auditor;
    this.#recordBuilder = new RecordBuilder(services, entry, options.partitions ?? 1, options.partitions !== undefined);
    this.#sort = new ExternalSort({ folder: services.spillFolder });
    this.#fraction = options.fraction;
    const { tasks, cursor } = entry.input.rounds;
    this.#ordered = tasks === 1 && cursor === undefined;
  }

  async read(source: Pick<Source, 'splits' | 'read'>, signal: AbortSignal): Promise<void> {
    requireVerifiable(this.#entry);
    for (const split of await source.splits(signal)) {
      for await (const batch of source.read(split, { columns: this.#entry.columns }, signal)) {
        this.#add(batch, split, await this.#recordBuilder.encoderFor(batch, split, signal));
        await this.#sort.settle(signal);
      }
    }
  }

  async *byKey(signal: AbortSignal): AsyncGenerator<Expected> {
    const cursor = await this.#sort.sorted(signal);
    let contents: Buffer[] = [];
    let record = new SortRecord();
    for (let rows = 1, bytes = 0; cursor.next(); rows++) {
      const contentEnd = cursor.valueStart + 4 + cursor.bytes.readInt32LE(cursor.valueStart);
      const isAroundDelete = contentEnd === cursor.valueStart + 4 || contents.at(-1)?.length === 0;
      if (rows === 1 || !this.#auditor.firstWins || isAroundDelete) {
        contents.push(Buffer.from(cursor.bytes.subarray(cursor.valueStart + 4, contentEnd)));
        bytes += contents[contents.length - 1].length;
        while (
          contents.length > 1 &&
          (this.#ordered || contents.length > MOST_CANDIDATES || bytes > MOST_CANDIDATE_BYTES)
        ) {
          bytes -= contents.shift()?.length ?? 0;
        }
        record.unpack(cursor.bytes, contentEnd, cursor.valueEnd);
      }
      if (cursor.lastOfKey) {
        yield { key: Buffer.from(cursor.bytes.subarray(cursor.keyStart, cursor.keyEnd)), contents, record, rows };
        [contents, record, rows, bytes] = [[], new SortRecord(), 0, 0];
      }
      if (cursor.due) await cursor.pause();
    }
  }

  close(): Promise<void> {
    return this.#sort.close();
  }

  #add(batch: SourceBatch, split: Split, encoder: RecordEncoder | undefined): void {
    const { counts } = this;
    const value = new ByteWriter();
    counts.read += batch.rows.length + batch.unreadable.length;
    this.#ordered &&= batch.position !== undefined;
    const late = this.#entry.transforms?.late;
    const written =
      late && batch.rows.length > 0 ? asWritten(late, batch.rows) : { rows: batch.rows, failures: undefined };
    const { operation } = this.#entry;
    const stored = written && (operation?.stored(written.rows) ?? written.rows);
    this.#recordBuilder.make(batch, split, encoder, {
      filtered: () => counts.filtered++,
      rejected: () => counts.rejected++,
      record: (record, partition, row) => {
        if (written === undefined || stored === undefined) return void counts.filtered++;
        const action = written.failures?.get(row) ?? operation?.actionOf(written.rows, row) ?? 'write';
        const expectation = action instanceof BadRecordError ? action : this.#auditor.expect(stored, row, action);
        if (expectation instanceof BadRecordError) throw expectation;
        const { key, content } = expectation;
        if (!this.#isPicked(key)) return;
        value.length = 0;
        value.length = value.reserve(4).writeInt32LE(content.length);
        value.bytes(content);
        value.bytes(SortRecord.pack(record, partition, 0, this.#packed).view());
        this.#sort.add(key, 0, key.length, value.buffer, 0, value.length);
      },
    });
  }

  #isPicked(key: Buffer): boolean {
    return (
      this.#fraction >= 1 ||
      createHash('sha1').update(this.#salt).update(key).digest().readUInt32BE() < this.#fraction * 2 ** 32
    );
  }
}
