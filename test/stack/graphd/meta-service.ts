/** The calls of meta.thrift that bulk loads and scans make. Answers have only the fields that those read. */
import { render } from './evaluate.ts';
import { writeHost } from './storage-service.ts';
import type { Job, Schema, Store } from './store.ts';
import type { Column } from './syntax.ts';
import { type Struct, Type, type Writer } from './thrift.ts';

const SPACE_NOT_FOUND = -5;
const INVALID_PARAMETER = -2009;
const SHOW_ALL = 2;
const JOB_TYPES: Record<Job['kind'], number> = { tagIndex: 2, edgeIndex: 3, stats: 5, download: 7, ingest: 8 };
const JOB_STATES: Record<Job['state'], number> = { running: 2, finished: 3, failed: 4 };
/** The first byte of an encoded expression: a constant, or else (as it may be) a sum. The rest is left out. */
const [CONSTANT, NOT_CONSTANT] = ['\x00', '\x01'];

export const META_METHODS = [
  'getSpace',
  'listTags',
  'listEdges',
  'runAdminJob',
  'listParts',
  'listTagIndexes',
  'listEdgeIndexes',
];

export function answerMeta(store: Store, method: string, request: Struct, out: Writer): void {
  const space = [...store.spaces.values()].find(({ id, name }) => request[1] === (method === 'getSpace' ? name : id));
  if (!space) return out.i32(1, SPACE_NOT_FOUND);
  if (method === 'runAdminJob' && request[2] !== SHOW_ALL) return out.i32(1, INVALID_PARAMETER);
  const structs = <T>(id: number, items: readonly T[], fields: (item: T) => void) =>
    out.list(id, Type.struct, items, (item) => out.bareStruct(() => fields(item)));
  const column = ({ name, default: expression, comment }: Column) => {
    out.binary(1, name);
    if (comment !== undefined) out.binary(5, comment);
    if (expression) out.binary(3, render(expression).includes('()') ? NOT_CONSTANT : CONSTANT);
  };
  const versions = (schema: Schema) => schema.versions.map(({ columns }, version) => ({ schema, version, columns }));
  out.i32(1, 0);
  if (method === 'getSpace') {
    out.struct(3, () => {
      out.i32(1, space.id);
      out.struct(2, () => {
        const { partitions, replicas, comment } = space.options;
        out.i32(2, partitions);
        out.i32(3, replicas);
        if (comment !== undefined) out.binary(9, comment);
      });
    });
  } else if (method === 'listParts') {
    const { advertised, storage } = store.topology;
    structs(3, [...Array(space.options.partitions).keys()], (index) => {
      out.i32(1, index + 1);
      out.struct(2, () => writeHost(out, advertised[0]));
      structs(3, advertised, (address) => writeHost(out, address));
      structs(4, storage === 'offline' ? advertised : [], (address) => writeHost(out, address));
    });
  } else if (method.endsWith('Indexes')) {
    const schemas = space.all(method === 'listTagIndexes' ? 'tag' : 'edge');
    structs(
      3,
      schemas.flatMap((schema) => schema.indexes.map((index) => ({ schema, index }))),
      ({ schema, index }) => {
        out.binary(2, index.name);
        out.binary(4, schema.name);
        structs(5, [...index.fields.keys()], (at) => {
          out.binary(1, index.fields[at]);
          out.struct(2, () => out.i16(2, index.lengths[at] ?? 0));
        });
      },
    );
  } else if (method === 'runAdminJob') {
    out.struct(3, () =>
      structs(2, space.jobs.toReversed(), ({ id, kind, parameters, state, code = 0 }) => {
        out.i32(2, id);
        out.i32(3, JOB_TYPES[kind]);
        out.list(4, Type.binary, parameters, (text) => out.bareBinary(text));
        out.i32(5, JOB_STATES[state]);
        out.i32(8, code);
      }),
    );
  } else {
    structs(3, space.all(method === 'listTags' ? 'tag' : 'edge').flatMap(versions), ({ schema, version, columns }) => {
      out.i32(1, schema.id);
      out.binary(2, schema.name);
      out.i64(3, BigInt(version));
      out.struct(4, () => {
        structs(1, columns, column);
        out.struct(2, () => schema.comment !== undefined && out.binary(3, schema.comment));
      });
    });
  }
}
