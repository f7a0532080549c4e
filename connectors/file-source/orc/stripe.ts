import { ByteWriter } from '../../../src/bytes/index.ts';
import { count } from '../../../src/text/index.ts';
import { CorruptFileError, UnsupportedFileError } from '../errors.ts';
import type { InputFile } from '../format.ts';
import { CHUNK_HEADER_BYTES, MIB } from './compression.ts';
import type { Message } from './protobuf.ts';
import { ByteRuns, IntegerRuns } from './run-lengths.ts';
import { PLAIN_CHUNK_BYTES, Stream, type StreamOwner } from './stream.ts';
import type { StripePlace, Tail } from './tail.ts';
import { MAX_TYPES, type OrcType } from './types.ts';

/** The memory limit for the dictionaries, fetched bytes and current chunks of all wanted columns together. */
const MAX_HELD_BYTES = 1024 * MIB;
const MAX_DICTIONARY_BYTES = 512 * MIB;
const MAX_DICTIONARY_ENTRIES = 50_000_000;
const MAX_STREAMS = 5 * MAX_TYPES;
/** The total read-ahead of all streams, followed by the minimum and the maximum for one stream. */
const SHARED_BYTES = 32 * MIB;
const MIN_FETCH_BYTES = 32 * 1024;
const MAX_FETCH_BYTES = 4 * MIB;
const FETCHES_AT_ONCE = 4;

/** Values of the footer's `Stream.Kind`. */
const STREAMS = { present: 0, data: 1, length: 2, dictionary: 3, secondary: 5 } as const;
type StreamName = keyof typeof STREAMS;

/** Entry `i` is `bytes[offsets[i], offsets[i + 1])`. */
export interface Dictionary {
  bytes: Buffer;
  readonly offsets: Int32Array;
}

/** One read request. It covers streams that are adjacent in the file, and lists how many bytes each of them gets. */
interface Fetch {
  readonly start: number;
  end: number;
  readonly parts: [Stream, number][];
}

/**
 * The streams of one stripe. `StripeRows` creates it.
 *
 * First the decoders ask for the streams that they need. Then `load` fetches the start of only those streams, and reads
 * the dictionaries. After that, the caller must call `refill` between two rows whenever `needsRefill` is set, and
 * `checkAllRead` after the last row. After a `StreamUnderflowError`, it calls `increaseReadAhead` and starts again with
 * a new `Stripe`.
 */
export class Stripe implements StreamOwner {
  needsRefill = false;
  readonly tail: Tail;
  /** The name of the writer's time zone. It is empty in files from Hive before 1.2. */
  readonly zoneName: string;
  readonly #file: InputFile;
  readonly #rowReadAheads: Map<string, number>;
  readonly #encodings: readonly Message[];
  readonly #ranges = new Map<string, readonly [start: number, end: number]>();
  readonly #streams: Stream[] = [];
  readonly #counted: { atEnd(): boolean }[] = [];
  readonly #loaders: (() => Promise<void>)[] = [];
  #held = 0;

  /**
   * `rowReadAheads` is shared by all stripes of the file. For each stream that has thrown a `StreamUnderflowError`, it
   * holds how many bytes one row may need from that stream.
   */
  constructor(file: InputFile, tail: Tail, place: StripePlace, footer: Message, rowReadAheads: Map<string, number>) {
    this.#file = file;
    this.tail = tail;
    this.#rowReadAheads = rowReadAheads;
    this.#encodings = footer.messages(2, MAX_TYPES);
    this.zoneName = footer.strings(3, 1).at(0) ?? '';
    let at = place.start;
    for (const stream of footer.messages(1, MAX_STREAMS)) {
      const key = `${stream.number(2)}/${stream.number(1)}`;
      this.#ranges.set(key, [at, (at += stream.number(3))]);
    }
    if (at > place.footerStart) throw new CorruptFileError('its streams are larger than their stripe');
  }

  /** Whether any of a column's values is NULL in this stripe. */
  hasNulls({ id }: OrcType): boolean {
    const range = this.#ranges.get(`${id}/${STREAMS.present}`);
    return range !== undefined && range[1] > range[0];
  }

  /**
   * Opens a stream that `checkAllRead` does not check. Booleans need this, because their last byte is padded. A missing
   * stream is read as empty, because writers may leave out empty streams.
   */
  padded({ id }: OrcType, name: StreamName): Stream {
    const key = `${id}/${STREAMS[name]}`;
    const [start, end] = this.#ranges.get(key) ?? [0, 0];
    const stream = new Stream(key, start, end, this.tail.compression, this);
    this.#streams.push(stream);
    return stream;
  }

  bytes(type: OrcType, name: StreamName): Stream {
    return this.#count(this.padded(type, name));
  }

  byteRuns(type: OrcType): ByteRuns {
    return this.#count(new ByteRuns(this.padded(type, 'data')));
  }

  integers(type: OrcType, name: StreamName, signed: boolean): IntegerRuns {
    return this.#count(new IntegerRuns(this.padded(type, name), this.#encoding(type) < 2 ? 1 : 2, signed));
  }

