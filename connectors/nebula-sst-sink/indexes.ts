// INGEST does not update indexes. REBUILD adds the missing index entries, but does not remove stale ones.
import type { LoadLease } from '../../src/api/index.ts';
import { listed } from '../../src/text/index.ts';
import { QueryError, type TextRow } from '../shared/nebula/graph.ts';
import { quoteName } from '../shared/nebula/values/index.ts';
import type { Servers } from './encoding-plan.ts';
import type { ServerJobs } from './ingestion.ts';
import type { SchemaMark } from './manifest.ts';

export interface Indexed {
  readonly mark: SchemaMark;
  readonly names: readonly string[];
  readonly rebuild: string;
}

/** Returns the schemas that have indexes. */
export async function indexesOf(
  { graph }: Servers,
  marks: readonly SchemaMark[],
  signal: AbortSignal,
): Promise<Indexed[]> {
  const indexed: Indexed[] = [];
  for (const mark of marks) {
    const kind = mark.kind.toUpperCase();
    const rows = await graph.retrier.retry(() => graph.query(`SHOW ${kind} INDEXES`, signal), signal);
    const own = rows.filter((row) => row[mark.kind === 'tag' ? 'By Tag' : 'By Edge'] === mark.name);
    const names = own.map((row) => String(row['Index Name']));
    if (names.length > 0)
      indexed.push({ mark, names, rebuild: `REBUILD ${kind} INDEX ${names.map(quoteName).join(', ')}` });
  }
  return indexed;
}

/** Rebuilds the indexes after an ingestion, if the job asks for that. Returns the steps that the user must still do. */
export async function rebuildIndexes(
  servers: Servers,
  jobs: ServerJobs,
  marks: readonly SchemaMark[],
  deletes: boolean,
  lease: LoadLease,
): Promise<string[]> {
  const steps: string[] = [];
  for (const { mark, names, rebuild } of await indexesOf(servers, marks, lease.signal)) {
    const one = mark.kind === 'tag' ? 'id(vertex)' : 'rank(edge)';
    const entries = await tryQuery(
      servers,
      `LOOKUP ON ${quoteName(mark.name)} YIELD ${one} AS c | LIMIT 1`,
      lease.signal,
    );
    const job = servers.config['nebula.sst.rebuildIndexes']
      ? await jobs.run(rebuild, lease).catch(unlessRefused)
      : undefined;
    if (job?.state !== 'finished')
      steps.push(`The loaded rows are not in the indexes of ${mark.name}. Run: ${rebuild};`);
    // LOOKUP skips an index entry whose row is deleted, so an empty result proves nothing if the load deleted rows.
    if (entries?.length === 0 && !deletes) continue;
    steps.push(
      `If the load replaced or deleted rows of ${mark.name}, their old entries are still in its indexes. ` +
        `To be rid of them, drop, create and rebuild: ${listed(names)}.`,
    );
  }
  return [...steps, ...(await fullTextSteps(servers, marks, lease.signal))];
}

export async function fullTextSteps(
  servers: Servers,
  marks: readonly SchemaMark[],
  signal: AbortSignal,
): Promise<string[]> {
  const rows = (await tryQuery(servers, 'SHOW FULLTEXT INDEXES', signal)) ?? [];
  const names = rows
    .filter((row) => marks.some(({ name }) => name === row['Schema Name']))
    .map((row) => String(row.Name));
  return names.length === 0
    ? []
    : [`The loaded rows are not in the full-text indexes ${listed(names)}. Run: REBUILD FULLTEXT INDEX;`];
}

/** The rows are already in the graph, so a query error here must not prevent their offsets from being committed. */
function tryQuery({ graph }: Servers, ngql: string, signal: AbortSignal): Promise<TextRow[] | undefined> {
  return graph.retrier.retry(() => graph.query(ngql, signal), signal).catch(unlessRefused);
}

function unlessRefused(error: unknown): undefined {
  if (error instanceof QueryError) return undefined;
  throw error;
}
