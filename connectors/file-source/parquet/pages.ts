// The field numbers are those of PageHeader and its parts in parquet.thrift.
import type { CompressionCodec, Encoding } from 'hyparquet';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { CorruptFileError, tooLarge, tooMany } from '../errors.ts';
import type { Struct } from './chunk-reader.ts';
import { decompress } from './codecs.ts';
import { readValues, Values } from './encodings.ts';
import type { Field } from './fields.ts';
import { wholeNumber } from './footer.ts';
import type { Library } from './library.ts';
import { MAX_PAGE_BYTES, MAX_PAGE_VALUES, SMALLER_PAGES } from './limits.ts';
import { PageInput, readBitPacked, readHybrid } from './packed-integers.ts';
import { copyBytes, copyText, type CellWriter } from './cell-format.ts';

export const PageType = { data: 0, index: 1, dictionary: 2, dataV2: 3 } as const;

/** Everything that is needed to decode the pages of one column. */
export interface Leaf {
  readonly field: Field;
  readonly writeCell: CellWriter;
  readonly library: Library;
}

export interface Dictionary {
  readonly values: Values;
  readonly writeCell: CellWriter;
}

/** An entry is a value, a NULL or an empty list. Only entries at the highest definition level have a value. */
export interface Page extends Dictionary {
  readonly entries: number;
  /** How many rows start in this page. */
  readonly rows: number;
  /** Undefined if the column is not repeated. */
  readonly repetitions: Uint8Array | undefined;
  /** Undefined if every entry has a value. */
  readonly definitions: Uint8Array | undefined;
  /** Set if the page uses the dictionary. It holds the index of each of the page's values in `values`. */
  readonly indexes: Int32Array | undefined;
  /** The memory that the page takes, in bytes. */
  readonly size: number;
}

function partOf(header: Struct): Struct {
  const type = header.field_1;
  const part = type === PageType.data ? header.field_5 : type === PageType.dictionary ? header.field_7 : header.field_8;
  if (typeof part !== 'object' || part === null) throw new CorruptFileError('a page header is incomplete');
  return part as Struct;
}

export function entriesOf(header: Struct): number {
  const entries = wholeNumber(partOf(header).field_1, 'the value count of a page');
  if (entries > MAX_PAGE_VALUES) throw tooMany('a page', MAX_PAGE_VALUES, 'value', SMALLER_PAGES);
  return entries;
}

function sizeOf(header: Struct): number {
  const size = wholeNumber(header.field_2, 'the size of a page');
  if (size > MAX_PAGE_BYTES) throw tooLarge('a page', MAX_PAGE_BYTES, SMALLER_PAGES);
  return size;
}

/** Values that need formatting are formatted here once, instead of once for each row that uses them. */
export function decodeDictionary(header: Struct, body: Buffer, codec: CompressionCodec, leaf: Leaf): Dictionary {
  const { field, writeCell, library } = leaf;
  const count = entriesOf(header);
  const encoding = encodingOf(partOf(header).field_2, library);
  const input = new PageInput(decompress(codec, body, sizeOf(header)));
  const values = readValues(input, encoding === 'PLAIN_DICTIONARY' ? 'PLAIN' : encoding, count, field.element, library);
  if (writeCell === copyText || writeCell === copyBytes) return { values, writeCell };
  const cells = new ByteWriter();
  const offsets = new Int32Array(count + 1);
  for (let i = 0; i < count; i++) {
    writeCell(cells, values, values.start(i), values.end(i));
    offsets[i + 1] = cells.length;
    if (cells.length > MAX_PAGE_BYTES) return { values, writeCell };
  }
  return { values: new Values(count, cells.view(), 0, offsets), writeCell: copyBytes };
}

export function decodePage(
  header: Struct,
  body: Buffer,
  codec: CompressionCodec,
  { field, writeCell, library }: Leaf,
  dictionary: Dictionary | undefined,
): Page {
  const part = partOf(header);
  const entries = entriesOf(header);
  const isV2 = header.field_1 === PageType.dataV2;
  let input = new PageInput(isV2 ? body : decompress(codec, body, sizeOf(header)));

  /** `detail` is the length of the levels in a version 2 page, and their encoding in a version 1 page. */
  const levels = (max: number, detail: unknown): Uint8Array | undefined => {
    const stored = isV2 ? input.take(wholeNumber(detail, 'the size of the levels of a page')) : undefined;
    if (max === 0 || entries === 0) return undefined;
    const width = 32 - Math.clz32(max);
    const output = new Uint8Array(entries);
    const encoding = isV2 ? 'RLE' : encodingOf(detail, library);
    if (encoding === 'BIT_PACKED') return readBitPacked(input, width, max, output);
    if (encoding !== 'RLE') throw new CorruptFileError('the levels of a page have no valid encoding');
    return readHybrid(stored ?? input.counted(), width, max, output);
  };
  const repetitions = levels(field.repetition, isV2 ? part.field_6 : part.field_4);
  const definitions = levels(field.definition, isV2 ? part.field_5 : part.field_3);
  const rows = repetitions === undefined ? entries : occurrences(repetitions, 0);
  const count = definitions === undefined ? entries : occurrences(definitions, field.definition);
  if (isV2) {
    const size = wholeNumber(sizeOf(header) - input.at, 'the size of a page');
    input = new PageInput(decompress(part.field_7 === false ? 'UNCOMPRESSED' : codec, input.take(), size));
  }

  const encoding = encodingOf(isV2 ? part.field_4 : part.field_2, library);
  let indexes: Int32Array | undefined;
  let source: Dictionary;
  if (count > 0 && (encoding === 'RLE_DICTIONARY' || encoding === 'PLAIN_DICTIONARY')) {
    if (dictionary === undefined) throw new CorruptFileError('a page refers to a dictionary that is not there');
    const width = input.bytes[input.skip(1)];
    indexes = readHybrid(input.take(), width, dictionary.values.count - 1, new Int32Array(count));
    source = dictionary;
  } else {
    source = { values: readValues(input, encoding, count, field.element, library), writeCell };
  }
  return {
    values: source.values,
    writeCell: source.writeCell,
    entries,
    rows,
    repetitions,
    definitions: count === entries ? undefined : definitions,
    indexes,
    size: 2 * entries + (indexes?.byteLength ?? source.values.size),
  };
}

function encodingOf(code: unknown, library: Library): Encoding | undefined {
  return library.Encodings.at(wholeNumber(code, 'the encoding of a page'));
}

function occurrences(levels: Uint8Array, level: number): number {
  let count = 0;
  for (let i = 0; i < levels.length; i++) if (levels[i] === level) count++;
  return count;
}
