import type { ByteWriter } from '../../../src/bytes/index.ts';
import {
  POWERS_OF_TEN,
  writeDate,
  writeDecimal,
  writeDigits,
  writeDouble,
  writeFloat,
  writeLong,
  writeTime,
} from '../../../src/formats/cell-bytes.ts';
import { decimalText } from '../../../src/formats/cell-text.ts';
import { CorruptFileError, UnsupportedFileError } from '../errors.ts';
import type { Row, Write } from './row.ts';
import { BooleanRuns } from './run-lengths.ts';
import { nextLength, type Stripe } from './stripe.ts';
import { MAX_SECONDS, prolepticDay, SECONDS_A_DAY, type Zone } from './time.ts';
import type { OrcType } from './types.ts';

const SPACE = 0x20;
/** Hive 0.11 did not limit a decimal's digits or scale. */
const MAX_DECIMAL_BYTES = 128;
const MAX_SCALE = 1000;

/** The state that the decoders of one stripe share. */
export interface Decoding {
  readonly stripe: Stripe;
  readonly row: Row;
  zone(name: string): Zone;
}

/** Returns a writer for a column that has no child columns. It formats each value as a cell. */
export function scalarWriter(type: OrcType, decoding: Decoding): Write {
  const { stripe } = decoding;
  switch (type.kind) {
    case 'boolean': {
      const values = new BooleanRuns(stripe.padded(type, 'data'));
      return (out) => out.text(values.next() ? 'true' : 'false');
    }
    case 'byte': {
      const values = stripe.byteRuns(type);
      return (out) => {
        const value = (values.next() << 24) >> 24;
        writeLong(out, value >> 31, value);
      };
    }
    case 'short':
    case 'int':
    case 'long': {
      const values = stripe.integers(type, 'data', true);
      const bound = type.kind === 'long' ? Infinity : 2 ** 31;
      return (out) => {
        const value = values.next();
        if (value >= bound || value < -bound) throw new CorruptFileError('an int has more than 32 bits');
        writeLong(out, values.high, values.low);
      };
    }
    case 'float':
    case 'double':
      return floatWriter(type, stripe);
    case 'string':
    case 'varchar':
    case 'binary':
      return bytesWriter(type, decoding);
    case 'char': {
      const write = bytesWriter(type, decoding);
      return (out) => {
        const start = out.length;
        write(out);
        while (out.length > start && out.buffer[out.length - 1] === SPACE) out.length--;
      };
    }
    case 'decimal':
      return decimalWriter(type, decoding);
    case 'date': {
      const values = stripe.integers(type, 'data', true);
      return (out) => {
        const days = values.next();
        if (days !== (days | 0)) throw new CorruptFileError('a date has more than 32 bits');
        writeDate(out, stripe.tail.hybridCalendar ? prolepticDay(days) : days);
      };
    }
    case 'timestamp':
    case 'instant':
      return timestampWriter(type, decoding);
    default:
      throw new UnsupportedFileError('its type is newer than ORC 0.12 and cannot be read. Leave the column out.');
  }
}

function floatWriter(type: OrcType, stripe: Stripe): Write {
  const data = stripe.bytes(type, 'data');
  const size = type.kind === 'float' ? 4 : 8;
  const view = new DataView(new ArrayBuffer(size));
  return (out) => {
    for (let i = 0; i < size; i++) view.setUint8(i, data.byte());
    if (size === 4) writeFloat(out, view.getFloat32(0, true));
    else writeDouble(out, view.getFloat64(0, true));
  };
}

function bytesWriter(type: OrcType, { stripe, row }: Decoding): Write {
  const dictionary = stripe.dictionary(type);
  if (dictionary === undefined) {
    const lengths = stripe.integers(type, 'length', false);
    const data = stripe.bytes(type, 'data');
    return (out) => {
      const length = nextLength(lengths);
      row.checkRoom(out, length);
      data.copy(length, out);
    };
  }
  const indexes = stripe.integers(type, 'data', false);
  const { offsets } = dictionary;
  return (out) => {
    const index = indexes.next();
    if (index < 0 || index >= offsets.length - 1) throw new CorruptFileError('a value lies outside its dictionary');
    row.checkRoom(out, offsets[index + 1] - offsets[index]);
    out.bytes(dictionary.bytes, offsets[index], offsets[index + 1]);
  };
}

