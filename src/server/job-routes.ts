// The routes under /jobs, which act on a whole job. Kafka Connect does not have them.
import { JobError } from '../api/index.ts';
import { splitJob } from '../job/connect/submit.ts';
import { decodeJobText } from '../job/hocon/index.ts';
import { PendingDeadLetters } from '../runtime/dead-letters/pending.ts';
import { replayDeadLetters } from '../runtime/dead-letters/replay.ts';
import { countsOf } from '../runtime/entry-counters.ts';
import type { Control } from '../worker/control.ts';
import { ConflictError } from '../worker/errors.ts';
import type { View, Views } from '../worker/views.ts';
import { overviewOf } from './job-overview.ts';
import type { RecentDeadLetter } from './overview.d.ts';
import { ok, type Reply, type Request, type Route, route } from './routes.ts';

const RECENT_DEAD_LETTERS = 20;
/** How many offsets back the search for recent dead letters goes. */
const RECENT_OFFSETS = 200;

const OWN_KAFKA = "The job's settings for reaching Kafka are ignored: its connectors reach Kafka as their workers do.";

export function jobRoutes(control: Control, views: Views): Route[] {
  const replaying = new Set<string>();
  /** Prefers the sinks' views, because a sink also sees the dead letters of its entries' sources. */
  const viewsOf = (job: string): View[] => {
    const all = control.namesIn(job).map((name) => views.of(name));
    const sinks = all.filter(({ connector }) => connector.plugin.type === 'sink');
    return sinks.length > 0 ? sinks : all;
  };
  const act = (verb: string, action: (names: string[], signal: AbortSignal) => Promise<void>): Route =>
    route(verb, async ({ params: [job], signal }) => {
      await action(control.namesIn(job), signal);
      return { status: verb.startsWith('DELETE') ? 204 : 202 };
    });

  return [
    route('GET /jobs', async () => ok(await overviewOf(control, views))),
    route('POST /jobs', (request) => submit(control, request, undefined)),
    route('PUT /jobs/:job', (request) => submit(control, request, request.params[0])),
    act('DELETE /jobs/:job', (names, signal) => control.remove(names, signal)),
    act('PUT /jobs/:job/pause', (names, signal) => control.setState(names, 'PAUSED', signal)),
    act('PUT /jobs/:job/resume', (names, signal) => control.setState(names, 'RUNNING', signal)),
    act('POST /jobs/:job/restart', (names, signal) => control.restart(names, 'failed', signal)),
    route('GET /jobs/:job/dead-letters', async ({ params: [job], signal }) => {
      const found = await Promise.all(viewsOf(job).map((view) => view.guarded(() => recentDeadLetters(view, signal))));
      return ok(
        [...new Map(found.flat().map((deadLetter) => [deadLetter.message, deadLetter])).values()]
          .slice(-RECENT_DEAD_LETTERS)
          .reverse(),
      );
    }),
    route(
      'POST /jobs/:job/dead-letters/replay',
      async ({ params: [job], signal }) => {
        const sinks = viewsOf(job).filter(({ connector }) => connector.plugin.type === 'sink');
        if (sinks.length === 0) throw new JobError(`Job ${job} has no sink to send its dead letters through.`);
        if (replaying.has(job)) throw new ConflictError(`The dead letters of job ${job} are being replayed already.`);
        replaying.add(job);
        return ok(await sinks[0].guarded(() => replay(control, sinks, signal)).finally(() => replaying.delete(job)));
      },
      'slow',
    ),
  ];
}

/** For `POST`, `name` is undefined: the name comes from the job's text, and the job must not exist yet. */
async function submit(control: Control, request: Request, name: string | undefined): Promise<Reply> {
  const { workerContext } = control.worker;
  const text = decodeJobText(await request.bytes(), 'job');
  const overrides = [...request.query.getAll('set'), ...(name === undefined ? [] : [`name=${JSON.stringify(name)}`])];
  const directory = request.query.get('directory') ?? undefined;
  const access = workerContext.access(false);
  if (directory !== undefined && (!directory.startsWith('/') || !access.allowsFile(directory, '/'))) {
    throw new JobError("directory must be an absolute path within the workers' allow.paths.");
  }
  const split = splitJob({ text, file: 'job', overrides, directory }, workerContext.plugins, access);
  const job = split.plan.name;
  const exists = control.names.some((own) => control.jobOf(own) === job);
  if (exists && name === undefined)
    throw new ConflictError(`Job ${job} already exists. To change it, use PUT /jobs/${job}.`);
  const connectors = (await control.submit(split, false, request.signal)).map((own) => control.info(own));
  const warnings = [...split.warnings, ...(split.hasKafkaSettings ? [OWN_KAFKA] : [])];
  return { status: exists ? 200 : 201, body: { name: job, connectors, warnings } };
}

async function recentDeadLetters({ services, connector }: View, signal: AbortSignal): Promise<RecentDeadLetter[]> {
  const deadLetters: RecentDeadLetter[] = [];
  const open = await services.cluster.retry(() => PendingDeadLetters.open(services, signal), signal);
  for await (const { entry, origin, reason, message } of open.read(signal, RECENT_OFFSETS)) {
    deadLetters.push({
      entry,
      reason,
      origin: connector.redactor.hide(origin),
      message: connector.redactor.hide(message),
    });
  }
  return deadLetters;
}

/** The sinks of a job share one dead-letter topic and one position in it, so they are replayed as one plan. */
function replay(control: Control, sinks: readonly View[], signal: AbortSignal): Promise<object> {
  const { workerContext } = control.worker;
  // Compile again, because a secret may have changed even though the config has not.
  const plans = sinks.map(({ connector: { name } }) => workerContext.compile(name, control.stored(name)).plan);
  const plan = {
    ...plans[0],
    // A dead letter that fails again must be stored again, even if the job's error tolerance is lower.
    config: { ...plans[0].config, 'errors.tolerance': 'all' as const },
    sinks: plans.flatMap((own) => own.sinks),
    entries: plans.flatMap((own) => own.entries),
  };
  return workerContext.withServices(plan, workerContext.loggerFor(sinks[0].connector), async (services) => {
    services.deadLetters.logLine = () => undefined;
    const { superseded, left } = await replayDeadLetters(services, signal);
    const countersByEntry = plan.entries.map((entry) => services.counters(entry));
    const { written, deleted, filtered, rejected } = countsOf(countersByEntry, true);
    return {
      written,
      deleted,
      filtered,
      superseded,
      rejected,
      left: [...left].map(([cause, letters]) => ({ cause, letters })),
    };
  });
}
