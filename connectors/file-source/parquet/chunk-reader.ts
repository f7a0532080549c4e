import { crc32 } from 'node:zlib';
import type { CompressionCodec, RowGroup } from 'hyparquet';
import { CorruptFileError, decoding, UnsupportedFileError, tooLarge } from '../errors.ts';
import type { Field } from './fields.ts';
import { encrypted, type Footer, isOldParquetMr, wholeNumber } from './footer.ts';
import type { Library } from './library.ts';
import { MAX_PAGE_BYTES, MAX_PAGE_HEADER_BYTES, SMALLER_PAGES } from './limits.ts';
import { viewOf } from './packed-integers.ts';
import { structEnd } from './thrift-extent.ts';

/** The total read-ahead of all wanted columns, and the minimum and the maximum for one column. */
const READ_AHEAD = { total: 32 * 1024 * 1024, least: 64 * 1024, most: 4 * 1024 * 1024 };

/** A struct of parquet.thrift, with its fields by number. */
export type Struct = Readonly<Record<`field_${number}`, unknown>>;

/**
 * Reads the stored pages of one column in one row group, and fetches them one byte range at a time.
 *
 * The Parquet format creates one for each wanted column at the start of a row group, and passes them all to `prepare`.
 * A `ColumnCursor` then calls `header` for each page, followed by `body` or `skipBody`. An invalid page throws a
 * `CorruptFileError`, which ends the read. The reader holds only memory, so it needs no closing.
 */
export class ChunkReader {
  readonly codec: CompressionCodec;
  /** The number of entries, including NULLs, according to the footer. */
  readonly entries: number;
  readonly #footer: Footer;
  readonly #library: Library;
  readonly #end: number;
  #at: number;
  /** The bytes from `#at` on that have already been fetched. */
  #window: Buffer = Buffer.alloc(0);
  #readAhead = READ_AHEAD.most;

  constructor(footer: Footer, group: RowGroup, leaf: Field, library: Library) {
    const { file_path: elsewhere, crypto_metadata: crypto, meta_data: chunk } = group.columns[leaf.firstLeaf];
    if (crypto !== undefined) throw encrypted();
    if (elsewhere)
      throw new UnsupportedFileError('it is a summary whose rows lie in other files. Point path at those files.');
    if (chunk === undefined || chunk.type !== leaf.element.type)
      throw new CorruptFileError('a column differs from its schema');
    // Writers store 0 as the offset of a page that does not exist.
    const offsets = [chunk.dictionary_page_offset, chunk.data_page_offset].filter(Boolean);
    this.#at = Math.min(...offsets.map((offset) => wholeNumber(offset, 'the offset of a column')));
    const end = this.#at + wholeNumber(chunk.total_compressed_size, 'the size of a column');
    if (this.#at < 4 || end > footer.dataEnd) throw new CorruptFileError('a column lies outside the file');
    // Early versions left the header of the dictionary page out of the size.
    this.#end = isOldParquetMr(footer.metadata, 3) ? Math.min(end + 100, footer.dataEnd) : end;
    this.entries = wholeNumber(chunk.num_values, 'the value count of a column');
    this.codec = chunk.codec;
    this.#footer = footer;
    this.#library = library;
  }

  /** Divides the read-ahead among a row group's readers, and fetches small adjacent chunks in one request. */
  static async prepare(readers: readonly ChunkReader[]): Promise<void> {
    const share = Math.max(READ_AHEAD.least, Math.min(READ_AHEAD.most, Math.floor(READ_AHEAD.total / readers.length)));
    for (const reader of readers) reader.#readAhead = share;
    const small = readers.filter((reader) => reader.#end - reader.#at <= share).sort((a, b) => a.#at - b.#at);
    for (let first = 0, next = 0; first < small.length; first = next) {
      const start = small[first].#at;
      let end = start;
      for (; next < small.length && small[next].#at <= end && end - start < READ_AHEAD.most; next++) {
        end = Math.max(end, small[next].#end);
      }
      const bytes = await small[first].#footer.range(start, end);
      for (const reader of small.slice(first, next)) {
        reader.#window = bytes.subarray(reader.#at - start, reader.#end - start);
      }
    }
  }

  /** Reads the next PageHeader. The caller must then call either `body` or `skipBody`. */
  async header(): Promise<Struct> {
    let end;
    while ((end = structEnd(this.#window)) < 0) {
      const held = this.#window.length;
      if (held >= MAX_PAGE_HEADER_BYTES) throw tooLarge('a page header', MAX_PAGE_HEADER_BYTES, SMALLER_PAGES);
      await this.#hold(held + 1, held);
    }
    const view = viewOf(this.#window.subarray(0, end));
    this.#advance(end);
    return decoding('a page header', () => this.#library.deserializeTCompactProtocol({ view, offset: 0 }));
  }

  async body(header: Struct): Promise<Buffer> {
    const size = this.#bodySize(header);
    if (size > this.#window.length) await this.#hold(size, 0);
    const body = this.#window.subarray(0, size);
    this.#advance(size);
    if (header.field_4 !== undefined && header.field_4 !== (crc32(body) | 0)) {
      throw new CorruptFileError('a page does not match its checksum');
    }
    return body;
  }

  skipBody(header: Struct): void {
    this.#advance(this.#bodySize(header));
  }

  #bodySize(header: Struct): number {
    const size = wholeNumber(header.field_3, 'the size of a page');
    if (size > this.#end - this.#at) throw new CorruptFileError('a page runs past the end of its column');
    if (size > MAX_PAGE_BYTES) throw tooLarge('a page', MAX_PAGE_BYTES, SMALLER_PAGES);
    return size;
  }

  #advance(bytes: number): void {
    this.#at += bytes;
    this.#window = this.#window.subarray(bytes);
  }

  async #hold(bytes: number, extra: number): Promise<void> {
    if (this.#at + bytes > this.#end) throw new CorruptFileError('a column ends before its last value');
    const from = this.#at + this.#window.length;
    const to = Math.min(this.#end, Math.max(this.#at + bytes + extra, from + this.#readAhead));
    const fetched = await this.#footer.range(from, to);
    this.#window = this.#window.length === 0 ? fetched : Buffer.concat([this.#window, fetched]);
  }
}
