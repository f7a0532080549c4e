// Formats Parquet's types as cells: https://github.com/apache/parquet-format/blob/master/LogicalTypes.md
import { isUtf8 } from 'node:buffer';
import type { ConvertedType, LogicalType, SchemaElement } from 'hyparquet';
import type { ColumnType } from '../../../src/api/index.ts';
import type { ByteWriter } from '../../../src/bytes/index.ts';
import { quote } from '../../../src/text/index.ts';
import { writeDate, writeDecimal, writeDouble, writeFloat } from '../../../src/formats/cell-bytes.ts';
import { datetimeText, decimalText, signedBigEndian, splitTicks, timeText } from '../../../src/formats/cell-text.ts';
import { CorruptFileError, tooMany } from '../errors.ts';
import type { Values } from './encodings.ts';
import { MAX_DECIMAL_DIGITS } from './limits.ts';

/** Appends the cell for the value in `values.bytes[start, end)`. Returns `false` if it is text that is not UTF-8. */
export type CellWriter = (out: ByteWriter, values: Values, start: number, end: number) => false | void;

export interface CellFormat {
  readonly type: ColumnType;
  readonly writeCell: CellWriter;
}

/** How to interpret types that have no annotation. This depends on the program that wrote the file. */
export interface WriterConventions {
  readonly bareStrings: boolean;
  readonly int96: 'instant' | 'datetime';
}

const JULIAN_DAY_OF_1970 = 2_440_588;
const MAX_DECIMAL_BYTES = 512;
const PER_SECOND = { MILLIS: 1000n, MICROS: 1_000_000n, NANOS: 1_000_000_000n };

/** Maps the older annotations (converted types) to the newer ones (logical types). */
const CONVERTED: Partial<Record<ConvertedType, LogicalType>> = {
  UTF8: { type: 'STRING' },
  ENUM: { type: 'ENUM' },
  JSON: { type: 'JSON' },
  BSON: { type: 'BSON' },
  DATE: { type: 'DATE' },
  INTERVAL: { type: 'INTERVAL' },
  TIME_MILLIS: { type: 'TIME', isAdjustedToUTC: true, unit: 'MILLIS' },
  TIME_MICROS: { type: 'TIME', isAdjustedToUTC: true, unit: 'MICROS' },
  TIMESTAMP_MILLIS: { type: 'TIMESTAMP', isAdjustedToUTC: true, unit: 'MILLIS' },
  TIMESTAMP_MICROS: { type: 'TIMESTAMP', isAdjustedToUTC: true, unit: 'MICROS' },
  UINT_8: { type: 'INTEGER', bitWidth: 8, isSigned: false },
  UINT_16: { type: 'INTEGER', bitWidth: 16, isSigned: false },
  UINT_32: { type: 'INTEGER', bitWidth: 32, isSigned: false },
  UINT_64: { type: 'INTEGER', bitWidth: 64, isSigned: false },
};

export const copyBytes: CellWriter = (out, { bytes }, start, end) => out.bytes(bytes, start, end);

export const copyText: CellWriter = (out, { bytes }, start, end) => {
  let seen = 0x80;
  if (end - start > 128) out.bytes(bytes, start, end);
  else {
    const buffer = out.reserve(end - start);
    let at = out.length;
    seen = 0;
    for (let i = start; i < end; i++) seen |= buffer[at++] = bytes[i];
    out.length = at;
  }
  return seen < 0x80 || isUtf8(bytes.subarray(start, end)) ? undefined : false;
};

export function cellFormatOf(element: SchemaElement, conventions: WriterConventions): CellFormat {
  const annotation = annotationOf(element);
  const format =
    annotation === undefined ? physical(element, conventions) : annotated(element, annotation, conventions);
  if (format !== undefined) return format;
  throw new CorruptFileError(
    `column ${quote(element.name)} has no valid type (${element.type}, ${annotation?.type ?? 'plain'})`,
  );
}

