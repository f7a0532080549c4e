import { excerpt } from '../text/index.ts';
import { isPublished } from '../runtime/plan.ts';
import type { Control } from '../worker/control.ts';
import type { EntryProgress, Views } from '../worker/views.ts';
import type { ConnectorOverview, EntryOverview, JobOverview, Overview, Stage } from './overview.d.ts';

/** Both lists are ordered from the worst state to the best. */
const TASK_STATES = ['FAILED', 'UNASSIGNED', 'WAITING', 'RUNNING', 'PAUSED'];
const BREAKER_STATES = ['open', 'half-open', 'closed'];

/** Describes every job of the cluster: the source, the topics and the sink of each entry. */
export async function overviewOf(control: Control, views: Views): Promise<Overview> {
  const progress = await views.progress();
  const { membership, workerContext } = control.worker;
  const jobs = [...new Set(control.names.map((name) => control.jobOf(name)))].sort();
  return {
    cluster: workerContext.config['group.id'],
    workers: membership.members.map(({ address }) => address).sort(),
    jobs: jobs.map((job) => jobOverview(control, job, progress)),
  };
}

function jobOverview(control: Control, job: string, progress: ReadonlyMap<string, EntryProgress[]>): JobOverview {
  const names = control.namesIn(job);
  const entries = new Map<string, EntryOverview>();
  for (const name of names) {
    const { type, config } = control.info(name);
    for (const { entry, partitions, lag, publishedAt } of progress.get(name) ?? []) {
      const topics = isPublished(entry) ? [entry.input.topic] : [...new Set(partitions.map(({ topic }) => topic))];
      const own = entries.get(entry.id) ?? { id: entry.id, topics };
      entries.set(entry.id, own);
      if (type === 'sink') {
        own.lag = lag;
        own.sink = stage(control, name, entry.id, `${entry.target.section.replace(/s$/, '')} ${entry.target.name}`);
      } else if (isPublished(entry)) {
        // Use the stored config, where placeholders have not been replaced by their values.
        const what = Object.entries(config).find(([key]) => /^\w+\.\d+\.(path|table|exec)$/.test(key))?.[1] ?? '';
        const roundAgeSeconds = publishedAt && Math.max(0, Math.round((Date.now() - publishedAt) / 1000));
        own.source = {
          ...stage(control, name, entry.id, `${entry.input.config.type} ${excerpt(what)}`),
          roundAgeSeconds,
        };
      }
    }
  }
  const seen = names.flatMap((name) => control.reports(name).flatMap(({ breakers }) => breakers ?? []));
  const breakers = [...new Set(seen.map(([address]) => address))].map((address) => ({
    address,
    state: worst(
      BREAKER_STATES,
      seen.flatMap(([own, state]) => (own === address ? [state] : [])),
    ),
  }));
  return {
    name: job,
    connectors: names.map((name) => connectorOverview(control, name)),
    entries: [...entries.values()],
    breakers,
  };
}

function worst(order: readonly string[], states: readonly string[]): string {
  return order.find((state) => states.includes(state)) ?? 'UNASSIGNED';
}

function connectorOverview(control: Control, name: string): ConnectorOverview {
  const { type, connector, tasks } = control.status(name);
  const waits = control.reports(name).flatMap(({ waiting }) => waiting ?? []);
  const states = [...tasks.map(({ state }) => state), ...waits.map(() => 'WAITING')];
  const notes = [...new Set([...tasks.flatMap(({ trace }) => trace ?? []), ...waits])];
  return {
    name,
    type,
    state: connector.state === 'STOPPED' ? 'STOPPED' : worst(TASK_STATES, states),
    tasks: tasks.length,
    notes,
  };
}

function stage(control: Control, connector: string, id: string, label: string): Stage {
  const reports = control.reports(connector).flatMap(({ entries }) => entries?.filter((own) => own.id === id) ?? []);
  const rows: Record<string, number> = {};
  for (const [outcome, count] of reports.flatMap((own) => Object.entries(own.rows)))
    rows[outcome] = (rows[outcome] ?? 0) + count;
  return { connector, label, rate: reports.reduce((sum, { rate }) => sum + rate, 0), rows };
}
