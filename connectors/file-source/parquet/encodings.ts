// The encodings of values: https://parquet.apache.org/docs/file-format/data-pages/encodings/
import { endianness } from 'node:os';
import type { Encoding, SchemaElement } from 'hyparquet';
import { CorruptFileError, UnsupportedFileError, tooLarge } from '../errors.ts';
import { wholeNumber } from './footer.ts';
import type { Library } from './library.ts';
import { MAX_PAGE_BYTES, SMALLER_PAGES } from './limits.ts';
import { type PageInput, readDeltas, readHybrid, viewOf } from './packed-integers.ts';

const WIDTHS = { BOOLEAN: 1, INT32: 4, INT64: 8, INT96: 12, FLOAT: 4, DOUBLE: 8, BYTE_ARRAY: 0 };

/** Values in the layout of the PLAIN encoding, except that each boolean takes a whole byte. */
export class Values {
  readonly count: number;
  readonly bytes: Buffer;
  readonly view: DataView;
  /** The size of each value. If `offsets` is set, it is instead the size of the length prefix before each value. */
  readonly width: number;
  /** For values that differ in size: where each starts, and where the last ends. */
  readonly offsets: Int32Array | undefined;

  constructor(count: number, data: ArrayBufferView, width: number, offsets?: Int32Array) {
    this.count = count;
    this.bytes = Buffer.from(data.buffer, data.byteOffset, data.byteLength);
    this.view = viewOf(this.bytes);
    this.width = width;
    this.offsets = offsets;
  }

  start(index: number): number {
    return this.offsets === undefined ? index * this.width : this.offsets[index] + this.width;
  }

  end(index: number): number {
    return this.offsets === undefined ? (index + 1) * this.width : this.offsets[index + 1];
  }

  get size(): number {
    return this.bytes.length + (this.offsets?.byteLength ?? 0);
  }
}

/** Reads `count` values in any encoding except dictionary indexes. */
export function readValues(
  input: PageInput,
  encoding: Encoding | undefined,
  count: number,
  element: SchemaElement,
  library: Library,
): Values {
  const { type = 'BYTE_ARRAY' } = element;
  const width = type === 'FIXED_LEN_BYTE_ARRAY' ? wholeNumber(element.type_length, 'a fixed length') : WIDTHS[type];
  if (count === 0) return new Values(0, Buffer.alloc(0), width);
  if (count * width > MAX_PAGE_BYTES) throw tooLarge('a page', MAX_PAGE_BYTES, SMALLER_PAGES);
  switch (encoding) {
    case 'PLAIN':
      if (type === 'BYTE_ARRAY') return plainByteArrays(input, count);
      return new Values(count, type === 'BOOLEAN' ? plainBooleans(input, count) : input.take(count * width), width);
    case 'RLE':
      if (type !== 'BOOLEAN') break;
      return new Values(count, readHybrid(input.counted(), 1, 1, new Uint8Array(count)), 1);
    case 'DELTA_BINARY_PACKED':
      if (type !== 'INT32' && type !== 'INT64') break;
      return numbers(count, readDeltas(input, library, width === 4 ? new Int32Array(count) : new BigInt64Array(count)));
    case 'DELTA_LENGTH_BYTE_ARRAY':
      if (type !== 'BYTE_ARRAY') break;
      return deltaLengthByteArrays(input, count, library);
    case 'DELTA_BYTE_ARRAY':
      if (type !== 'BYTE_ARRAY' && type !== 'FIXED_LEN_BYTE_ARRAY') break;
      return deltaByteArrays(input, count, type === 'BYTE_ARRAY' ? undefined : width, library);
    case 'BYTE_STREAM_SPLIT':
      if (type === 'BYTE_ARRAY' || type === 'BOOLEAN') break;
      return new Values(count, joinStreams(input.take(), count, width), width);
    case 'ALP': {
      const decoded = library.alpDecode({ view: viewOf(input.take()), offset: 0 }, count, type);
      return numbers(count, decoded as Float32Array | Float64Array);
    }
    case undefined:
      throw new UnsupportedFileError(
        'a page has an unknown encoding. Unless it is damaged, write it again with an older one.',
      );
  }
  throw new CorruptFileError(`a page of ${type} values claims the encoding ${encoding}`);
}

function numbers(count: number, array: ArrayBufferView): Values {
  const values = new Values(count, array, array.byteLength / count);
  if (endianness() === 'BE') values.bytes[values.width === 4 ? 'swap32' : 'swap64']();
  return values;
}

function plainBooleans(input: PageInput, count: number): Uint8Array {
  const bits = input.take(Math.ceil(count / 8));
  const bytes = new Uint8Array(count);
  for (let i = 0; i < count; i++) bytes[i] = (bits[i >> 3] >> (i & 7)) & 1;
  return bytes;
}

function plainByteArrays(input: PageInput, count: number): Values {
  const view = viewOf(input.bytes);
  const offsets = new Int32Array(count + 1);
  offsets[0] = input.at;
  for (let i = 1; i <= count; i++) {
    input.skip(view.getUint32(input.skip(4), true));
    offsets[i] = input.at;
  }
  return new Values(count, input.bytes, 4, offsets);
}

function deltaLengthByteArrays(input: PageInput, count: number, library: Library): Values {
  const offsets = new Int32Array(count + 1);
  readDeltas(input, library, offsets.subarray(1));
  offsets[0] = input.at;
  for (let i = 1; i <= count; i++) {
    input.skip(offsets[i]);
    offsets[i] = input.at;
  }
  return new Values(count, input.bytes, 0, offsets);
}

/** Each value is stored as a prefix of the previous value, plus its own suffix. */
function deltaByteArrays(input: PageInput, count: number, fixed: number | undefined, library: Library): Values {
  const prefixes = readDeltas(input, library, new Int32Array(count));
  const suffixes = deltaLengthByteArrays(input, count, library);
  const offsets = new Int32Array(count + 1);
  for (let i = 0, length = 0; i < count; i++) {
    if (prefixes[i] < 0 || prefixes[i] > length)
      throw new CorruptFileError('a value has a prefix that the one before it lacks');
    length = prefixes[i] + suffixes.end(i) - suffixes.start(i);
    if (length !== (fixed ?? length)) throw new CorruptFileError('a value differs from the fixed length of its column');
    if (offsets[i] + length > MAX_PAGE_BYTES) throw tooLarge('a page', MAX_PAGE_BYTES, SMALLER_PAGES);
    offsets[i + 1] = offsets[i] + length;
  }
  const bytes = Buffer.allocUnsafe(offsets[count]);
  for (let i = 0, at = 0, previous = 0; i < count; previous = offsets[i++]) {
    for (let from = previous; from < previous + prefixes[i];) bytes[at++] = bytes[from++];
    for (let from = suffixes.start(i); at < offsets[i + 1];) bytes[at++] = suffixes.bytes[from++];
  }
  return new Values(count, bytes, 0, offsets);
}

function joinStreams(streams: Buffer, count: number, width: number): Buffer {
  if (streams.length !== count * width)
    throw new CorruptFileError('the byte streams of a page do not fit its count of values');
  const bytes = Buffer.allocUnsafe(streams.length);
  for (let stream = 0, from = 0; stream < width; stream++) {
    for (let at = stream; at < bytes.length; at += width) bytes[at] = streams[from++];
  }
  return bytes;
}