/** An annotation that is newer than the library has no `type`. The specification says to ignore such an annotation. */
function annotationOf({ logical_type, converted_type, precision, scale }: SchemaElement): LogicalType | undefined {
  if (logical_type?.type !== undefined) return logical_type;
  if (converted_type === 'DECIMAL') return { type: 'DECIMAL', precision: precision ?? 0, scale: scale ?? 0 };
  return converted_type && CONVERTED[converted_type];
}

function physical({ type }: SchemaElement, conventions: WriterConventions): CellFormat | undefined {
  switch (type) {
    case 'BOOLEAN':
      return { type: { kind: 'boolean' }, writeCell: (out, { bytes }, at) => out.text(bytes[at] ? 'true' : 'false') };
    case 'INT32':
      return { type: { kind: 'int' }, writeCell: scaledInt32(0) };
    case 'INT64':
      return { type: { kind: 'long' }, writeCell: scaledInt64(0) };
    case 'INT96':
      return int96(conventions.int96);
    case 'FLOAT':
      return { type: { kind: 'float' }, writeCell: (out, { view }, at) => writeFloat(out, view.getFloat32(at, true)) };
    case 'DOUBLE':
      return {
        type: { kind: 'double' },
        writeCell: (out, { view }, at) => writeDouble(out, view.getFloat64(at, true)),
      };
    case 'BYTE_ARRAY':
    case 'FIXED_LEN_BYTE_ARRAY':
      if (type === 'BYTE_ARRAY' && conventions.bareStrings) return { type: { kind: 'text' }, writeCell: copyText };
      return { type: { kind: 'binary' }, writeCell: copyBytes };
    default:
      return undefined;
  }
}

