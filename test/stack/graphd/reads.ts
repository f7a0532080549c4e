import { isDeepStrictEqual } from 'node:util';
import { BadData, executionError, outsideSubset, permissionError, semanticError, storageError } from './errors.ts';
import { evaluate, render } from './evaluate.ts';
import { authorize, chosenSpace, type Context, identify, type Step, usableSchema } from './planning.ts';
import { holds, type Id, type Identity, keyOf, type Layout, type Row, type Schema, valueOf } from './store.ts';
import type { Column, Expression, Key, Output, Pipe, Read } from './syntax.ts';
import type { Table, Value } from './values.ts';

type Of<K> = Extract<Read, { kind: K }>;

/** `row` is missing for a vertex that exists but lacks the tag. */
interface Hit {
  identity: Identity;
  row?: Row;
}

interface Scan {
  schema: Schema;
  layout: Layout;
  hits(needed: Column[]): Hit[];
}

export function planRead(context: Context, statement: Read): Step {
  if (statement.kind === 'yield') {
    if (!context.space && context.session.user !== context.store.root) {
      throw permissionError('No permission to read schema/data.');
    }
    const columns = columnNames(statement.outputs);
    const row = statement.outputs.map(({ expression }) => evaluate(expression, context.zone));
    return { depth: 1, run: () => ({ columns, rows: [row] }) };
  }

  let scan;
  if (statement.kind === 'fetch') scan = planFetch(context, statement);
  else if (statement.kind === 'go') scan = planGo(context, statement);
  else scan = planLookup(context, statement);
  const { outputs } = statement;
  if (!outputs) throw semanticError('Missing yield clause.');

  const readers = new Map<Expression, (hit: Hit) => Value>();
  const needed: Column[] = [];
  for (const { expression } of outputs) {
    // A dry run finds every reference, so that a wrong one is refused even when no row matches.
    evaluate(expression, context.zone, (reference) => {
      readers.set(reference, reader(scan, reference, context.zone, needed));
      return 0n;
    });
  }
  authorize(context, 'read schema/data');
  const project = (hit: Hit) =>
    outputs.map(({ expression }) => evaluate(expression, context.zone, (reference) => readers.get(reference)?.(hit)));
  const columns = columnNames(outputs);
  return { depth: 2, run: () => ({ columns, rows: scan.hits(needed).map(project) }) };
}

export function applyPipe({ columns, rows }: Table, pipe: Pipe): Table {
  if (pipe.kind === 'count') return { columns: [pipe.column], rows: [[BigInt(rows.length)]] };
  return { columns, rows: rows.slice(pipe.offset, pipe.offset + pipe.count) };
}

function columnNames(outputs: Output[]): string[] {
  return outputs.map(({ expression, alias }) => alias ?? render(expression));
}

function columnOf({ schema, layout }: Omit<Scan, 'hits'>, reference: Expression): Column {
  if (reference.kind !== 'property' || reference.owner !== schema.name) {
    throw outsideSubset(`\`${render(reference)}' in a read of ${schema.name}`);
  }
  const column = layout.columns.find(({ name }) => name === reference.name);
  if (!column) throw semanticError(`\`${render(reference)}', not found the property \`${reference.name}'.`);
  return column;
}

/** Adds the columns that it will read to `needed`. */
function reader(scan: Scan, reference: Expression, zone: number, needed: Column[]): (hit: Hit) => Value {
  const { schema, layout } = scan;
  const read = (row: Row, column: Column) => {
    const value = valueOf(row, column, zone);
    // The column was made NOT NULL after the row was written. The server says "Tag" of an edge too.
    if (value === null && !column.nullable) throw storageError('Tag prop not found.');
    return value;
  };
  switch (`${schema.kind} ${reference.kind === 'call' ? render(reference).toLowerCase() : ''}`) {
    case 'tag id(vertex)':
    case 'edge src(edge)':
      return ({ identity }) => identity.id;
    case 'edge dst(edge)':
      return ({ identity }) => identity.target;
    case 'edge rank(edge)':
      return ({ identity }) => identity.rank;
    case 'edge type(edge)':
      return () => schema.name;
    case 'tag tags(vertex)':
      return ({ row }) => ({ kind: 'list', items: row ? [schema.name] : [] });
    case 'tag properties(vertex)':
    case 'edge properties(edge)':
      needed.push(...layout.columns);
      return ({ row }) => ({
        kind: 'map',
        entries: new Map(row && layout.columns.map((column) => [column.name, read(row, column)])),
      });
    default: {
      const column = columnOf(scan, reference);
      needed.push(column);
      return ({ row }) => row && read(row, column);
    }
  }
}

