/** The calls of storage.thrift that a scan makes, and the deletion of one direction of an edge, which tests use. */
import { type Id, isUsable, keyOf, type Row, type Schema, type Space, type Store, valueOf } from './store.ts';
import { type Struct, Type, type Writer } from './thrift.ts';
import type { Value } from './values.ts';
import { writeTable } from './wire.ts';

const [LEADER_CHANGED, SPACE_NOT_FOUND, EDGE_NOT_FOUND, EDGE_PROPERTY_NOT_FOUND] = [-4, -5, -7, -9];

export const STORAGE_METHODS = ['scanVertex', 'scanEdge', 'deleteEdges'];

/** Which of the stand-in's addresses act as storaged. A test may change these. */
export interface Topology {
  /** The replicas of every partition, as metad gives them. It takes the first for the leader. */
  advertised: string[];
  /** If set, every other address refuses a scan and names this one. */
  leader?: string;
  /** While set, metad cannot give a job to storaged. It lists storaged as lost only once that is `offline`. */
  storage?: 'unreachable' | 'offline';
  /** The address that graphd gives for metad. */
  meta: string;
}

/** A row under one of its keys. `id` is negative for the copy that an edge has with its target. */
interface Stored {
  key: string;
  id: number;
  row: Row;
}

export function writeHost(out: Writer, address: string): void {
  out.binary(1, address.slice(0, address.lastIndexOf(':')));
  out.i32(2, Number(address.slice(address.lastIndexOf(':') + 1)));
}

export function answerStorage(
  store: Store,
  method: string,
  request: Struct,
  from: { leader?: string; zone: number },
  out: Writer,
): void {
  const space = [...store.spaces.values()].find(({ id }) => id === request[1]);
  const [[partition, given]] = request[2] as [number, unknown][];
  const result = (code?: number, leader?: string) =>
    out.struct(1, () => {
      out.list(1, Type.struct, code === undefined ? [] : [code], (own) =>
        out.bareStruct(() => {
          out.i32(1, own);
          out.i32(2, partition);
          if (leader !== undefined) out.struct(3, () => writeHost(out, leader));
        }),
      );
      out.i64(2, 0n);
    });
  if (!space || !isUsable(space)) return result(SPACE_NOT_FOUND);
  if (from.leader !== undefined) return result(LEADER_CHANGED, from.leader);
  if (method === 'deleteEdges') {
    for (const key of given as Struct[]) deleteReverse(space, key);
    return result();
  }

  const kind = method === 'scanVertex' ? 'tag' : 'edge';
  const { 1: id, 2: names } = (request[3] as Struct[])[0] as { 1: number; 2: string[] };
  const schema = space.all(kind).find((own) => own.id === Math.abs(id) && own.layout);
  const columnOf = (name: string) => schema?.layout?.columns.find((column) => column.name === name);
  const keyNames = kind === 'tag' ? ['_vid'] : ['_src', '_dst', '_rank'];
  const isKnown = schema !== undefined && names.every((name) => keyNames.includes(name) || columnOf(name));
  if (!isKnown && kind === 'edge') return result(schema ? EDGE_PROPERTY_NOT_FOUND : EDGE_NOT_FOUND);

  const start = ((given as Struct)[1] as string | undefined) ?? '';
  const all = storedIn(space, kind, partition).filter(({ key }) => key >= start);
  const own = all.filter((stored) => isKnown && stored.id === id);
  const page = own.slice(0, Number(request[4]));
  // A tag's scan notices that it is full at the tag's next row, and an edge type's at the next key of any kind.
  const isFull = page.length === Number(request[4]);
  const next = !isFull ? undefined : kind === 'tag' ? own.at(page.length) : all[all.indexOf(page[page.length - 1]) + 1];
  const cell = (row: Row, name: string): Value => {
    const [near, far] = id < 0 ? [row.target, row.id] : [row.id, row.target];
    const key = { _vid: near, _src: near, _dst: far, _rank: row.rank };
    return keyNames.includes(name) ? key[name as '_vid'] : valueOf(row, columnOf(name)!, from.zone);
  };
  // The real server reports no error for a tag or a property that it does not know.
  const columns = names.map((name) => `${isKnown ? schema.name : ''}.${name}`);
  const asked = kind === 'tag' ? ['_vid', ...names] : names;
  result();
  writeTable(out, 2, {
    columns: kind === 'tag' ? ['_vid', ...columns] : columns,
    rows: page.map(({ row }) => asked.map((name) => cell(row, name))),
  });
  out.integerMap(3, Type.struct, [partition], () => out.bareStruct(() => next && out.binary(1, next.key)));
}

/** A partition's keys in the order of their bytes. An id is little-endian or padded, and so is a tag's or an edge's. */
function storedIn(space: Space, kind: Schema['kind'], partition: number): Stored[] {
  const bytes = (value: bigint, length: number) => {
    const buffer = Buffer.alloc(8);
    buffer.writeBigUInt64LE(BigInt.asUintN(64, value));
    return buffer.subarray(0, length);
  };
  const spelt = (id: Id) =>
    typeof id === 'string' ? id.padEnd(space.idLength!, '\0') : bytes(id, 8).toString('latin1');
  const stored: Stored[] = [];
  for (const schema of space.all(kind)) {
    for (const row of schema.rows.values()) {
      const add = (near: Id, id: number, far?: Id) => {
        if (space.partitionOf(near) !== partition) return;
        const rest =
          far === undefined
            ? ''
            : bytes(row.rank ^ (1n << 63n), 8)
                .reverse()
                .toString('latin1') + spelt(far);
        stored.push({ key: spelt(near) + bytes(BigInt(id), 4).toString('latin1') + rest, id, row });
      };
      add(row.id, schema.id, row.target);
      if (row.target !== undefined && !row.lacksReverse) add(row.target, -schema.id, row.id);
    }
  }
  return stored.sort((a, b) => (a.key < b.key ? -1 : 1));
}

/** Only the copy with the edge's target, and only in a space with string ids. */
function deleteReverse(space: Space, { 1: near, 2: id, 3: rank, 4: far }: Struct): void {
  const key = keyOf({ id: (far as Struct)[5] as string, target: (near as Struct)[5] as string, rank: rank as bigint });
  const row = space
    .all('edge')
    .find((schema) => -schema.id === id)
    ?.rows.get(key);
  if (row) row.lacksReverse = true;
}