/** Each value has its own scale. That is usually lower than the column's scale, because Hive drops trailing zeros. */
function decimalWriter(type: OrcType, { stripe, row }: Decoding): Write {
  const data = stripe.bytes(type, 'data');
  const scales = stripe.integers(type, 'secondary', true);
  const { precision } = type;
  const bound = 10n ** BigInt(precision);
  return (out) => {
    const own = scales.next();
    if (Math.abs(own) > MAX_SCALE) throw new CorruptFileError(`a decimal claims a scale beyond ${MAX_SCALE}`);
    const scale = precision === 0 ? own : type.scale;
    let zigzag = 0;
    let byte = 0x80;
    let size = 0;
    for (let weight = 1; byte >= 0x80 && size < 7; size++, weight *= 128) {
      byte = data.byte();
      zigzag += (byte & 0x7f) * weight;
    }
    if (byte < 0x80 && own >= 0 && own <= scale && own < POWERS_OF_TEN.length) {
      const magnitude = Math.ceil(zigzag / 2);
      const digits = precision === 0 ? Infinity : precision - scale + own;
      if (digits >= POWERS_OF_TEN.length || magnitude < POWERS_OF_TEN[digits]) {
        return writeRescaled(out, magnitude * 2 === zigzag ? magnitude : -magnitude, own, scale);
      }
    }

    let wide = BigInt(zigzag);
    for (; byte >= 0x80; size++) {
      if (size === MAX_DECIMAL_BYTES) throw new CorruptFileError(`a decimal is longer than ${MAX_DECIMAL_BYTES} bytes`);
      byte = data.byte();
      wide |= BigInt(byte & 0x7f) << BigInt(size * 7);
    }
    const unscaled = (wide >> 1n) ^ -(wide & 1n);
    const factor = 10n ** BigInt(Math.abs(scale - own));
    const scaled = own <= scale ? unscaled * factor : unscaled / factor;
    if (precision === 0 || (scaled < bound && scaled > -bound && (own <= scale || scaled * factor === unscaled))) {
      return out.text(decimalText(scaled, scale));
    }
    const text = decimalText(unscaled, own);
    out.text(text);
    row.reject('out of range', `holds ${text}, which its type decimal(${precision},${scale}) cannot. Fix the row.`);
  };
}

/** A timestamp is formatted in the local time of the file's writer. An instant is formatted in UTC. */
function timestampWriter(type: OrcType, decoding: Decoding): Write {
  const { stripe, row } = decoding;
  const wholes = stripe.integers(type, 'data', true);
  const fractions = stripe.integers(type, 'secondary', false);
  const zone = decoding.zone(type.kind === 'instant' ? 'UTC' : stripe.zoneName);
  return (out) => {
    let seconds = wholes.next() + zone.epoch;
    // The low three bits hold the number of trailing zeros that were dropped, minus one.
    const digits = Math.floor(fractions.next() / 8);
    const zeros = fractions.low & 7;
    let nanoseconds = zeros === 0 ? digits : digits * POWERS_OF_TEN[zeros + 1];
    if (Math.abs(nanoseconds) >= 1e9) throw new CorruptFileError('the fraction of a timestamp is a second or more');
    if (Math.abs(seconds) > MAX_SECONDS) {
      writeLong(out, wholes.high, wholes.low);
      return row.reject('out of range', 'holds a timestamp more than 250,000 years away. Fix the row.');
    }
    // Before 1970 writers round the seconds towards zero: Java from whole milliseconds, Arrow with a negative fraction.
    if (nanoseconds < 0 || (seconds < 0 && nanoseconds > 999_999)) seconds--;
    if (nanoseconds < 0) nanoseconds += 1e9;
    seconds += zone.offset(seconds);
    const days = Math.floor(seconds / SECONDS_A_DAY);
    writeDate(out, stripe.tail.hybridCalendar ? prolepticDay(days) : days);
    out.byte(SPACE);
    writeTime(out, seconds - days * SECONDS_A_DAY, nanoseconds);
    if (type.kind === 'instant') out.text('Z');
  };
}

/** Writes `unscaled / 10^own` with `scale` digits after the point. `own` must be at most `scale`. */
function writeRescaled(out: ByteWriter, unscaled: number, own: number, scale: number): void {
  writeDecimal(out, unscaled, own);
  if (own === 0 && scale > 0) out.text('.');
  if (scale > own) writeDigits(out, 0, scale - own);
}
