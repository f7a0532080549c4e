import { coerce, fallback } from './columns.ts';
import { BadData, executionError, ServerError, semanticError, storageError } from './errors.ts';
import { evaluate, render } from './evaluate.ts';
import {
  authorize,
  chosenSpace,
  type Context,
  identify,
  noSchema,
  type Step,
  titleOf,
  usableSchema,
} from './planning.ts';
import { type Id, type Identity, keyOf, type Row, type Schema, type Space, storedId, valueOf } from './store.ts';
import type { Column, Expression, Write } from './syntax.ts';
import { is, type Value } from './values.ts';

type Of<K> = Extract<Write, { kind: K }>;

export function planWrite(context: Context, statement: Write): Step {
  let step;
  if (statement.kind === 'insert') step = planInsert(context, statement);
  else if (statement.kind === 'update') step = planUpdate(context, statement);
  else step = planDelete(context, statement);
  authorize(context, 'write data');
  return step;
}

function planInsert(context: Context, { of, targets, rows, ifNotExists, ignoreIndex }: Of<'insert'>): Step {
  let width = 0;
  const placed = targets.map(({ name, properties }) => {
    const { schema, layout } = usableSchema(context, of, name, of === 'tag' ? noSchema : undefined);
    const names = layout.columns.map((column) => column.name);
    const given = properties ?? names;
    const unknown = given.find((property) => !names.includes(property));
    if (unknown !== undefined) throw semanticError(`Unknown column \`${unknown}' in schema`);
    const positions = names.map((column) => {
      const at = of === 'tag' ? given.lastIndexOf(column) : given.indexOf(column);
      return at < 0 ? -1 : width + at;
    });
    width += given.length;
    return { schema, layout, positions };
  });

  const pending: (Row & { schema: Schema })[] = [];
  for (const row of rows) {
    if (row.values.length !== width) throw semanticError("Column count doesn't match value count.");
    const { id, target, rank } = identify(context, row.key);
    const given = row.values.map((expression) => insertedValue(expression, context.zone));
    for (const { schema, layout, positions } of placed) {
      const values = positions.map((at, column) =>
        at < 0 ? fallback(layout.columns[column], context.zone) : given[at],
      );
      if (of === 'edge') checkNulls(layout.columns, values);
      pending.push({ id, target, rank, layout, values, schema });
    }
  }

  const space = chosenSpace(context);
  // Where there are indexes, the old row is read only for their sake.
  const isIndexed = [...space.schemas.values()].some(({ kind, indexes }) => kind === of && indexes.length > 0);
  const keepsOld = ifNotExists && !(ignoreIndex && isIndexed);
  const prepare = ({ id, target, rank, layout, values, schema }: (typeof pending)[number]) => {
    const key = keyOf({ id, target, rank });
    if (keepsOld && schema.rows.has(key)) return () => {};
    const stored = values.map((value, at) => coerce(layout.columns[at], value));
    return () => {
      if (keepsOld && schema.rows.has(key)) return;
      const row = { id: storedId(id), target: target && storedId(target), rank, layout, values: stored };
      schema.put(key, row, ignoreIndex);
    };
  };
  return { depth: 1, run: (inPart) => applyByPartition(space, share(pending, inPart), prepare) };
}

function insertedValue(expression: Expression, zone: number): Value {
  if (expression.kind === 'constant') return expression.value;
  const value = evaluate(expression, zone, () => {
    throw semanticError(`Insert wrong value: \`${render(expression)}'.`);
  });
  if (is(value, 'badNull')) throw executionError(`Wrong value type: ${render(expression)}`);
  return value;
}

/** graphd checks an edge's NULLs itself, before anything is written; a tag's it leaves to storaged. */
function checkNulls(columns: Column[], values: Value[]): void {
  columns.forEach(({ name, nullable }, at) => {
    if (nullable) return;
    if (values[at] === undefined) {
      throw semanticError(`The property \`${name}' is not nullable and has no default value.`);
    }
    if (values[at] === null) throw semanticError(`The non-nullable property \`${name}' could not be NULL.`);
  });
}

function share<T>(items: T[], inPart: boolean): T[] {
  return inPart ? items.slice(0, Math.ceil(items.length / 2)) : items;
}

/**
 * A bad row fails the partitions that it touches, and the others are written all the same. The stand-in keeps one
 * copy of an edge, which shares the fate of its source's partition.
 */
function applyByPartition<T extends Identity>(space: Space, items: T[], prepare: (item: T) => () => void): void {
  const failed = new Set<number>();
  let refusal: ServerError | undefined;
  const changes = items.map((item) => {
    try {
      if (!space.fits(item)) throw storageError(BadData.invalidId);
      return prepare(item);
    } catch (error) {
      if (!(error instanceof ServerError)) throw error;
      refusal ??= error;
      failed.add(space.partitionOf(item.id)).add(space.partitionOf(item.target ?? item.id));
      return undefined;
    }
  });
  changes.forEach((change, at) => {
    if (!refusal || !failed.has(space.partitionOf(items[at].id))) change?.();
  });
  if (refusal) throw refusal;
}

function planUpdate(context: Context, { of, name, key, upsert, assignments }: Of<'update'>): Step {
  const { zone } = context;
  const space = chosenSpace(context);
  const identity = identify(context, key);
  const { schema, layout } = usableSchema(context, of, name, noSchema);
  const assigned = new Map(assignments.map(([property, expression]) => [property, evaluate(expression, zone)]));

  const run = () => {
    if (!space.fits(identity)) throw storageError(BadData.invalidId);
    if ([...assigned.keys()].some((property) => !layout.columns.some((column) => column.name === property))) {
      throw storageError(`${titleOf(of)} prop not found.`);
    }
    const old = schema.rows.get(keyOf(identity));
    if (!old && !upsert) throw storageError(BadData.notFound);
    const merged = layout.columns.map((column) => {
      if (assigned.has(column.name)) return assigned.get(column.name);
      return old ? valueOf(old, column, zone) : fallback(column, zone);
    });
    if (merged.includes(undefined)) throw storageError(BadData.invalidField);
    let values;
    try {
      values = merged.map((value, at) => coerce(layout.columns[at], value));
    } catch (error) {
      throw error instanceof ServerError ? storageError(BadData.invalidData) : error;
    }
    const { id, target, rank } = identity;
    schema.put(keyOf(identity), { id: storedId(id), target: target && storedId(target), rank, layout, values });
  };
  return { depth: of === 'tag' ? 1 : 2, run };
}

function planDelete(context: Context, { of, names, keys, withEdges }: Of<'delete'>): Step {
  const space = chosenSpace(context);
  const identities = keys.map((key) => identify(context, key));
  const schemas = names === 'all' ? space.all(of) : names.map((name) => usableSchema(context, of, name).schema);

  const run = (inPart: boolean) => {
    const doomed = share(identities, inPart);
    if (withEdges) deleteEdgesOf(space, doomed);
    applyByPartition(space, doomed, (identity) => () => {
      for (const schema of schemas) schema.rows.delete(keyOf(identity));
    });
  };
  return { depth: withEdges ? 6 : 2, run };
}

function deleteEdgesOf(space: Space, vertices: Identity[]): void {
  if (!vertices.every((vertex) => space.fits(vertex))) throw storageError(BadData.invalidId);
  const ids = new Set<Id | undefined>(vertices.map(keyOf));
  for (const { rows } of space.all('edge')) {
    for (const [key, edge] of rows) if (ids.has(edge.id) || ids.has(edge.target)) rows.delete(key);
  }
}