/** Returns `undefined` if the annotation does not fit the physical type. */
function annotated(
  element: SchemaElement,
  annotation: LogicalType,
  conventions: WriterConventions,
): CellFormat | undefined {
  const { type } = element;
  const isBytes = type === 'BYTE_ARRAY' || type === 'FIXED_LEN_BYTE_ARRAY';
  const isInteger = type === 'INT32' || type === 'INT64';
  const fixed = type === 'FIXED_LEN_BYTE_ARRAY' ? element.type_length : undefined;
  const when = (
    fits: boolean,
    kind: Exclude<ColumnType['kind'], 'decimal'>,
    writeCell: CellWriter,
  ): CellFormat | undefined => (fits ? { type: { kind }, writeCell } : undefined);
  switch (annotation.type) {
    case 'STRING':
    case 'ENUM':
    case 'JSON':
      return when(isBytes, 'text', copyText);
    case 'UUID':
      return when(fixed === 16, 'text', (out, { bytes }, start, end) =>
        out.text(bytes.toString('hex', start, end).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')),
      );
    case 'FLOAT16':
      return when(fixed === 2, 'float', (out, { view }, at) => writeFloat(out, float16(view.getUint16(at, true))));
    case 'INTERVAL':
      return when(fixed === 12, 'text', (out, { view }, at) => {
        const [months, days, milliseconds] = [0, 4, 8].map((offset) => view.getUint32(at + offset, true));
        out.text(`P${months}M${days}DT${milliseconds / 1000}S`);
      });
    case 'DATE':
      return when(type === 'INT32', 'date', (out, { view }, at) => writeDate(out, view.getInt32(at, true)));
    case 'TIME':
      return when(isInteger, 'time', (out, { view }, at) => {
        const ticks = type === 'INT32' ? BigInt(view.getInt32(at, true)) : view.getBigInt64(at, true);
        if (ticks < 0n) out.byte(0x2d);
        out.text(timeText(...splitTicks(ticks < 0n ? -ticks : ticks, PER_SECOND[annotation.unit])));
      });
    case 'TIMESTAMP':
      return when(type === 'INT64', annotation.isAdjustedToUTC ? 'instant' : 'datetime', (out, { view }, at) => {
        out.text(datetimeText(...splitTicks(view.getBigInt64(at, true), PER_SECOND[annotation.unit])));
        if (annotation.isAdjustedToUTC) out.byte(0x5a);
      });
    case 'INTEGER':
      if (!isInteger) return undefined;
      if (annotation.isSigned) return physical(element, conventions);
      if (type === 'INT64') return { type: { kind: 'decimal', precision: 20, scale: 0 }, writeCell: unsignedInt64 };
      return when(true, annotation.bitWidth < 32 ? 'int' : 'long', (out, { view }, at) =>
        writeDecimal(out, view.getUint32(at, true), 0),
      );
    case 'DECIMAL':
      return isBytes || isInteger ? decimal(element, annotation) : undefined;
    case 'MAP':
    case 'LIST':
      return undefined;
    default:
      return physical(element, { ...conventions, bareStrings: false });
  }
}

function decimal(
  { type, name }: SchemaElement,
  { precision, scale }: { precision: number; scale: number },
): CellFormat {
  if (!Number.isInteger(precision) || !Number.isInteger(scale) || scale < 0 || precision < Math.max(1, scale)) {
    throw new CorruptFileError(`the decimal ${quote(name)} has no valid precision and scale`);
  }
  if (precision > MAX_DECIMAL_DIGITS) {
    throw tooMany(`the decimal ${quote(name)}`, MAX_DECIMAL_DIGITS, 'digit', 'write it as a string');
  }
  const writeCell = type === 'INT32' ? scaledInt32(scale) : type === 'INT64' ? scaledInt64(scale) : scaledBytes(scale);
  return { type: { kind: 'decimal', precision, scale }, writeCell };
}

function scaledInt32(scale: number): CellWriter {
  return (out, { view }, at) => writeDecimal(out, view.getInt32(at, true), scale);
}

function scaledInt64(scale: number): CellWriter {
  return (out, { view }, at) => {
    const value = view.getInt32(at + 4, true) * 2 ** 32 + view.getUint32(at, true);
    if (Math.abs(value) < 2 ** 53) return writeDecimal(out, value, scale);
    const exact = view.getBigInt64(at, true);
    out.text(scale === 0 ? String(exact) : decimalText(exact, scale));
  };
}

const unsignedInt64: CellWriter = (out, { view }, at) => {
  const value = view.getUint32(at + 4, true) * 2 ** 32 + view.getUint32(at, true);
  if (value < 2 ** 53) writeDecimal(out, value, 0);
  else out.text(String(view.getBigUint64(at, true)));
};

function scaledBytes(scale: number): CellWriter {
  return (out, { bytes, view }, start, end) => {
    if (end - start > MAX_DECIMAL_BYTES) throw new CorruptFileError('a decimal is longer than its precision allows');
    let value = start === end ? 0 : view.getInt8(start);
    let at = start + 1;
    for (; at < end && Math.abs(value) < 2 ** 44; at++) value = value * 256 + bytes[at];
    if (at >= end) writeDecimal(out, value, scale);
    else out.text(decimalText(signedBigEndian(bytes, start, end), scale));
  };
}

/** An INT96 timestamp holds the nanoseconds of the day, and then the Julian day. */
function int96(kind: WriterConventions['int96']): CellFormat {
  const writeCell: CellWriter = (out, { view }, at) => {
    const day = view.getInt32(at + 8, true);
    let nanoseconds = BigInt(day - JULIAN_DAY_OF_1970) * 86_400_000_000_000n + view.getBigInt64(at, true);
    // Spark counts microseconds from Julian day 0 in 64 bits. That overflows for the last years that Spark supports.
    if (day < 0) nanoseconds = BigInt.asIntN(64, nanoseconds / 1000n) * 1000n + (nanoseconds % 1000n);
    out.text(datetimeText(...splitTicks(nanoseconds, PER_SECOND.NANOS)));
    if (kind === 'instant') out.byte(0x5a);
  };
  return { type: { kind }, writeCell };
}

function float16(bits: number): number {
  const sign = bits >> 15 ? -1 : 1;
  const exponent = (bits >> 10) & 31;
  const fraction = bits & 1023;
  if (exponent === 31) return fraction === 0 ? sign * Infinity : NaN;
  return sign * (exponent === 0 ? fraction * 2 ** -24 : (1024 + fraction) * 2 ** (exponent - 25));
}
