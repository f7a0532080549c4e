// Builds the DDL statements that re-create a space. SHOW CREATE does not escape quotes in names, defaults and comments,
// so the statements are built from DESCRIBE and from metad instead. As in every literal, a string holds one Latin-1
// character for each byte.
import type { Logger } from '../../src/api/index.ts';
import { quote } from '../../src/text/index.ts';
import type { Value } from '../../stubs/index.cjs';
import type { Property } from '../shared/nebula/catalog.ts';
import type { IndexFacts } from '../shared/nebula/metad.ts';
import type { Scanned, Scanner } from '../shared/nebula/scan/scanner.ts';
import { defaultLiteral, stringLiteral } from '../shared/nebula/value-literals.ts';
import { quoteName } from '../shared/nebula/values/index.ts';

/**
 * Matches function calls, numbers, and strings that need no escaping. The server returns a default expression only as
 * unescaped text, so other expressions cannot be copied safely.
 */
const PLAIN_EXPRESSION = /^([\w (),.+*%-]|\/(?![/*])|"[\w .:+-]*")+$/;

const named = (name: string): string => Buffer.from(quoteName(name)).toString('latin1');
const commented = (lead: string, comment: Buffer | undefined): string =>
  comment ? `${lead}${stringLiteral(comment)}` : '';

/** Returns the DDL for the space, its tags, its edge types and their indexes. It does not retry. */
export async function spaceDdl(
  scanner: Scanner,
  all: readonly Scanned[],
  log: Logger,
  signal: AbortSignal,
): Promise<string[]> {
  const { graph, metad, space } = scanner;
  const name = graph.config['nebula.space'];
  const [{ 'Vid Type': vid }] = await graph.query(`DESCRIBE SPACE ${quoteName(name)}`, signal, { inSpace: false });
  const options = `partition_num = ${space.partitions}, replica_factor = ${space.replicas}, vid_type = ${String(vid)}`;
  const statements = [
    `CREATE SPACE IF NOT EXISTS ${named(name)}(${options})${commented(' COMMENT = ', space.comment)}`,
    `USE ${named(name)}`,
  ];
  for (const scanned of all) {
    const { data } = await graph.execute(
      Buffer.from(`DESCRIBE ${scanned.kind.toUpperCase()} ${quoteName(scanned.name)}`),
      signal,
    );
    statements.push(
      schemaDdl(
        scanned,
        (data?.rows ?? []).map(({ values }) => values[3]),
        log,
      ),
    );
  }
  for (const kind of ['tag', 'edge'] as const) {
    for (const index of await metad.indexes(space, kind, signal)) {
      const owner = all.find((own) => own.name === index.schema);
      if (owner !== undefined) statements.push(indexDdl(index, owner));
    }
  }
  return statements;
}

function schemaDdl({ kind, name, description, facts }: Scanned, defaults: readonly Value[], log: Logger): string {
  const columns = description.properties.map((property, at) => {
    const { hasFixedDefault, comment } = facts.columns[at];
    const value = property.hasDefault ? defaultText(property, defaults[at], hasFixedDefault) : undefined;
    if (property.hasDefault && value === undefined) {
      log.warn(
        `The default of ${quote(`${name}.${property.name}`)} cannot be written as nGQL, and is left out. Add it to the schema's file.`,
      );
    }
    const rules = `${property.nullable ? 'NULL' : 'NOT NULL'}${value === undefined ? '' : ` DEFAULT ${value}`}`;
    return `${named(property.name)} ${property.type.name} ${rules}${commented(' COMMENT ', comment)}`;
  });
  const { ttl, comment } = facts;
  const options = [
    ...(ttl ? [`TTL_DURATION = ${ttl.duration}`, `TTL_COL = ${stringLiteral(Buffer.from(ttl.column))}`] : []),
    ...(comment ? [commented('COMMENT = ', comment)] : []),
  ];
  return `CREATE ${kind.toUpperCase()} IF NOT EXISTS ${named(name)}(${columns.join(', ')}) ${options.join(', ')}`.trimEnd();
}

function defaultText({ type }: Property, value: Value, isFixed: boolean): string | undefined {
  if (!isFixed) return value.sVal !== null && PLAIN_EXPRESSION.test(value.sVal) ? value.sVal : undefined;
  return defaultLiteral(type, value);
}

function indexDdl({ name, fields, s2, comment }: IndexFacts, { kind, name: owner, description }: Scanned): string {
  const isString = (field: string): boolean =>
    description.properties.find((own) => own.name === field)?.type.kind === 'string';
  const columns = fields.map((field) => named(field.name) + (isString(field.name) ? `(${field.length})` : ''));
  const parameters = Object.entries(s2).flatMap(([key, value]) => (value === undefined ? [] : `${key} = ${value}`));
  const rest = (parameters.length > 0 ? ` WITH (${parameters.join(', ')})` : '') + commented(' COMMENT ', comment);
  return `CREATE ${kind.toUpperCase()} INDEX IF NOT EXISTS ${named(name)} ON ${named(owner)}(${columns.join(', ')})${rest}`;
}
