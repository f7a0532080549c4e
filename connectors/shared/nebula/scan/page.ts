// storage.thrift's `scanVertex` and `scanEdge`, for one tag or edge type in one partition.
import { type Address, RowBatch, RowBatchBuilder, type Schema } from '../../../../src/api/index.ts';
import { Malformed, type Reader, Type, type Writer } from '../../../../src/formats/thrift.ts';
import { addressIn, readValue, type Struct } from '../rpc.ts';
import type { PropertyType } from '../values/index.ts';
import { addCell, columnTypeOf } from './cells.ts';

export const VERTEX_KEY = ['_vid'];
export const EDGE_KEY = ['_src', '_dst', '_rank'];

export interface ScanColumn {
  readonly name: string;
  readonly kind: PropertyType['kind'];
}

/** What a scan asks for. */
export class Selection {
  readonly kind: 'tag' | 'edge';
  readonly name: string;
  /**
   * The id of the tag or edge type. A negated edge type id selects the inbound copies, which are stored with the
   * targets.
   */
  readonly id: number;
  /** The key's columns come first. */
  readonly columns: readonly ScanColumn[];
  readonly #schema: Schema;
  #unusual: { key: string; schema: Schema } | undefined;

  constructor({ kind, name, id }: Pick<Selection, 'kind' | 'name' | 'id'>, columns: readonly ScanColumn[]) {
    [this.kind, this.name, this.id, this.columns] = [kind, name, id, columns];
    this.#schema = columns.map((column) => ({ name: column.name, type: columnTypeOf(column) }));
  }

  /** Returns the schema of a batch. A string column is binary in a batch in which it has bytes that are not UTF-8. */
  schemaWith(binary: ReadonlySet<number>): Schema {
    if (binary.size === 0) return this.#schema;
    const key = [...binary].sort().join();
    if (this.#unusual?.key === key) return this.#unusual.schema;
    const schema: Schema = this.#schema.map((own, index) =>
      binary.has(index) ? { ...own, type: { kind: 'binary' } } : own,
    );
    return (this.#unusual = { key, schema }).schema;
  }
}

export interface PageRequest {
  readonly space: number;
  readonly partition: number;
  readonly cursor: Buffer | undefined;
  readonly limit: number;
}

export interface Page {
  readonly rows: RowBatch;
  /** Where the next page starts. The last page has none. */
  readonly cursor: Buffer | undefined;
}

/** storaged's error code for the partition, and the partition's leader if storaged names it. */
export interface PartitionError {
  readonly code: number;
  readonly leader?: Address;
}

/** storaged's error code for an unknown tag. */
export const UNKNOWN_TAG = -6;

export function writeRequest(out: Writer, { id, columns }: Selection, request: PageRequest): void {
  const field = (type: number, number: number): void => out.writeFieldBegin('', type, number);
  field(Type.I32, 1);
  out.writeI32(request.space);
  field(Type.MAP, 2);
  out.writeMapBegin(Type.I32, Type.STRUCT, 1);
  out.writeI32(request.partition);
  if (request.cursor !== undefined) {
    field(Type.STRING, 1);
    out.writeBinary(request.cursor);
  }
  out.writeFieldStop();
  field(Type.LIST, 3);
  out.writeListBegin(Type.STRUCT, 1);
  field(Type.I32, 1);
  out.writeI32(id);
  field(Type.LIST, 2);
  out.writeListBegin(Type.STRING, columns.length);
  for (const { name } of columns) out.writeString(name);
  out.writeFieldStop();
  field(Type.I64, 4);
  out.writeI64(request.limit);
  // Turn off reads from followers. By default a follower may answer, and its data may be stale.
  field(Type.BOOL, 9);
  out.writeBool(false);
}

export function readPage(input: Reader, selection: Selection): Page | PartitionError {
  const answer: { result?: Struct; rows?: RowBatch; cursors?: [number, { 1?: Buffer }][] } = {};
  input.fields((id, type) => {
    if (id === 1) answer.result = readValue(input, type) as Struct;
    else if (id === 2) answer.rows = readRows(input, selection);
    else if (id === 3) answer.cursors = readValue(input, type) as typeof answer.cursors;
    return id >= 1 && id <= 3;
  });
  if (!Array.isArray(answer.result?.[1])) throw new Malformed();
  const failed = (answer.result[1] as Struct[]).at(0);
  if (failed !== undefined) return { code: failed[1] as number, leader: addressIn(failed[3]) };
  if (answer.rows === undefined) return { code: UNKNOWN_TAG };
  if (answer.cursors?.length !== 1) throw new Malformed();
  const cursor = answer.cursors[0][1][1];
  return { rows: answer.rows, cursor: cursor?.length ? Buffer.from(cursor) : undefined };
}

/**
 * Returns `undefined` unless the response has the requested columns. `scanVertex` reports no error for a tag or a
 * property that storaged does not know yet. It returns no rows, and leaves the tag's name out of the column names.
 */
function readRows(input: Reader, selection: Selection): RowBatch | undefined {
  const { columns } = selection;
  // Each row of a tag starts with an extra copy of the vertex id.
  const extra = Number(selection.kind === 'tag');
  const out = new RowBatchBuilder(selection.schemaWith(new Set()), input.bytes.length);
  const binary = new Set<number>();
  let isKnown = false;
  input.fields((id, type) => {
    if (id === 1) {
      const names = (readValue(input, type) as Buffer[]).slice(extra).map(String);
      isKnown =
        names.length === columns.length && names.every((own, at) => own === `${selection.name}.${columns[at].name}`);
    } else if (id === 2 && isKnown) {
      for (let rows = input.readListBegin().size; rows > 0; rows--) {
        if (input.readFieldBegin().fid !== 1 || input.readListBegin().size !== extra + columns.length)
          throw new Malformed();
        input.skip(Type.STRUCT, extra);
        for (let at = 0; at < columns.length; at++) if (!addCell(input, columns[at].kind, out)) binary.add(at);
        if (input.readByte() !== Type.STOP) throw new Malformed();
        out.endRow();
      }
    } else return false;
    return true;
  });
  const { length, bytes, spans } = out.build();
  return isKnown ? new RowBatch(selection.schemaWith(binary), length, bytes, spans) : undefined;
}
