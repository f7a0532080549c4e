import type { Overview } from '../overview.d.ts';
import { call } from './api.ts';
import { JobCard } from './job-card.ts';

const PAUSE_MILLISECONDS = 2000;

const [cluster, trouble, list, empty] = ['cluster', 'trouble', 'jobs', 'empty'].map(
  (id) => document.getElementById(id) as HTMLElement,
);
let cards = new Map<string, JobCard>();
let wake = (): void => undefined;

async function refresh(): Promise<void> {
  const { cluster: name, workers, jobs } = await call<Overview>('GET', 'jobs');
  cluster.textContent = `Cluster ${name}, ${workers.length === 1 ? '1 worker' : `${workers.length} workers`}`;
  cluster.title = workers.join('\n');
  empty.hidden = jobs.length > 0;
  const before = JSON.stringify([...cards.keys()]);
  cards = new Map(jobs.map((job) => [job.name, cards.get(job.name) ?? new JobCard(job.name, () => wake())]));
  if (JSON.stringify([...cards.keys()]) !== before)
    list.replaceChildren(...[...cards.values()].map(({ root }) => root));
  await Promise.all(jobs.map(async (job) => cards.get(job.name)?.update(job)));
}

for (;;) {
  try {
    await refresh();
    trouble.hidden = true;
  } catch (error) {
    trouble.textContent = `The worker does not answer, so this page may be out of date. ${(error as Error).message}`;
    trouble.hidden = false;
  }
  await new Promise<void>((resolve) => setTimeout((wake = resolve), PAUSE_MILLISECONDS));
}
