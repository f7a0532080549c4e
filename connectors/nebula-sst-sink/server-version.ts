import { JobError } from '../../src/api/index.ts';
import { type Graph, QueryError } from '../shared/nebula/graph.ts';
import type { GraphEntry } from '../shared/nebula/mapping.ts';
import type { Servers } from './encoding-plan.ts';

/** A release as `major * 100 + minor`. */
const [V3_1, V3_3] = [301, 303];

/**
 * Throws a `JobError` if the cluster is too old for the entry's files. It asks only graphd, because metad 3.0 decodes
 * our request for its jobs differently and may crash. 3.1 and 3.2 find a vertex only if it has a vertex key of its own.
 */
export async function requireSstSupport(
  { graph, config }: Servers,
  entry: GraphEntry,
  signal: AbortSignal,
): Promise<void> {
  const oldest = await oldestRelease(graph, signal);
  if (oldest === undefined || oldest.number >= V3_3) return;
  const start = `${entry.place}: this cluster runs NebulaGraph ${oldest.name}`;
  if (oldest.number < V3_1) {
    throw new JobError(`${start}, and SST loads need 3.1 or later. Use type.sink: client, or upgrade the cluster.`);
  }
  if (entry.section === 'tags' && !config['nebula.enableTagless']) {
    throw new JobError(
      `${start}, which does not count or find a vertex that has no key of its own. Set nebula.enableTagless: true, ` +
        'or use type.sink: client.',
    );
  }
}

/** Returns `undefined` if the servers report no release and nothing else shows that they are older than 3.3. */
async function oldestRelease(graph: Graph, signal: AbortSignal): Promise<{ name: string; number: number } | undefined> {
  const ask = (ngql: string): ReturnType<Graph['query']> => graph.query(ngql, signal, { inSpace: false });
  const asQueryError = (error: unknown): QueryError => {
    if (error instanceof QueryError) return error;
    throw error;
  };
  const releases: { name: string; number: number }[] = [];
  for (const role of ['META', 'STORAGE']) {
    const hosts = await ask(`SHOW HOSTS ${role}`).catch(asQueryError);
    for (const { Version } of hosts instanceof QueryError ? [] : hosts) {
      const [name, major, minor] = /^v?(\d{1,2})\.(\d+)(?:\.\d+)?/.exec(String(Version)) ?? [];
      if (name !== undefined) releases.push({ name, number: Number(major) * 100 + Number(minor) });
    }
  }
  if (releases.length > 0) return releases.sort((a, b) => a.number - b.number)[0];
  // A build from source or a nightly build reports no release. Test for `json_extract`, which was added in 3.3.
  const answer = await ask('YIELD json_extract("{}") AS j').catch(asQueryError);
  const isOld = answer instanceof QueryError && /^SyntaxError: Unknown function/.test(answer.reply.message);
  return isOld ? { name: 'from before 3.3, and does not say which release', number: 0 } : undefined;
}
