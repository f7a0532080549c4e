import { JobError } from '../../../src/api/index.ts';
import { didYouMean, quote } from '../../../src/text/index.ts';
import { sleep } from '../../../src/timers/index.ts';
import { type Graph, QueryError, type TextRow } from './graph.ts';
import { canonical } from './stored-values.ts';
import { parsePropertyType, parseVidType, type PropertyType, quoteName, type VidType } from './values/index.ts';

/** A changed schema reaches every server within two heartbeats, which are 10 s apart by default. */
export const PROPAGATION_MILLISECONDS = 25_000;

export interface Property {
  readonly name: string;
  readonly type: PropertyType;
  readonly nullable: boolean;
  readonly hasDefault: boolean;
}

/** What a writer needs to know about a tag or an edge. */
export interface Description {
  readonly vid: VidType;
  readonly properties: readonly Property[];
  readonly serverOffsetSeconds: number;
}

export function isMissing(error: unknown): error is QueryError {
  return error instanceof QueryError && error.reply.kind === 'schema';
}

/** Throws a `JobError` if the space does not exist. */
export async function describeSpace(graph: Graph, signal: AbortSignal): Promise<VidType> {
  const space = graph.config['nebula.space'];
  try {
    const [row] = await graph.query(`DESCRIBE SPACE ${quoteName(space)}`, signal, { inSpace: false });
    return parseVidType(String(row['Vid Type']));
  } catch (error) {
    if (!isMissing(error)) throw error;
    const guess = didYouMean(space, await names(graph.query('SHOW SPACES', signal, { inSpace: false })));
    throw new JobError(
      `NebulaGraph has no space ${quote(space)}.${guess} Correct nebula.space, or create it with "nebula-connect schema --apply".`,
    );
  }
}

/** Returns the id of the space. metad gives every new space a new id, even if it reuses the name of a dropped space. */
export async function spaceId(graph: Graph, signal: AbortSignal): Promise<string> {
  const statement = Buffer.from(`DESCRIBE SPACE ${quoteName(graph.config['nebula.space'])}`);
  const id = (await graph.execute(statement, signal, { inSpace: false })).data?.rows[0]?.values[0];
  return (id && canonical(id)) ?? '';
}

/** Runs a query, and retries it while the schema that it needs is still propagating to the servers. */
export async function queryAfterPropagation(graph: Graph, ngql: string, signal: AbortSignal): Promise<TextRow[]> {
  for (const deadline = performance.now() + 2 * PROPAGATION_MILLISECONDS; ; await sleep(200, signal)) {
    try {
      return await graph.query(ngql, signal);
    } catch (error) {
      if (!isMissing(error) || performance.now() > deadline) throw error;
    }
  }
}

/** Throws a `JobError` that starts with `place` if the tag or edge does not exist. */
export async function describe(
  graph: Graph,
  { kind, name, place }: { kind: 'tag' | 'edge'; name: string; place: string },
  signal: AbortSignal,
): Promise<Description> {
  const vid = await describeSpace(graph, signal);
  const existing = await names(queryAfterPropagation(graph, `SHOW ${kind.toUpperCase()}S`, signal));
  if (!existing.includes(name)) {
    throw new JobError(
      `${place}: space ${quote(graph.config['nebula.space'])} has no ${kind} ${quote(name)}.${didYouMean(name, existing)} ` +
        'Correct the name, or create it with "nebula-connect schema --apply".',
    );
  }
  const rows = await queryAfterPropagation(graph, `DESCRIBE ${kind.toUpperCase()} ${quoteName(name)}`, signal);
  const properties = rows.map((row) => ({
    name: String(row.Field),
    type: parsePropertyType(String(row.Type)),
    nullable: row.Null === 'YES',
    hasDefault: row.Default !== undefined,
  }));
  return { vid, properties, serverOffsetSeconds: graph.offsetSeconds };
}

async function names(rows: Promise<TextRow[]>): Promise<string[]> {
  return (await rows).map((row) => String(row.Name));
}
