import { FatalError, JobError, type Logger, RetriableError } from '../../src/api/index.ts';
import { quote } from '../../src/text/index.ts';
import type { Renderer } from '../shared/nebula/online-sink/renderer.ts';
import { Target } from '../shared/nebula/online-sink/target.ts';
import type { Graph } from '../shared/nebula/graph.ts';
import type { GraphEntry } from '../shared/nebula/mapping.ts';
import { quoteName } from '../shared/nebula/values/index.ts';
import { defaultLiteral } from '../shared/nebula/value-literals.ts';
import type { EncodingPlan } from './encoder.ts';
import type { Manifest, SchemaMark } from './manifest.ts';
import type { Metad, SchemaFacts, SpaceFacts } from '../shared/nebula/metad.ts';
import type { SstConfig } from './settings.ts';

/** The server clients, settings and logger that every step of a load uses. */
export interface Servers {
  readonly config: SstConfig;
  readonly graph: Graph;
  readonly metad: Metad;
  readonly log: Logger;
}

export interface LoadedPlan extends EncodingPlan {
  readonly space: SpaceFacts;
  readonly mark: SchemaMark;
  readonly ttl: SchemaFacts['ttl'];
  readonly renderer: Renderer;
}

/** Validates an entry against the schema from graphd, and adds the ids and versions from metad. It does not retry. */
export async function loadEncodingPlan(servers: Servers, entry: GraphEntry, signal: AbortSignal): Promise<LoadedPlan> {
  const { config, graph, metad, log } = servers;
  const which = { kind: entry.section === 'tags' ? 'tag' : 'edge', name: entry.name } as const;
  // Ask metad first. A schema change after this point is then detected as a newer version before the files are loaded.
  const space = await metad.space(signal);
  const facts = await metad.schema(space, which, signal);
  const settings = { ...entry.settings, timeZone: entry.settings.timeZone ?? config['nebula.timeZone'] };
  const renderer = await new Target({ ...entry, settings }, graph, log, signal).refresh(signal);
  const { properties } = renderer.binding.description;
  const describe = async (what: string): Promise<NonNullable<Awaited<ReturnType<Graph['execute']>>['data']>['rows']> =>
    (await graph.execute(Buffer.from(`DESCRIBE ${what}`), signal)).data?.rows ?? [];
  const [
    {
      values: [id],
    },
  ] = await describe(`SPACE ${quoteName(config['nebula.space'])}`);
  if (facts === undefined || id.iVal?.buffer.readInt32BE(id.iVal.offset + 4) !== space.id) {
    throw new JobError(
      `${entry.place}: metad and graphd disagree about it. Check that nebula.address.meta and nebula.address.graph are of one cluster.`,
    );
  }
  const rows = await describe(`${which.kind.toUpperCase()} ${quoteName(entry.name)}`);
  const names = [facts.columns, properties, rows.map(({ values }) => ({ name: values[0].sVal }))].map((own) =>
    JSON.stringify(own.map(({ name }) => name)),
  );
  if (new Set(names).size > 1) throw new RetriableError(`${entry.place}: its schema is being changed. Try again.`);
  const defaults = properties.flatMap(({ name, type }, index): [string, string][] => {
    const literal = facts.columns[index].hasFixedDefault ? defaultLiteral(type, rows[index].values[3]) : undefined;
    return literal === undefined ? [] : [[name, literal]];
  });
  return {
    binding: renderer.binding,
    partitions: space.partitions,
    id: facts.id,
    version: facts.version,
    defaults: new Map(defaults),
    tagless: config['nebula.enableTagless'],
    space,
    mark: { ...which, id: facts.id, version: facts.version },
    ttl: facts.ttl,
    renderer,
  };
}

/** Returns an error if the space or a schema has changed since the files were made. It retries during an outage. */
export function schemaChangeSince(
  { config, graph, metad }: Servers,
  { space, schemas }: Manifest,
  signal: AbortSignal,
): Promise<FatalError | undefined> {
  const changed = (what: string): FatalError =>
    new FatalError(
      `${what} has changed since the SST files were made, so they are not loaded. Run the job again to make them again.`,
    );
  return graph.retrier.retry(async () => {
    const now = await metad.space(signal);
    if (now.id !== space.id || now.partitions !== space.partitions)
      return changed(`Space ${quote(config['nebula.space'])}`);
    for (const mark of schemas) {
      const facts = await metad.schema(now, mark, signal);
      if (facts?.id !== mark.id || facts.version !== mark.version)
        return changed(`The ${mark.kind} ${quote(mark.name)}`);
    }
    return undefined;
  }, signal);
}