/** Ids of the wrong type are refused when the read is planned, and ids that are too long when it runs. */
function wanted(context: Context, keys: Key[]): () => Identity[] {
  const space = chosenSpace(context);
  const wrongType = () => semanticError(`Vid should be a ${space.idLength === undefined ? 'INT64' : 'FIXED_STRING'}`);
  const identities = keys.map((key) => identify(context, key, wrongType));
  return () => {
    if (!identities.every((identity) => space.fits(identity))) throw storageError(BadData.invalidId);
    return identities;
  };
}

function planFetch(context: Context, { name, keys }: Of<'fetch'>): Scan {
  const space = chosenSpace(context);
  const { schema, layout } = usableSchema(context, keys[0].target ? 'edge' : 'tag', name);
  const identities = wanted(context, keys);
  const hits = () => {
    const witnesses = schema.kind === 'tag' ? space.all('tag') : [schema];
    return identities()
      .filter((identity) => witnesses.some(({ rows }) => rows.has(keyOf(identity))))
      .map((identity) => ({ identity, row: schema.rows.get(keyOf(identity)) }));
  };
  return { schema, layout, hits };
}

function planGo(context: Context, { name, keys, reversely }: Of<'go'>): Scan {
  const identities = wanted(context, keys);
  const missing = () => semanticError(`${name} not found in space [${chosenSpace(context).name}].`);
  const { schema, layout } = usableSchema(context, 'edge', name, missing);
  const hits = () => {
    const ids = new Set<Id | undefined>(identities().map(keyOf));
    return [...schema.rows.values()]
      .filter((edge) => ids.has(reversely ? edge.target : edge.id))
      .map((row) => ({ identity: row, row }));
  };
  return { schema, layout, hits };
}

function planLookup(context: Context, { name, where }: Of<'lookup'>): Scan {
  const { zone } = context;
  const kind = chosenSpace(context).schemas.get(name)?.kind ?? 'tag';
  const { schema, layout } = usableSchema(context, kind, name, () => executionError(`Schema not exist: ${name}`));
  const sought = where?.[0].kind === 'property' && where[0].owner === name ? where[0].name : undefined;
  if (sought !== undefined && !layout.columns.some((column) => column.name === sought)) {
    throw semanticError(`Invalid column: ${sought}`);
  }
  const filter = where && { column: columnOf({ schema, layout }, where[0]), value: evaluate(where[1], zone) };
  if (layout.indexes.length === 0) throw executionError('There is no index to use at runtime');
  const index = filter
    ? layout.indexes.find(({ fields }) => fields[0] === filter.column.name)
    : layout.indexes.reduce((best, other) => (other.fields.length < best.fields.length ? other : best));
  if (!index) throw outsideSubset('LOOKUP with a condition on a property that leads no index');

  const matches = (row: Row) =>
    !filter || (filter.value !== null && looselyEqual(valueOf(row, filter.column, zone), filter.value));
  const hits = (needed: Column[]) => {
    const found = [...schema.rows.values()].filter((row) => holds(index, row) && matches(row));
    // An entry answers by itself when it has every column whole. Otherwise the row is fetched, if it is still there.
    const covers = needed.every(({ name, type }) => index.fields.includes(name) && type.name !== 'string');
    for (const stale of [...schema.staleEntries.values()].flat()) {
      const row = covers ? stale.row : schema.rows.get(keyOf(stale.row));
      if (row && stale.index === index && matches(stale.row)) found.push(row);
    }
    return found.map((row) => ({ identity: row, row }));
  };
  return { schema, layout, hits };
}

function looselyEqual(stored: Value, sought: Value): boolean {
  return isDeepStrictEqual(stored, typeof stored === 'number' && typeof sought === 'bigint' ? Number(sought) : sought);
}
