/** The structs of graph.thrift and common.thrift that carry answers and values. */
import { type Reader, type Struct, Type, type Writer } from './thrift.ts';
import { type Clock, type Coordinate, type Day, type Geography, NULL_KINDS, type Table, type Value } from './values.ts';

export interface Response {
  code: number;
  message?: string;
  space?: string;
  table?: Table;
}

export function writeResponse(out: Writer, { code, message, space, table }: Response): void {
  out.i32(1, code);
  out.i64(2, 0n);
  if (table) writeTable(out, 3, table);
  if (space !== undefined) out.binary(4, space);
  if (message !== undefined) out.binary(5, message);
}

export function writeTable(out: Writer, id: number, { columns, rows }: Table): void {
  out.struct(id, () => {
    out.list(1, Type.binary, columns, (name) => out.bareBinary(name));
    out.list(2, Type.struct, rows, (row) => out.bareStruct(() => writeValues(out, row)));
  });
}

/** Rows are read straight into values, since an answer may hold a whole edge type. */
export function readResponse(input: Reader): Response {
  const response: Response = { code: 0 };
  input.fields((id, type) => {
    const field = id === 3 ? readTable(input) : input.value(type);
    if (id === 1) response.code = field as number;
    else if (id === 3) response.table = field as Table;
    else if (id === 4) response.space = field as string;
    else if (id === 5) response.message = field as string;
  });
  return response;
}

function writeValues(out: Writer, values: Value[]): void {
  out.list(1, Type.struct, values, (value) => out.bareStruct(() => writeValue(out, value)));
}

function writeValue(out: Writer, value: Value): void {
  if (value === undefined) return;
  if (value === null) return out.i32(1, 0);
  if (typeof value === 'boolean') return out.bool(2, value);
  if (typeof value === 'bigint') return out.i64(3, value);
  if (typeof value === 'number') return out.double(4, value);
  if (typeof value === 'string') return out.binary(5, value);
  switch (value.kind) {
    case 'badNull':
      return out.i32(1, NULL_KINDS.indexOf(value.reason));
    case 'date':
      return out.struct(6, () => writeDay(out, value));
    case 'time':
      return out.struct(7, () => writeClock(out, value, 1));
    case 'datetime':
      return out.struct(8, () => {
        writeDay(out, value);
        writeClock(out, value, 4);
      });
    case 'list':
      return out.struct(12, () => writeValues(out, value.items));
    case 'map':
      return out.struct(13, () => out.map(1, value.entries, (item) => out.bareStruct(() => writeValue(out, item))));
    case 'geography':
      return out.struct(16, () => writeGeography(out, value));
    case 'duration':
      return out.struct(17, () => {
        out.i64(1, value.seconds);
        out.i32(2, value.microseconds);
        out.i32(3, value.months);
      });
  }
}

function writeDay(out: Writer, { year, month, day }: Day): void {
  out.i16(1, year);
  out.byte(2, month);
  out.byte(3, day);
}

function writeClock(out: Writer, clock: Clock, firstId: number): void {
  out.byte(firstId, clock.hour);
  out.byte(firstId + 1, clock.minute);
  out.byte(firstId + 2, clock.second);
  out.i32(firstId + 3, clock.microsecond);
}

function writeGeography(out: Writer, { shape, lines }: Geography): void {
  const fields = ([x, y]: Coordinate) => {
    out.double(1, x);
    out.double(2, y);
  };
  const element = (coordinate: Coordinate) => out.bareStruct(() => fields(coordinate));
  if (shape === 'point') out.struct(1, () => out.struct(1, () => fields(lines[0][0])));
  else if (shape === 'linestring') out.struct(2, () => out.list(1, Type.struct, lines[0], element));
  // The server says that a polygon's rings are structs, although they are lists.
  else out.struct(3, () => out.list(1, Type.struct, lines, (ring) => out.bareList(Type.struct, ring, element)));
}

function readTable(input: Reader): Table {
  const table: Table = { columns: [], rows: [] };
  input.fields((id, type) => {
    if (id === 1) table.columns = input.value(type) as string[];
    else table.rows = input.list(() => readValues(input));
  });
  return table;
}

function readValues(input: Reader): Value[] {
  let values: Value[] = [];
  input.fields(() => (values = input.list(() => readValue(input))));
  return values;
}

function readMap(input: Reader): Value {
  let pairs: [unknown, Value][] = [];
  input.fields(() => (pairs = input.map(() => readValue(input))));
  return { kind: 'map', entries: new Map(pairs as [string, Value][]) };
}

function readValue(input: Reader): Value {
  let value: Value;
  input.fields((id, type) => (value = readMember(input, id, type)));
  return value;
}

function readMember(input: Reader, id: number, type: number): Value {
  if (id === 12 || id === 14) return { kind: 'list', items: readValues(input) };
  if (id === 13) return readMap(input);
  if (id === 16) return readGeography(input);
  const member = input.value(type);
  const fields = member as Struct;
  switch (id) {
    case 1:
      return member === 0 ? null : { kind: 'badNull', reason: NULL_KINDS[member as number] };
    case 2:
    case 3:
    case 4:
    case 5:
      return member as Value;
    case 6:
      return { kind: 'date', ...readDay(fields) };
    case 7:
      return { kind: 'time', ...readClock(fields, 1) };
    case 8:
      return { kind: 'datetime', ...readDay(fields), ...readClock(fields, 4) };
    case 17:
      return {
        kind: 'duration',
        seconds: fields[1] as bigint,
        microseconds: fields[2] as number,
        months: fields[3] as number,
      };
    default:
      throw new Error('The test client reads no whole vertices, edges or paths. Yield their ids and properties.');
  }
}

function readDay(fields: Struct): Day {
  const { 1: year, 2: month, 3: day } = fields as Record<number, number>;
  return { year, month, day };
}

function readClock(fields: Struct, firstId: number): Clock {
  const at = (offset: number) => fields[firstId + offset] as number;
  return { hour: at(0), minute: at(1), second: at(2), microsecond: at(3) };
}

function readGeography(input: Reader): Geography {
  const point = (): Coordinate => Object.values(input.struct()) as unknown as Coordinate;
  const line = () => input.list(point);
  const geography: Geography = { kind: 'geography', shape: 'point', lines: [] };
  input.fields((id) => {
    geography.shape = (['point', 'linestring', 'polygon'] as const)[id - 1];
    input.fields(() => (geography.lines = id === 1 ? [[point()]] : id === 2 ? [line()] : input.list(line)));
  });
  return geography;
}