  /** A column's dictionary, if it has one. It is empty until `load` has run. */
  dictionary(type: OrcType): Dictionary | undefined {
    if (this.#encoding(type) % 2 === 0) return undefined;
    const entries = this.#encodings[type.id].number(2);
    if (entries > MAX_DICTIONARY_ENTRIES) throw largeDictionary(count(MAX_DICTIONARY_ENTRIES, 'value'));
    this.hold(entries * 4);
    const offsets = new Int32Array(entries + 1);
    const dictionary: Dictionary = { bytes: Buffer.alloc(0), offsets };
    const lengths = this.integers(type, 'length', false);
    const data = this.bytes(type, 'dictionary');
    this.#loaders.push(async () => {
      let size = 0;
      for (let i = 1; i <= entries; i++) {
        if (this.needsRefill) await this.refill();
        offsets[i] = size += nextLength(lengths);
        if (size > MAX_DICTIONARY_BYTES) throw largeDictionary(`${MAX_DICTIONARY_BYTES / MIB} MiB`);
      }
      this.hold(size);
      const out = new ByteWriter(size);
      while (out.length < size) {
        if (this.needsRefill) await this.refill();
        data.copy(Math.min(size - out.length, PLAIN_CHUNK_BYTES / 4), out);
      }
      dictionary.bytes = out.buffer;
    });
    return dictionary;
  }

  async load(): Promise<void> {
    await this.refill();
    for (const loader of this.#loaders) await loader();
  }

  async refill(): Promise<void> {
    this.needsRefill = false;
    const chunk = CHUNK_HEADER_BYTES + (this.tail.compression?.blockBytes ?? PLAIN_CHUNK_BYTES);
    const fetches: Fetch[] = [];
    let total = 0;
    for (const stream of this.#streams.filter(({ low }) => low).sort((a, b) => a.next - b.next)) {
      stream.margin = chunk + this.#rowReadAhead(stream);
      const size = Math.min(stream.end - stream.next, stream.margin - stream.ahead + this.#share());
      let last = fetches.at(-1);
      if (last?.end !== stream.next || last.end - last.start + size > MAX_FETCH_BYTES) {
        fetches.push((last = { start: stream.next, end: stream.next, parts: [] }));
      }
      last.end += size;
      last.parts.push([stream, size]);
      total += size;
    }
    this.#checkRoom(total);
    for (let i = 0; i < fetches.length; i += FETCHES_AT_ONCE) {
      await Promise.all(fetches.slice(i, i + FETCHES_AT_ONCE).map((fetch) => this.#fetch(fetch)));
    }
  }

  /** Makes the stripes that are opened after this call fetch further ahead in the given stream. */
  increaseReadAhead(stream: Stream): void {
    this.#rowReadAheads.set(stream.key, this.#rowReadAhead(stream) * 4);
  }

  hold(bytes: number): void {
    this.#checkRoom(bytes);
    this.#held += bytes;
  }

  /** Call this after the last row. ORC has no checksums, so leftover values are often the only sign of corruption. */
  checkAllRead(): void {
    if (!this.#counted.every((values) => values.atEnd()))
      throw new CorruptFileError('a stream holds more values than its rows');
  }

  async #fetch({ start, end, parts }: Fetch): Promise<void> {
    const bytes = await this.#file.range(start, end);
    if (bytes.length !== end - start) throw new CorruptFileError('it is shorter than its footer says');
    for (const [stream, size] of parts) stream.supply(bytes.subarray(stream.next - start, stream.next - start + size));
  }

  #share(): number {
    return Math.min(MAX_FETCH_BYTES, Math.max(MIN_FETCH_BYTES, Math.floor(SHARED_BYTES / this.#streams.length)));
  }

  #rowReadAhead(stream: Stream): number {
    return this.#rowReadAheads.get(stream.key) ?? this.#share() >> 2;
  }

  #checkRoom(bytes: number): void {
    if (this.#held + bytes <= MAX_HELD_BYTES) return;
    throw new UnsupportedFileError(
      `the wanted columns need more than the limit of ${MAX_HELD_BYTES / MIB} MiB of memory at once. ` +
        'Read fewer columns, or write the file with a smaller orc.stripe.size and orc.compress.size.',
    );
  }

  #count<T extends { atEnd(): boolean }>(values: T): T {
    this.#counted.push(values);
    return values;
  }

  /** Returns 0 for direct or 1 for dictionary encoding. 2 and 3 are the same with run-length encoding version 2. */
  #encoding({ id, kind }: OrcType): number {
    const encoding = this.#encodings.at(id)?.number(1) ?? Infinity;
    const isText = kind === 'string' || kind === 'varchar' || kind === 'char';
    if (encoding > 3 || (encoding % 2 === 1 && !isText))
      throw new CorruptFileError(`a ${kind} column has no known encoding`);
    return encoding;
  }
}

export function nextLength(lengths: IntegerRuns): number {
  const length = lengths.next();
  if (length < 0) throw new CorruptFileError('a length is negative');
  return length;
}

function largeDictionary(limit: string): UnsupportedFileError {
  return new UnsupportedFileError(
    `a dictionary claims more than the limit of ${limit}. Write the file with a smaller orc.stripe.size.`,
  );
}
