import { CorruptFileError, tooMany } from '../errors.ts';
import { MAX_THRIFT_VALUES } from './limits.ts';

const MAX_DEPTH = 32;

/**
 * Returns the end of the struct at the start of `bytes`, in Thrift's compact protocol, or -1 if it is incomplete.
 * hyparquet trusts every length and count that it reads, so it is only given structs that have passed this check.
 */
export function structEnd(bytes: Buffer): number {
  let at = 0;
  let values = 0;

  function varint(): number {
    let value = 0;
    for (let scale = 1; scale < 2 ** 70; scale *= 128) {
      const byte = bytes[at++] ?? 0;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new CorruptFileError('a number in its metadata exceeds 64 bits');
  }

  function skip(type: number, depth: number): void {
    if (++values > MAX_THRIFT_VALUES) {
      throw tooMany('its metadata', MAX_THRIFT_VALUES, 'value', 'write it again with fewer row groups');
    }
    if (depth > MAX_DEPTH) throw new CorruptFileError('its metadata is nested too deeply');
    if (type === 3) at++;
    else if (type >= 4 && type <= 6) varint();
    else if (type === 7) at += 8;
    else if (type === 8) at = varint() + at;
    else if (type === 9) {
      const header = bytes[at++] ?? 0;
      const size = header >> 4 === 15 ? varint() : header >> 4;
      // A boolean takes a byte in a list, and none in a struct.
      const item = (header & 15) <= 2 ? 3 : header & 15;
      if (size > bytes.length - at) at += size;
      for (let i = 0; i < size && at <= bytes.length; i++) skip(item, depth + 1);
    } else if (type === 12) {
      for (let header = bytes[at++] ?? 0; (header & 15) !== 0; header = bytes[at++] ?? 0) {
        if (header >> 4 === 0) varint();
        skip(header & 15, depth + 1);
      }
    } else if (type !== 1 && type !== 2) throw new CorruptFileError('its metadata holds a value of no known type');
  }

  skip(12, 0);
  return at > bytes.length ? -1 : at;
}
