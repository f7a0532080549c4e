// Converts common.thrift's `Value` to a cell that the sink converts back to the same value.
import { isUtf8 } from 'node:buffer';
import type { ColumnType, RowBatchBuilder } from '../../../../src/api/index.ts';
import { dateText, datetimeText, doubleText, floatText, timeText } from '../../../../src/formats/cell-text.ts';
import { Malformed, type Reader, Type } from '../../../../src/formats/thrift.ts';
import { readValue } from '../rpc.ts';
import { type Line, shapeText, spanLiteral } from '../value-literals.ts';
import { epochDay } from '../values/calendar.ts';
import type { PropertyType } from '../values/index.ts';

/** The members of the union. */
const Member = { null: 1, bool: 2, int: 3, float: 4, string: 5, date: 6, time: 7, datetime: 8, shape: 16, span: 17 };

type Numbers = Readonly<Record<number, number>>;

/** A `time` property becomes a text column, because only text can state that the time is in UTC. */
export function columnTypeOf({ kind }: Pick<PropertyType, 'kind'>): ColumnType {
  if (kind === 'float' || kind === 'double' || kind === 'date') return { kind };
  if (kind === 'datetime' || kind === 'timestamp') return { kind: 'instant' };
  return { kind: kind === 'bool' ? 'boolean' : kind === 'int' ? 'long' : 'text' };
}

/** Adds the next value of `input` as one cell. Returns false if the value is a string that is not valid UTF-8. */
export function addCell(input: Reader, kind: PropertyType['kind'], out: RowBatchBuilder): boolean {
  const { ftype, fid } = input.readFieldBegin();
  let isText = true;
  if (fid === Member.string) {
    const bytes = input.readBinary();
    isText = isUtf8(bytes);
    out.add(bytes);
  } else out.add(cellText(input, ftype, fid, kind));
  if (input.readByte() !== Type.STOP) throw new Malformed();
  return isText;
}

function cellText(input: Reader, type: number, member: number, kind: PropertyType['kind']): string | null {
  switch (member) {
    case Member.null:
      // The other kinds of NULL are errors, and storaged reports those for the whole partition.
      if (input.readI32() !== 0) throw new Malformed();
      return null;
    case Member.bool:
      return String(input.readBool());
    case Member.int:
      return kind === 'timestamp' ? `${datetimeText(Number(input.readI64()), 0)}Z` : String(input.readI64());
    case Member.float:
      return kind === 'float' ? floatText(Math.fround(input.readDouble())) : doubleText(input.readDouble());
    case Member.shape:
      return geographyText(input);
  }
  const parts = readValue(input, type) as Numbers;
  const second = (at: number): number => parts[at] * 3600 + parts[at + 1] * 60 + parts[at + 2];
  if (member === Member.time) return `${timeText(second(1), parts[4] * 1000)}Z`;
  if (member === Member.span) return spanLiteral(parts[3], BigInt(parts[1]), parts[2]);
  if (member !== Member.date && member !== Member.datetime) throw new Malformed();
  const day = epochDay(parts[1], parts[2], parts[3]);
  return member === Member.date ? dateText(day) : `${datetimeText(day * 86_400 + second(4), parts[7] * 1000)}Z`;
}

/** The server declares a polygon's rings as structs although they are lists, so the declared type is ignored. */
function geographyText(input: Reader): string {
  const point = (): Line[number] => {
    const { 1: x, 2: y } = readValue(input, Type.STRUCT) as Numbers;
    return [x, y];
  };
  const list = <T>(read: () => T): T[] => {
    const items: T[] = [];
    for (let left = input.readListBegin().size; left > 0; left--) items.push(read());
    return items;
  };
  let text: string | undefined;
  input.fields((shape) => {
    input.fields(() => {
      if (shape === 1) text = shapeText('POINT', [[point()]]);
      else
        text =
          shape === 2
            ? shapeText('LINESTRING', [list(point)])
            : shapeText(
                'POLYGON',
                list(() => list(point)),
              );
      return true;
    });
    return true;
  });
  if (text === undefined) throw new Malformed();
  return text;
}
