// Spark Thrift Server does not escape the strings inside arrays, maps and structs, so the text that it sends for these
// values is ambiguous.
import { FatalError, JobError } from '../../src/api/index.ts';
import type { CallContext, Session } from './session.ts';
import { describeQueryStatement, ESCAPING_PROBE, withJsonColumns } from './sql.ts';
import type { ResultColumn } from './thrift/client.ts';

/** The types whose text is already valid JSON, except for the quotes around keys. */
const PLAIN_TYPES = /\b(array|map|(tiny|small|big)?int|boolean|float|double|decimal|void)\b|[<>(),\d]/g;
/** `to_json` writes these keys in Spark's internal form, such as a date as its number of days. */
const INEXACT_KEY = /\bmap<(date|timestamp|binary|interval|array|map|struct)/;

export function isNested({ type }: ResultColumn): boolean {
  return /^(ARRAY|MAP|STRUCT)$/.test(type);
}

/** `type` is in the format that `DESCRIBE` prints. */
export function needsJson(type: string): boolean {
  return /^(array|map|struct)</.test(type) && type.replace(PLAIN_TYPES, '') !== '';
}

/** Asks the server how it writes a quote within an array. */
export async function leavesUnescaped(session: Session, callContext: CallContext): Promise<boolean> {
  try {
    return (await session.listing(ESCAPING_PROBE, callContext)).at(0)?.[0] === '["""]';
  } catch (error) {
    if (error instanceof FatalError) return false;
    throw error;
  }
}

/** The same query, with Spark's own `to_json` around each column that needs it. */
export async function exactQuery(query: string, session: Session, callContext: CallContext): Promise<string> {
  // Without this setting, Spark truncates the type of a struct that has many fields.
  await session.listing('SET spark.sql.debug.maxToStringFields=1000000', callContext);
  const described = await session.listing(describeQueryStatement(query), callContext);
  const columns = described.map(([name, type]) => ({ name: name ?? '', type: type ?? '' }));
  const inexact = columns.find(({ type }) => INEXACT_KEY.test(type));
  if (inexact !== undefined) {
    throw new JobError(
      `${callContext.place}: the column ${inexact.name} has a map whose keys Spark Thrift Server does not send exactly. ` +
        'Leave it out, or select it in exec with its keys cast to STRING.',
    );
  }
  const asJson = columns.map(({ type }) => needsJson(type));
  return asJson.includes(true) ? withJsonColumns(query, columns, asJson) : query;
}
