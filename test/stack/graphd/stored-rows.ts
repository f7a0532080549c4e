/** storaged's keys and rows, read from their bytes. */
import type { Id, Identity, Schema, Space } from './store.ts';
import { storedId } from './store.ts';
import type { Column } from './syntax.ts';
import type { Clock, Coordinate, Day, Geography, Value } from './values.ts';

export interface StoredKey extends Identity {
  partition: number;
  /** Negative for the copy of an edge that is kept with its target. */
  schemaId: number;
  /** The id that the key starts with. */
  owner: Id;
}

class Cursor {
  readonly bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at = 0) {
    this.bytes = bytes;
    this.at = at;
  }

  take(length: number): Buffer {
    if (this.at + length > this.bytes.length) throw new Error('a key or a row is cut short');
    return this.bytes.subarray(this.at, (this.at += length));
  }

  int(length: number): number {
    return this.take(length).readIntLE(0, length);
  }
}

/** Undefined for a key that is neither a tag's nor an edge's. */
export function readKey(space: Space, bytes: Buffer): StoredKey | undefined {
  const width = space.idLength ?? 8;
  const isEdge = bytes[0] === 2 && bytes.length === 17 + 2 * width && bytes.at(-1) === 1;
  if (!isEdge && (bytes[0] !== 1 || bytes.length !== 8 + width)) return undefined;
  const input = new Cursor(bytes, 1);
  const readId = () =>
    space.idLength === undefined ? input.take(8).readBigInt64LE() : storedId(input.take(width).toString('latin1'));
  const head = { partition: input.int(3), owner: readId(), schemaId: input.int(4) };
  if (!isEdge) return { ...head, id: head.owner, target: undefined, rank: 0n };
  const rank = BigInt.asIntN(64, input.take(8).readBigUInt64BE() ^ (1n << 63n));
  const [id, target] = head.schemaId > 0 ? [head.owner, readId()] : [readId(), head.owner];
  return { ...head, id, target, rank };
}

export function readRow(schema: Schema, bytes: Buffer): { columns: Column[]; values: Value[] } {
  if (bytes[0] >> 3 !== 1) throw new Error('a row is not in the second encoding');
  const input = new Cursor(bytes.subarray(0, -8), 1);
  const version = [...input.take(bytes[0] & 7)].reduceRight((sum, byte) => sum * 256 + byte, 0);
  const { columns } = schema.versions[version];
  const nullable = columns.filter((column) => column.nullable);
  const flags = [...input.take(Math.ceil(nullable.length / 8))]
    .map((byte) => byte.toString(2).padStart(8, '0'))
    .join('');
  const values = columns.map((column) => {
    const read = field(input, column);
    return flags[nullable.indexOf(column)] === '1' ? null : read();
  });
  return { columns, values };
}

/** Skips a field, and gives what reads it. */
function field(input: Cursor, { type }: Column): () => Value {
  const own = (length: number, read: (from: Cursor) => Value) => {
    const from = new Cursor(input.take(length));
    return () => read(from);
  };
  const day = (from: Cursor): Day => ({ year: from.int(2), month: from.int(1), day: from.int(1) });
  const clock = (from: Cursor): Clock => ({
    hour: from.int(1),
    minute: from.int(1),
    second: from.int(1),
    microsecond: from.int(4),
  });
  const elsewhere = (from: Cursor) => new Cursor(input.bytes, from.int(4)).take(from.int(4));
  switch (type.name) {
    case 'bool':
      return own(1, (from) => from.int(1) !== 0);
    case 'int8':
    case 'int16':
    case 'int32':
      return own(Number(type.name.slice(3)) / 8, (from) => BigInt(from.int(from.bytes.length)));
    case 'int64':
    case 'timestamp':
      return own(8, ({ bytes }) => bytes.readBigInt64LE());
    case 'float':
      return own(4, ({ bytes }) => bytes.readFloatLE());
    case 'double':
      return own(8, ({ bytes }) => bytes.readDoubleLE());
    case 'fixed_string':
      return own(type.length, ({ bytes }) => bytes.toString('latin1').split('\0')[0]);
    case 'string':
      return own(8, (from) => elsewhere(from).toString('latin1'));
    case 'geography':
      return own(8, (from) => wellKnownBinary(new Cursor(elsewhere(from), 1)));
    case 'date':
      return own(4, (from) => ({ kind: 'date', ...day(from) }));
    case 'time':
      return own(7, (from) => ({ kind: 'time', ...clock(from) }));
    case 'datetime':
      return own(11, (from) => ({ kind: 'datetime', ...day(from), ...clock(from) }));
    case 'duration':
      return own(16, (from) => ({
        kind: 'duration',
        seconds: from.take(8).readBigInt64LE(),
        microseconds: from.int(4),
        months: from.int(4),
      }));
  }
}

function wellKnownBinary(input: Cursor): Geography {
  const shape = (['point', 'linestring', 'polygon'] as const)[input.int(4) - 1];
  const point = (): Coordinate => [input.take(8).readDoubleLE(), input.take(8).readDoubleLE()];
  const line = () => Array.from({ length: input.int(4) }, point);
  const lines =
    shape === 'point' ? [[point()]] : shape === 'linestring' ? [line()] : Array.from({ length: input.int(4) }, line);
  return { kind: 'geography', shape, lines };
}
