/** Statements that define a space's tags, edge types and indexes. */
import { download, ingest } from './bulk-jobs.ts';
import { coerce } from './columns.ts';
import { executionError, outsideSubset, semanticError } from './errors.ts';
import { evaluate } from './evaluate.ts';
import { authorize, chosenSpace, type Context, describedSchema, type Step, titleOf } from './planning.ts';
import { isUsable, type Job, Schema, type Space } from './store.ts';
import type { Alteration, Column, ColumnType, Definition } from './syntax.ts';
import type { Table } from './values.ts';

type Of<K> = Extract<Definition, { kind: K }>;

const WIDENINGS = [
  ['int8', 'int16', 'int32', 'int64'],
  ['float', 'double'],
  ['fixed_string', 'string'],
];

const MAX_INDEXED_BYTES = 256;

const invalidParameter = () => executionError('Invalid param!');
const unsupported = () => executionError('Unsupported!');
const indexed = () => executionError('Related index exists, please drop index first');

export function planDefinition(context: Context, statement: Definition): Step {
  const space = chosenSpace(context);
  if (statement.kind === 'createSchema') refuseDuplicates(statement.columns.map(({ name }) => name));
  if (statement.kind === 'alterSchema') validateAlterations(statement.alterations);
  const isJob = statement.kind.startsWith('submit') || statement.kind === 'rebuildIndexes';
  authorize(context, isJob ? 'write data' : 'write schema');

  const run = () => {
    const usableAt = performance.now() + context.schemaDelayMs;
    switch (statement.kind) {
      case 'createSchema':
        return createSchema(space, statement, usableAt, context.store.nextId());
      case 'alterSchema':
        return alterSchema(space, statement, usableAt);
      case 'dropSchema':
        return dropSchema(space, statement);
      case 'createIndex':
        return createIndex(space, statement, usableAt);
      case 'dropIndex':
        return dropIndex(space, statement);
      case 'rebuildIndexes':
        rebuildIndexes(space, statement);
        return newJob(context, `${statement.of}Index`, statement.names);
      case 'submitStats':
        return newJob(context, 'stats', []);
      case 'submitDownload':
        return newJob(context, 'download', [statement.url], () => download(space, statement.url));
      case 'submitIngest':
        return newJob(context, 'ingest', [], () => ingest(space));
    }
  };
  return { depth: 1, run };
}

const RPC_FAILURE = -3;

function newJob(context: Context, kind: Job['kind'], parameters: string[], work?: () => Promise<void>): Table {
  const job: Job = { id: context.store.nextId(), kind, parameters, state: work ? 'running' : 'finished' };
  chosenSpace(context).jobs.push(job);
  if (work && context.store.topology.storage) Object.assign(job, { state: 'failed', code: RPC_FAILURE });
  else
    void work?.().then(
      () => (job.state = 'finished'),
      () => (job.state = 'failed'),
    );
  return { columns: ['New Job Id'], rows: [[BigInt(job.id)]] };
}

function refuseDuplicates(names: string[]): void {
  const duplicate = names.find((name, at) => names.indexOf(name) !== at);
  if (duplicate !== undefined) throw semanticError(`Duplicate column name \`${duplicate}'`);
}

const nameOf = (alteration: Alteration) => (alteration.action === 'DROP' ? alteration.name : alteration.column.name);

function validateAlterations(alterations: Alteration[]): void {
  refuseDuplicates(alterations.map(nameOf));
  for (const alteration of alterations) {
    if (alteration.action !== 'DROP' && !alteration.column.nullable && !alteration.column.default) {
      throw semanticError(`Column \`${alteration.column.name}' must have a default value if it's not nullable`);
    }
  }
}

/** metad converts no default, although storaged converts what is written. */
function checkDefault(column: Column): void {
  if (!column.default) return;
  const value = evaluate(column.default, 0);
  let stored;
  try {
    stored = coerce(column, value);
  } catch {
    throw invalidParameter();
  }
  if (typeof stored !== typeof value) throw invalidParameter();
}

function createSchema(space: Space, statement: Of<'createSchema'>, usableAt: number, id: number): void {
  const { of, name, lenient, columns, comment } = statement;
  const existing = space.schemas.get(name);
  if (existing && existing.kind !== of) throw executionError('Schema with same name exists');
  columns.forEach(checkDefault);
  if (existing && lenient) return;
  if (existing) throw executionError('Existed!');
  const schema = new Schema(id, of, name, comment);
  schema.versions.push({ columns, usableAt });
  space.schemas.set(name, schema);
}

