import { onTestFinished, vi } from 'vitest';
import { connectors } from '../../../connectors/index.ts';
import { compileJob } from '../../../src/job/compile.ts';
import { parseHocon } from '../../../src/job/hocon/index.ts';
import type { PlainRow } from '../../stack/graphd/client.ts';
import { type Graphd, type StandInOptions, startStandIn } from '../../stack/graphd/server.ts';
import { type Change, changesOf, openLease } from '../sink-conformance.ts';

export const never = new AbortController().signal;

export interface RigOptions {
  /** More of the job, and more of its one entry. */
  job?: string;
  entry?: string;
  server?: StandInOptions;
  addresses?: number;
}

/** Starts a sink and its own graphd stand-in, which has the tag `t(n int)`. Both are closed when the test ends. */
export async function openRig({ job = '', entry: more = '', server, addresses = 1 }: RigOptions = {}) {
  const standIn = await startStandIn({ schemaDelayMs: 0, ...server });
  const graphds: Graphd[] = [standIn];
  while (graphds.length < addresses) graphds.push(await standIn.addAddress());
  for (const ngql of ['CREATE SPACE s(vid_type=INT64)', 'USE s', 'CREATE TAG t(n int)', 'CREATE TAG INDEX i ON t()']) {
    standIn.query(ngql);
  }
  const text = `
    nebula { address.graph: ${JSON.stringify(graphds.map(({ address }) => address))}, user: root, pswd: nebula, space: s }
    tags: [{ name: t, type.source: csv, path: unread, vertex: id\n${more} }]
    ${job}`;
  const root = parseHocon(text, 'job.conf', { env: {}, overrides: [], readInclude: () => undefined });
  const { plan } = compileJob(root, 'job.conf', connectors, {});
  const logged: string[] = [];
  const note = (line: string) => void logged.push(line);
  const sink = plan.sinks[0].connector.open(plan.sinks[0].config, { log: { info: note, warn: note }, directory: '.' });
  const entry = plan.entries[0].target;
  const requests: string[] = [];
  standIn.onWrite((statement) => requests.push(statement));

  const leases: ReturnType<typeof openLease>[] = [];
  const stream = () => {
    const lease = leases[leases.push(openLease()) - 1];
    const writer = sink.writer(entry, lease);
    return { lease, writer, write: (...list: Change[]) => writer.write(changesOf(list)) };
  };
  onTestFinished(async () => {
    for (const lease of leases) lease.abandon();
    await sink.close();
    await standIn.close();
  });
  const vertices = () => {
    const rows = standIn.query('LOOKUP ON t YIELD id(vertex) AS id, properties(vertex) AS props');
    return Object.fromEntries(rows.map(({ id, props }) => [String(id), { ...(props as PlainRow) }]));
  };
  const read = () => Object.fromEntries(Object.entries(vertices()).map(([id, { n }]) => [id, Number(n)]));
  return {
    standIn,
    faults: standIn.faults,
    graphds,
    sink,
    entry,
    logged,
    requests,
    stream,
    ...stream(),
    vertices,
    read,
  };
}

/** `count` rows from `first` on, each with its id as its value. */
export const numbered = (count: number, first = 0) =>
  Array.from({ length: count }, (_, i): Change => [first + i, first + i]);

export const rowsIn = (request: string) => request.split(':(').length - 1;

/** Returns a function that moves `performance.now()` on, for the rest of the test. */
export function movableClock(): (milliseconds: number) => void {
  const now = performance.now.bind(performance);
  let ahead = 0;
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => now() + ahead);
  onTestFinished(() => spy.mockRestore());
  return (milliseconds) => void (ahead += milliseconds);
}

export const eventually = <T>(check: () => T) => vi.waitFor(check, { timeout: 30_000, interval: 5 });
