import { excerpt, FatalError, type Json, type SourceBatch } from '../../../src/api/index.ts';
import type { InputFile } from '../format.ts';

const BYTE_ORDER_MARK = Buffer.from([0xef, 0xbb, 0xbf]);

/** First bytes that would otherwise be read as rows of nonsense. */
const NOT_TEXT: readonly (readonly [hex: string, what: string])[] = [
  ['fffe', 'is UTF-16. Save it as UTF-8'],
  ['feff', 'is UTF-16. Save it as UTF-8'],
  ['1f8b', 'is compressed with gzip. Unpack it'],
  ['504b0304', 'is a zip archive or a workbook. Unpack it, or save it as CSV'],
  ['5041523115', 'is a Parquet file, not text. Export it as CSV or JSON lines'],
  ['4f626a01', 'is an Avro file, not text. Export it as CSV or JSON lines'],
];

/** Rows from the front of a window. */
export type Stretch = Pick<SourceBatch, 'rows' | 'lines' | 'unreadable'>;

/** The part of a text file that has been fetched and not yet parsed, as UTF-8. It always starts at a line's start. */
export class TextWindow {
  readonly name: string;
  /** Belongs to the parser, which may change what it is about to `advance` over. */
  bytes: Buffer = Buffer.alloc(0);
  /** The number of the line at the front. */
  line = 1;
  /** Whether `bytes` reaches the end of the file. */
  final = false;
  readonly #file: InputFile;
  #offset = 0;
  #chunks: AsyncIterator<Buffer> | undefined;

  constructor(file: InputFile) {
    this.name = file.name;
    this.#file = file;
  }

  /** Fetches the start of the file, and steps over a byte-order mark. */
  async begin(): Promise<void> {
    while (this.bytes.length < 5 && !this.final) await this.extend();
    const start = this.bytes.toString('hex', 0, 5);
    const what = NOT_TEXT.find(([hex]) => start.startsWith(hex))?.[1];
    if (what !== undefined) throw new FatalError(`${this.name} ${what}.`);
    if (BYTE_ORDER_MARK.equals(this.bytes.subarray(0, 3))) this.advance(3, 0);
  }

  /** Goes to the position of an earlier batch. */
  async seek(position: Json): Promise<void> {
    const { v, offset, line } = (position ?? {}) as Readonly<Record<string, Json | undefined>>;
    if (v !== 1 || !isWithin(offset, 0, this.#file.size) || !isWithin(line, 1, Infinity)) {
      throw new FatalError(
        `${this.name}: the checkpoint ${excerpt(JSON.stringify(position))} is no position in this file. ` +
          'Use the release that wrote it, or touch the file to read it from the start.',
      );
    }
    await this.close();
    this.bytes = Buffer.alloc(0);
    this.#offset = offset;
    this.line = line;
    this.final = false;
  }

  /** Fetches more: at least as much as is held, so that scanning a long row anew each time stays linear. */
  async extend(): Promise<void> {
    this.#chunks ??= this.#file.stream(this.#offset)[Symbol.asyncIterator]();
    const parts = [this.bytes];
    for (let added = 0; !this.final && (added === 0 || added < this.bytes.length);) {
      const next = await this.#chunks.next();
      if (next.done === true) this.final = true;
      else {
        parts.push(next.value);
        added += next.value.length;
      }
    }
    this.bytes = Buffer.concat(parts);
  }

  advance(bytes: number, lines: number): void {
    this.bytes = this.bytes.subarray(bytes);
    this.#offset += bytes;
    this.line += lines;
  }

  /**
   * The rest of the file, in at least one batch. `take` parses rows at the front and advances over them; it stays
   * where it is when it needs more bytes.
   */
  async *batches(take: () => Stretch): AsyncIterable<SourceBatch> {
    for (let any = false; ;) {
      const before = this.#offset;
      const stretch = take();
      const moved = this.#offset > before;
      if (moved || (this.final && !any)) {
        any = true;
        yield { ...stretch, position: { v: 1, offset: this.#offset, line: this.line }, progress: this.#offset };
      }
      if (moved) continue;
      if (!this.final) await this.extend();
      else if (this.bytes.length === 0) return;
      else throw new Error(`${this.name}:${this.line}: the parser stopped before the end of the file.`);
    }
  }

  async close(): Promise<void> {
    await this.#chunks?.return?.();
    this.#chunks = undefined;
  }
}

function isWithin(value: Json | undefined, min: number, max: number): value is number {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= min && value <= max;
}
