/** SHOW and DESCRIBE. They ask metad, so they see a definition before it is usable. */
import { typeText } from './columns.ts';
import { executionError } from './errors.ts';
import { evaluate, render } from './evaluate.ts';
import {
  authorize,
  authorizeSpace,
  chosenSpace,
  type Context,
  describedSchema,
  type Step,
  titleOf,
} from './planning.ts';
import type { Job, Schema, Space } from './store.ts';
import type { Column, Description, Expression } from './syntax.ts';
import type { Table, Value } from './values.ts';

const CHARSETS: Table = {
  columns: ['Charset', 'Description', 'Default collation', 'Maxlen'],
  rows: [['utf8', 'UTF-8 Unicode', 'utf8_bin', 4n]],
};

export function planDescription(context: Context, statement: Description): Step {
  if (statement.kind === 'showCharset') return { depth: 1, run: () => CHARSETS };
  if (statement.kind === 'showSpaces') return { depth: 1, run: () => showSpaces(context) };
  if (statement.kind === 'showHosts') return { depth: 1, run: () => showHosts(context, statement.role) };
  if (statement.kind === 'describeSpace') return { depth: 1, run: () => describeSpace(context, statement.name) };
  authorize(context, 'read schema/data');
  const space = chosenSpace(context);
  if (statement.kind === 'showJobs') return { depth: 1, run: () => showJobs(space.jobs) };
  const { of } = statement;
  const run = () => {
    switch (statement.kind) {
      case 'showSchemas':
        return names(space.all(of));
      case 'showIndexes':
        return { columns: ['Index Name', `By ${titleOf(of)}`, 'Columns'], rows: space.all(of).flatMap(indexRows) };
      case 'describeSchema':
        return describeSchema(describedSchema(space, of, statement.name), context.zone);
      case 'showCreate':
        return showCreate(describedSchema(space, of, statement.name));
    }
  };
  return { depth: 1, run };
}

function names(things: (Space | Schema)[]): Table {
  const sorted = things.map(({ name }) => name).sort();
  return { columns: ['Name'], rows: sorted.map((name) => [name]) };
}

/** Without the two columns of times. */
function showJobs(jobs: readonly Job[]): Table {
  const commands = {
    tagIndex: 'REBUILD_TAG_INDEX',
    edgeIndex: 'REBUILD_EDGE_INDEX',
    stats: 'STATS',
    download: 'DOWNLOAD',
    ingest: 'INGEST',
  };
  const rows = jobs.map(({ id, kind, state }) => [BigInt(id), commands[kind], state.toUpperCase()]);
  return { columns: ['Job Id', 'Command', 'Status'], rows: rows.reverse() };
}

function showHosts({ version, store }: Context, role: string): Table {
  const [host, port] = store.topology.meta.split(':');
  return {
    columns: ['Host', 'Port', 'Status', 'Role', 'Git Info Sha', 'Version'],
    rows: [[host, BigInt(port), 'ONLINE', role, '', version]],
  };
}

function showSpaces({ store, session: { user } }: Context): Table {
  return names([...store.spaces.values()].filter((space) => user === store.root || user.roles.has(space)));
}

function describeSpace(context: Context, name: string): Table {
  const space = context.store.spaces.get(name);
  if (!space) throw executionError('SpaceNotFound: Space not existed!');
  authorizeSpace(context, space);
  const { partitions, replicas, comment } = space.options;
  const idType = space.idLength === undefined ? 'INT64' : `FIXED_STRING(${space.idLength})`;
  return {
    columns: ['ID', 'Name', 'Partition Number', 'Replica Factor', 'Charset', 'Collate', 'Vid Type', 'Comment'],
    rows: [[BigInt(space.id), name, BigInt(partitions), BigInt(replicas), 'utf8', 'utf8_bin', idType, comment]],
  };
}

function indexRows(schema: Schema): Value[][] {
  return schema.indexes.map(({ name, fields }) => [name, schema.name, { kind: 'list', items: fields }]);
}

function describeSchema(schema: Schema, zone: number): Table {
  // A default that reads the clock cannot be folded to a value.
  const shown = (value: Expression) => (render(value).includes('()') ? render(value) : evaluate(value, zone));
  return {
    columns: ['Field', 'Type', 'Null', 'Default', 'Comment'],
    rows: schema.described.map((column) => [
      column.name,
      typeText(column.type),
      column.nullable ? 'YES' : 'NO',
      column.default && shown(column.default),
      column.comment,
    ]),
  };
}

function showCreate({ kind, name, described, comment }: Schema): Table {
  const lines = described.map((column, at) => ` ${columnText(column)}${at < described.length - 1 ? ',' : ''}\n`);
  const options = `ttl_duration = 0, ttl_col = ""${comment === undefined ? '' : `, comment = "${comment}"`}`;
  return {
    columns: [titleOf(kind), `Create ${titleOf(kind)}`],
    rows: [[name, `CREATE ${kind.toUpperCase()} \`${name}\` (\n${lines.join('')}) ${options}`]],
  };
}

function columnText(column: Column): string {
  const parts = [`\`${column.name}\``, typeText(column.type), column.nullable ? 'NULL' : 'NOT NULL'];
  if (column.default) parts.push(`DEFAULT ${render(column.default)}`);
  if (column.comment !== undefined) parts.push(`COMMENT "${column.comment}"`);
  return parts.join(' ');
}
