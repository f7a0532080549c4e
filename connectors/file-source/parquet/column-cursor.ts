import type { ByteWriter } from '../../../src/bytes/index.ts';
import { CorruptFileError, decoding, tooLarge } from '../errors.ts';
import type { ChunkReader } from './chunk-reader.ts';
import { Values } from './encodings.ts';
import { MAX_HELD_BYTES } from './limits.ts';
import { decodeDictionary, decodePage, type Dictionary, entriesOf, type Leaf, type Page, PageType } from './pages.ts';
import { copyBytes } from './cell-format.ts';

/** The total memory that the cursors of one read hold. */
export interface Memory {
  held: number;
}

const NO_PAGE: Page = {
  values: new Values(0, Buffer.alloc(0), 0),
  writeCell: copyBytes,
  entries: 0,
  rows: 0,
  repetitions: undefined,
  definitions: undefined,
  indexes: undefined,
  size: 0,
};

export function columnsDisagree(): CorruptFileError {
  return new CorruptFileError('the parts of a nested column do not fit together');
}

/**
 * Steps through the entries of one column. It holds the dictionary and one page, or as many pages as one row spans.
 *
 * The `RowAssembler` creates the cursor. For each row group, the Parquet format calls `begin`, then `seek` if it
 * resumes there, `load` whenever it needs more rows, and `finish` after the last row. Only loading does I/O, so the
 * rows that are `ready` can be read synchronously. Inconsistent data throws a `CorruptFileError`, which ends the read.
 */
export class ColumnCursor {
  readonly leaf: Leaf;
  readonly #memory: Memory;
  readonly #fullDefinition: number;
  #chunk!: ChunkReader;
  #dictionary: Dictionary | undefined;
  #page = NO_PAGE;
  #later: Page[] = [];
  #entry = 0;
  #value = 0;
  #entriesLeft = 0;
  #rowsStarted = 0;

  constructor(leaf: Leaf, memory: Memory) {
    this.leaf = leaf;
    this.#memory = memory;
    this.#fullDefinition = leaf.field.definition;
  }

  /** Starts a row group that has `rows` rows. */
  begin(chunk: ChunkReader, rows: number): void {
    if (this.leaf.field.repetition === 0 ? chunk.entries !== rows : chunk.entries < rows) {
      throw new CorruptFileError(`a column has ${chunk.entries} values in a row group of ${rows} rows`);
    }
    this.#chunk = chunk;
    this.#entriesLeft = chunk.entries;
    this.#rowsStarted = 0;
  }

  /** Checks that the column has no entries after the row group's last row, and releases its pages. */
  finish(): void {
    if (this.#entriesLeft > 0 || this.#ensureEntry())
      throw new CorruptFileError('a column has more rows than its row group');
    this.#memory.held -= this.#dictionary?.values.size ?? 0;
    this.#dictionary = undefined;
  }

  /**
   * How many of the row group's rows are completely loaded or already read. A list may continue in the next page, so
   * the last row that was started may not count yet.
   */
  get ready(): number {
    return this.leaf.field.repetition > 0 && this.#entriesLeft > 0 ? this.#rowsStarted - 1 : this.#rowsStarted;
  }

  /** Loads pages until `row` of the row group is ready. In a column with no lists, earlier pages are skipped unread. */
  async load(row: number): Promise<void> {
    this.#ensureEntry();
    const chunk = this.#chunk;
    while (this.ready <= row) {
      if (this.#entriesLeft === 0) throw new CorruptFileError('a column has fewer rows than its row group');
      const header = await chunk.header();
      if (header.field_1 === PageType.index) {
        chunk.skipBody(header);
      } else if (header.field_1 === PageType.dictionary) {
        if (this.#dictionary !== undefined) throw new CorruptFileError('a column has two dictionaries');
        const body = await chunk.body(header);
        this.#dictionary = decoding('a page', () => decodeDictionary(header, body, chunk.codec, this.leaf));
        this.#hold(this.#dictionary.values.size);
      } else {
        const entries = entriesOf(header);
        if ((this.#entriesLeft -= entries) < 0) throw new CorruptFileError('a page has more values than its column');
        if (entries === 0 || (this.leaf.field.repetition === 0 && this.#rowsStarted + entries <= row)) {
          chunk.skipBody(header);
          this.#rowsStarted += entries;
          continue;
        }
        const body = await chunk.body(header);
        const page = decoding('a page', () => decodePage(header, body, chunk.codec, this.leaf, this.#dictionary));
        this.#hold(page.size);
        this.#later.push(page);
        this.#rowsStarted += page.rows;
      }
    }
  }

  /** Moves from the start of the row group to `row`. */
  async seek(row: number): Promise<void> {
    let at = 0;
    if (this.leaf.field.repetition === 0) {
      await this.load(row);
      at = this.#rowsStarted - this.#later[0].rows;
    }
    for (; at < row; at++) {
      if (this.ready <= at) await this.load(at);
      do {
        if (this.definition() === this.#fullDefinition) this.#value++;
        this.#entry++;
      } while (this.repetition() > 0);
    }
  }

  /** The definition level of the current entry. */
  definition(): number {
    if (this.#entry === this.#page.entries && !this.#ensureEntry()) throw columnsDisagree();
    const { definitions } = this.#page;
    return definitions === undefined ? this.#fullDefinition : definitions[this.#entry];
  }

  /** The repetition level of the current entry. It is 0 if the entry starts a row, or if there are no more entries. */
  repetition(): number {
    if (this.#entry === this.#page.entries && !this.#ensureEntry()) return 0;
    const { repetitions } = this.#page;
    return repetitions === undefined ? 0 : repetitions[this.#entry];
  }

  /** Skips the current entry. Its `definition` must have shown that it has no value. */
  skip(): void {
    this.#entry++;
  }

  /** Writes the current value like a `CellWriter`, and moves on. `definition` must have shown that there is a value. */
  write(out: ByteWriter): false | void {
    const { values, indexes, writeCell } = this.#page;
    const index = indexes === undefined ? this.#value : indexes[this.#value];
    this.#entry++;
    this.#value++;
    return writeCell(out, values, values.start(index), values.end(index));
  }

  /** Moves to the next loaded page if the current page is finished. Returns whether there is a current entry. */
  #ensureEntry(): boolean {
    if (this.#entry < this.#page.entries) return true;
    this.#memory.held -= this.#page.size;
    this.#page = this.#later.shift() ?? NO_PAGE;
    this.#entry = this.#value = 0;
    return this.#page !== NO_PAGE;
  }

  #hold(bytes: number): void {
    if ((this.#memory.held += bytes) <= MAX_HELD_BYTES) return;
    throw tooLarge('one page of each wanted column', MAX_HELD_BYTES, 'write it again with smaller pages or row groups');
  }
}
