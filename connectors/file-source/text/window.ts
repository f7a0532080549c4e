import { FatalError, type Json, type Logger, type SourceBatch } from '../../../src/api/index.ts';
import { excerpt } from '../../../src/text/index.ts';
import type { InputFile } from '../format.ts';
import { type Content, HEAD_BYTES, openContent } from './content.ts';
import { afterMarks } from './lines.ts';
import { type FileWarning, fileWarningsTo } from './warnings.ts';

/** The rows that a parser took from the front of a window. */
export type ParsedRows = Pick<SourceBatch, 'rows' | 'lines' | 'unreadable' | 'quoted'>;

/**
 * The part of a text file that has been fetched but not yet parsed, as UTF-8. It always starts between two rows.
 *
 * The CSV and JSON formats create one window for each read. They call `begin` to read the start of the file, `seek` to
 * resume from a checkpoint, and then `batches`, which alternates between parsing and fetching. They must call `close`
 * at the end, also after an error. The window does not retry: any error ends the read.
 */
export class TextWindow {
  readonly name: string;
  readonly report: FileWarning;
  /** The parser may modify the bytes that it is about to `advance` over. */
  bytes: Buffer = Buffer.alloc(0);
  /** The line number of the first byte in `bytes`. */
  line = 1;
  /** Whether `bytes` reaches the end of the file. */
  final = false;
  /** The start of the text. It does not depend on the sizes of the fetched chunks. `begin` sets it. */
  head: Buffer = Buffer.alloc(0);
  headIsWhole = false;
  /** Set for JSON whose rows are not lines. It is stored in each position. */
  layout: 'array' | 'objects' | undefined;
  readonly #file: InputFile;
  readonly #encoding: string | undefined;
  readonly #log: Logger;
  /** Set if the text is decompressed or transcoded. Offsets then refer to the decoded text and not to the file. */
  #decoded: Content | undefined;
  #offset = 0;
  #chunks: AsyncIterator<Buffer> | undefined;

  constructor(file: InputFile, encoding: string | undefined, log: Logger, report = fileWarningsTo(log)) {
    this.report = report;
    this.name = file.name;
    this.#file = file;
    this.#encoding = encoding;
    this.#log = log;
  }

  /** Fetches the start of the file, and skips a byte-order mark. */
  async begin(): Promise<void> {
    const content = await openContent(this.#file, this.#encoding);
    this.#chunks = content.chunks;
    if (content.decoded) this.#decoded = content;
    if (content.seemsUtf8) {
      this.#log.warn(`${this.name} is read as ${this.#encoding}, but looks like UTF-8. If it is, remove encoding.`);
    }
    const mark = afterMarks(content.head, 0);
    this.head = content.head.subarray(mark);
    this.headIsWhole = content.head.length < HEAD_BYTES;
    await this.skip(mark, 0);
  }

  /** Logs, once for the entry, that a byte-order mark in the middle of a file is skipped. */
  noteMark(line: number): void {
    this.report(
      'info',
      'mark',
      `${this.name}:${line}: a byte-order mark is skipped. Joined files have one in each part.`,
    );
  }

  /** Advances over bytes that may not have been fetched yet. Returns false if the text ends first. */
  async skip(bytes: number, lines: number): Promise<boolean> {
    while (bytes > this.bytes.length) {
      if (this.final) return false;
      bytes -= this.bytes.length;
      this.advance(this.bytes.length, 0);
      await this.extend();
    }
    this.advance(bytes, lines);
    return true;
  }

  /** Moves to the position of an earlier batch. Compressed or transcoded text must be decoded up to that position. */
  async seek(position: Json): Promise<void> {
    const { v, offset, line, layout } = (position ?? {}) as Readonly<Record<string, Json | undefined>>;
    if (v === 2 && this.#chunks === undefined) await this.begin();
    const decoded = this.#decoded !== undefined;
    if (
      v !== (decoded ? 2 : 1) ||
      !isWithin(offset, decoded ? this.#offset : 0, decoded ? Infinity : this.#file.size) ||
      !isWithin(line, 1, Infinity) ||
      (layout !== undefined && layout !== 'array' && layout !== 'objects') ||
      (decoded && !(await this.skip(offset - this.#offset, 0)))
    ) {
      throw new FatalError(
        `${this.name}: the checkpoint ${excerpt(JSON.stringify(position))} is no position in this file. ` +
          'Use the release that wrote it, or touch the file to read it from the start.',
      );
    }
    this.line = line;
    this.layout = layout;
    if (decoded) return;
    await this.close();
    this.bytes = Buffer.alloc(0);
    this.#offset = offset;
    this.final = false;
  }

  /**
   * Fetches at least as many bytes as the window already holds. A long row is scanned again after each fetch, and this
   * doubling keeps the total time linear.
   */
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
   * Yields the rest of the file, in at least one batch. `take` parses rows at the front of the window and advances over
   * them. If it needs more bytes, it must return without advancing.
   */
  async *batches(take: () => ParsedRows): AsyncIterable<SourceBatch> {
    for (let any = false; ;) {
      const before = this.#offset;
      const parsed = take();
      const moved = this.#offset > before;
      if (moved || (this.final && !any)) {
        any = true;
        const { layout, line } = this;
        const position = { v: this.#decoded ? 2 : 1, offset: this.#offset, line, ...(layout && { layout }) };
        yield { ...parsed, position, progress: this.#decoded?.fetched() ?? this.#offset };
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