function alterSchema(space: Space, { of, name, alterations }: Of<'alterSchema'>, usableAt: number): void {
  const schema = describedSchema(space, of, name);
  const columns = [...schema.described];
  for (const alteration of alterations) {
    const isIt = (column: Column) => column.name === nameOf(alteration);
    const at = columns.findIndex(isIt);
    if (alteration.action === 'ADD') {
      if (at >= 0) throw executionError('Existed!');
      if (schema.versions.some((version) => version.columns.some(isIt))) {
        throw executionError('Schema exisited before!');
      }
      columns.push(alteration.column);
      continue;
    }
    if (schema.indexes.some(({ fields }) => fields.includes(nameOf(alteration)))) throw indexed();
    if (at < 0) throw executionError(`${titleOf(of)} prop not existed!`);
    if (alteration.action === 'DROP') columns.splice(at, 1);
    else if (widens(columns[at].type, alteration.column.type)) columns[at] = alteration.column;
    else throw unsupported();
  }
  columns.forEach(checkDefault);
  schema.versions.push({ columns, usableAt });
}

function widens(from: ColumnType, to: ColumnType): boolean {
  if (from.name === 'fixed_string' && to.name === 'fixed_string') return from.length <= to.length;
  if (from.name === to.name) return true;
  return WIDENINGS.some((chain) => chain.includes(from.name) && chain.indexOf(from.name) < chain.indexOf(to.name));
}

function dropSchema(space: Space, { of, name, lenient }: Of<'dropSchema'>): void {
  if (lenient && !space.schema(of, name)) return;
  if (describedSchema(space, of, name).indexes.length > 0) throw indexed();
  space.schemas.delete(name);
}

function createIndex(space: Space, statement: Of<'createIndex'>, usableAt: number): void {
  const { of, name, lenient } = statement;
  const fields = statement.fields.map((field) => field.name);
  if (new Set(fields).size < fields.length) throw invalidParameter();
  if ([...space.schemas.values()].some(({ indexes }) => indexes.some((index) => index.name === name))) {
    if (lenient) return;
    throw executionError('Existed!');
  }
  const schema = describedSchema(space, of, statement.schema);
  if (schema.indexes.some((index) => index.fields.join('.') === fields.join('.'))) {
    if (lenient) return;
    throw executionError('Existed!');
  }
  for (const field of statement.fields) {
    const type = schema.described.find((column) => column.name === field.name)?.type.name;
    if (!type) throw executionError('Key not existed!');
    if (type === 'geography' || type === 'duration') throw outsideSubset(`an index on a ${type}`);
    if (type === 'fixed_string' && field.length) throw unsupported();
    if (type === 'string' ? !field.length : field.length) throw invalidParameter();
    if ((field.length ?? 0) > MAX_INDEXED_BYTES) throw unsupported();
  }
  schema.indexes.push({
    name,
    fields,
    lengths: statement.fields.map(({ length }) => length),
    usableAt,
    rebuilt: false,
  });
}

function dropIndex(space: Space, { of, name, lenient }: Of<'dropIndex'>): void {
  const schema = space.all(of).find(({ indexes }) => indexes.some((index) => index.name === name));
  if (schema) schema.indexes = schema.indexes.filter((index) => index.name !== name);
  else if (!lenient) throw executionError('IndexNotFound: Index not existed!');
}

function rebuildIndexes(space: Space, { of, names }: Of<'rebuildIndexes'>): void {
  const usable = space.all(of).flatMap(({ indexes }) => indexes.filter(isUsable));
  const missing = names.find((name) => !usable.some((index) => index.name === name));
  if (missing !== undefined) throw semanticError(`Index ${missing} not found in space ${space.name}`);
  for (const { indexes, rows } of space.all(of)) {
    const chosen = indexes.filter((index) => isUsable(index) && (names.length === 0 || names.includes(index.name)));
    for (const index of chosen) index.rebuilt = true;
    for (const { ingested, layout } of chosen.length > 0 ? rows.values() : [])
      if (ingested) layout.indexes.push(...chosen);
  }
}
