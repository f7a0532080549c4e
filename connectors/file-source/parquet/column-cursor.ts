import type { ByteWriter } from '../../../src/bytes/index.ts';
import { CorruptFileError, decoding, tooLarge } from '../errors.ts';
import type { ChunkReader } from './chunk-reader.ts';
import { Values } from './encodings.ts';
import { MAX_HELD_BYTES } from './limits.ts';
import { decodeDictionary, decodePage, type Dictionary, entriesOf, type Leaf, type Page, PageType } from './pages.ts';
import { copyBytes } from './cell-format.ts';

/** The memory that the cursors of one read hold between them. */
export interface Memory {
  held: number;
}

const NO_PAGE: Page = {
  values: new Values(0, Buffer.alloc(0), 0),
  spell: copyBytes,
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
 * Steps through the entries of one column, row group after row group. It holds the dictionary and one page, or as many
 * as one row spans. Only `load` waits, so that the rows that it makes ready are read with no pause.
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

  /** Turns to a row group of so many rows. */
  begin(chunk: ChunkReader, rows: number): void {
    if (this.leaf.field.repetition === 0 ? chunk.entries !== rows : chunk.entries < rows) {
      throw new CorruptFileError(`a column has ${chunk.entries} values in a row group of ${rows} rows`);
    }
    this.#chunk = chunk;
    this.#entriesLeft = chunk.entries;
    this.#rowsStarted = 0;
  }

  /** Checks that the row group's last row was the column's last too, and lets go of its pages. */
  finish(): void {
    if (this.#entriesLeft > 0 || this.#turn()) throw new CorruptFileError('a column has more rows than its row group');
    this.#memory.held -= this.#dictionary?.values.size ?? 0;
    this.#dictionary = undefined;
  }

  /** How many of the row group's rows are loaded whole, or lie behind. A list may go on in the next page. */
  get ready(): number {
    return this.leaf.field.repetition > 0 && this.#entriesLeft > 0 ? this.#rowsStarted - 1 : this.#rowsStarted;
  }

  /** Loads pages until this row of the row group is ready. Without lists, pages that end before it are not read. */
  async load(row: number): Promise<void> {
    this.#turn();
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

  /** Goes from the start of the row group to this row. */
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

  /** Of the entry at hand. */
  definition(): number {
    if (this.#entry === this.#page.entries && !this.#turn()) throw columnsDisagree();
    const { definitions } = this.#page;
    return definitions === undefined ? this.#fullDefinition : definitions[this.#entry];
  }

  /** Of the entry at hand: 0 if it starts a row, or if there is none. */
  repetition(): number {
    if (this.#entry === this.#page.entries && !this.#turn()) return 0;
    const { repetitions } = this.#page;
    return repetitions === undefined ? 0 : repetitions[this.#entry];
  }

  /** Passes an entry whose `definition` said that it has no value. */
  pass(): void {
    this.#entry++;
  }

  /** Passes an entry whose `definition` said that it has a value, and writes that as a `CellWriter` does. */
  write(out: ByteWriter): false | void {
    const { values, indexes, spell } = this.#page;
    const index = indexes === undefined ? this.#value : indexes[this.#value];
    this.#entry++;
    this.#value++;
    return spell(out, values, values.start(index), values.end(index));
  }

  /** Leaves a page that is used up. Says whether there is an entry at hand. */
  #turn(): boolean {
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
