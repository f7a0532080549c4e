// The encodings of small integers: https://parquet.apache.org/docs/file-format/data-pages/encodings/
import { CorruptFileError } from '../errors.ts';
import type { Library } from './library.ts';

/** A read position in a page. A read that would go beyond the end of the page throws. */
export class PageInput {
  readonly bytes: Buffer;
  at = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  /** Skips `length` bytes, and returns where they start. */
  skip(length: number): number {
    if (!(length >= 0 && length <= this.bytes.length - this.at))
      throw new CorruptFileError('a page ends before its last value');
    return (this.at += length) - length;
  }

  take(length = this.bytes.length - this.at): Buffer {
    return this.bytes.subarray(this.skip(length), this.at);
  }

  /** Reads a four-byte length, and then that many bytes. */
  counted(): Buffer {
    return this.take(this.bytes.readUInt32LE(this.skip(4)));
  }

  varint(): number {
    let value = 0;
    for (let scale = 1; scale < 2 ** 70; scale *= 128) {
      const byte = this.bytes[this.skip(1)];
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new CorruptFileError('a number in a page exceeds 64 bits');
  }
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/**
 * Fills `output` from runs that are repeated or bit-packed, with values from 0 to `max`. We do not use hyparquet's
 * reader for this, because it follows a corrupt run far beyond the end of its output.
 */
export function readHybrid<T extends Uint8Array | Int32Array>(bytes: Buffer, width: number, max: number, output: T): T {
  if (width > 32) throw new CorruptFileError('a page packs its values in more than 32 bits');
  const input = new PageInput(bytes);
  const outOfRange = (): CorruptFileError =>
    new CorruptFileError('a page holds a level or a dictionary index that is out of range');
  const mask = width === 32 ? -1 : 2 ** width - 1;
  for (let at = 0; at < output.length;) {
    const header = input.varint();
    const isPacked = header % 2 === 1;
    const stop = Math.min(output.length, at + (isPacked ? (header - 1) * 4 : header / 2));
    if (!isPacked) {
      const value = width === 0 ? 0 : bytes.readUIntLE(input.skip((width + 7) >> 3), (width + 7) >> 3);
      if (value > max) throw outOfRange();
      output.fill(value, at, stop);
      at = stop;
      continue;
    }
    // Some writers leave out the padding of the last run.
    let from = input.skip(Math.ceil(((stop - at) * width) / 8));
    for (let bits = 0, held = 0; at < stop; at++) {
      let value = bits;
      bits = width > 7 ? 0 : bits >> width;
      for (; held < width; held += 8) {
        value |= bytes[from] << held;
        bits = width - held > 7 ? 0 : bytes[from] >> (width - held);
        from++;
      }
      held -= width;
      value &= mask;
      if (value < 0 || value > max) throw outOfRange();
      output[at] = value;
    }
  }
  return output;
}

/** The deprecated BIT_PACKED encoding of levels, with the highest bit first. */
export function readBitPacked(input: PageInput, width: number, max: number, output: Uint8Array): Uint8Array {
  const bytes = input.take(Math.ceil((output.length * width) / 8));
  for (let i = 0, bit = 0; i < output.length; i++) {
    for (const stop = bit + width; bit < stop; bit++) {
      output[i] = (output[i] << 1) | ((bytes[bit >> 3] >> (7 - (bit & 7))) & 1);
    }
    if (output[i] > max) throw new CorruptFileError('a page holds a level that is out of range');
  }
  return output;
}

/** Reads DELTA_BINARY_PACKED. hyparquet checks neither the count nor the widths, so the blocks are validated first. */
export function readDeltas<T extends Int32Array | BigInt64Array>(input: PageInput, library: Library, output: T): T {
  const offset = input.at;
  const [blockSize, miniblocks, count] = [input.varint(), input.varint(), input.varint()];
  const perMiniblock = blockSize / miniblocks;
  if (count !== output.length || blockSize === 0 || blockSize >= 2 ** 31 || perMiniblock % 8 !== 0) {
    throw new CorruptFileError('the header of a delta-encoded page does not fit the page');
  }
  input.varint();
  for (let left = count - 1; left > 0;) {
    input.varint();
    const widths = input.skip(miniblocks);
    for (let i = 0; i < miniblocks && left > 0; i++, left -= perMiniblock) {
      const width = input.bytes[widths + i];
      if (width > 64) throw new CorruptFileError('a page packs its values in more than 64 bits');
      input.skip((perMiniblock / 8) * width);
    }
  }
  library.deltaBinaryUnpack({ view: viewOf(input.bytes), offset }, count, output);
  return output;
}
