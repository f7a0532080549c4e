import { JobError } from '../../api/index.ts';
import { count } from '../../text/index.ts';
import { abortable, isAbort } from '../../timers/index.ts';
import type { Side } from '../../runtime/preflight/inspection.ts';
import type { JobServices } from '../../runtime/job-services.ts';
import { PendingDeadLetters } from '../../runtime/dead-letters/pending.ts';
import { runJob, type RunOutcome } from '../../runtime/run.ts';
import { type Counts, countsOf } from '../../runtime/entry-counters.ts';
import { type Command, Exit, type Invocation } from '../command.ts';
import { messagesOf } from '../failure.ts';
import { withJob } from '../open-job.ts';
import { ProgressMeter, showProgress } from '../progress.ts';
import { type JobText, spawnSinkThread } from '../sink-thread.ts';
import { table } from '../table.ts';

/** How long a run that was stopped, or has failed, may take to count the open dead letters. */
const COUNT_MILLISECONDS = 1500;

export const run: Command = {
  name: 'run',
  operand: 'JOB',
  doc: 'Loads one round of every entry, and exits when the graph has it all.',
  flags: {
    follow: { doc: 'Keeps going until it is stopped.' },
    only: { value: 'source|sink', doc: 'Only publishes to Kafka, or only writes from Kafka to the graph.' },
    json: { doc: 'Prints the counts as one JSON object.' },
  },
  async run(invocation) {
    const { only } = invocation.flags;
    if (only !== undefined && only !== 'source' && only !== 'sink') throw new JobError('--only takes source or sink.');
    return withJob(invocation, (services, job) => runAndReport(services, job, invocation, only));
  },
};

interface Report extends Counts {
  readonly job: string;
  readonly status: 'done' | 'stopped' | 'failed';
  readonly seconds: number;
  readonly rejectedEarlier: number;
  /** Counts those of this run and of earlier runs. Missing if the run did not start or Kafka did not answer in time. */
  readonly openDeadLetters?: number;
  readonly deadLetterTopic: string;
  readonly entries: readonly (Counts & { id: string; name: string })[];
  /** The steps that the user still has to do after a bulk load, if there are any. */
  readonly steps?: readonly string[];
  readonly errors?: readonly string[];
}

async function runAndReport(
  services: JobServices,
  job: JobText,
  invocation: Invocation,
  only: Side | undefined,
): Promise<number> {
  const { terminal, flags, signal } = invocation;
  const { plan } = services;
  const withSink = only !== 'source';
  const follow = flags.follow === true;
  // The rate limit applies to each thread separately. Extra threads would exceed it, so they are started only if the
  // job sets `threads`.
  const isRateLimited =
    plan.sinks.some(({ config }) => config['nebula.rate.limit'] !== undefined) && plan.config.threads === undefined;
  const spawn = isRateLimited ? undefined : spawnSinkThread.bind(null, job);
  let stopProgress: (() => void) | undefined;
  const onStart = (): void => {
    if (!terminal.interactive) terminal.info(`Job ${plan.name} has started.`);
    // With --follow the job may run for months, so warn at the start instead of only at the end.
    if (follow)
      void countPendingDeadLetters(services, signal).then((open) => warnOfPendingDeadLetters(invocation, open));
    stopProgress = showProgress(
      terminal,
      plan.entries.map((entry) => new ProgressMeter(entry.id, services.counters(entry), withSink)),
    );
  };
  const report = async (status: Report['status'], outcome?: RunOutcome, errors?: string[]): Promise<number> => {
    const { rejectedEarlier = 0, steps = [] } = outcome ?? {};
    stopProgress?.();
    const deadline = status === 'done' ? signal : AbortSignal.timeout(COUNT_MILLISECONDS);
    const openDeadLetters = stopProgress && (await countPendingDeadLetters(services, deadline));
    const summary: Report = {
      job: plan.name,
      status,
      ...countsOf(
        plan.entries.map((entry) => services.counters(entry)),
        withSink,
      ),
      rejectedEarlier,
      openDeadLetters,
      seconds: Math.round(performance.now()) / 1000,
      deadLetterTopic: services.deadLetters.topic,
      entries: plan.entries.map((entry) => ({
        id: entry.id,
        name: entry.target.name,
        ...countsOf([services.counters(entry)], withSink),
      })),
      steps: steps.length > 0 ? steps : undefined,
      errors,
    };
    if (summary.rejected + rejectedEarlier === 0) warnOfPendingDeadLetters(invocation, openDeadLetters);
    if (flags.json) terminal.printJson(summary);
    else if (stopProgress !== undefined) terminal.print(summaryText(summary, withSink, invocation.operand));
    return summary.rejected + rejectedEarlier > 0 ? Exit.rejected : Exit.done;
  };
  try {
    return await report('done', await runJob(services, { only, follow, onStart, spawn }, signal));
  } catch (error) {
    if (follow && isAbort(error)) return report('stopped');
    await report(isAbort(error) ? 'stopped' : 'failed', undefined, messagesOf(error));
    throw error;
  }
}

async function countPendingDeadLetters(services: JobServices, signal: AbortSignal): Promise<number | undefined> {
  const counted = services.cluster.retry(
    async () => (await PendingDeadLetters.open(services, signal)).count(signal),
    signal,
  );
  return abortable(counted, signal).catch((error: unknown) => {
    if (!signal.aborted) services.log.warn(`The open dead letters cannot be counted. ${messagesOf(error).join(' ')}`);
    return undefined;
  });
}

function warnOfPendingDeadLetters({ terminal, operand }: Invocation, open = 0): void {
  if (open === 0) return;
  terminal.warn(
    `${count(open, 'dead letter')} of earlier runs ${open === 1 ? 'is' : 'are'} still open, so rows may be missing or stale. ` +
      `See "nebula-connect dlq list ${operand}". Once the cause is fixed, close them with "dlq replay" or "dlq clear".`,
  );
}

function summaryText(report: Report, withSink: boolean, jobFile: string): string {
  const columns: (keyof Counts)[] = withSink
    ? ['read', 'written', 'deleted', 'filtered', 'rejected']
    : ['read', 'published', 'filtered', 'rejected'];
  if (report.unchanged > 0) columns.push('unchanged');
  const rows = [...report.entries, { ...report, id: 'total' }].map((own) => [
    own.id,
    ...columns.map((key) => own[key]),
  ]);
  const ending = { done: 'Done in', stopped: 'Stopped after', failed: 'Failed after' }[report.status];
  const lines = [table(['entry', ...columns], rows), `${ending} ${report.seconds.toFixed(1)} s.`];
  if (report.rejectedEarlier > 0)
    lines.push(`The interrupted run before this one rejected ${count(report.rejectedEarlier, 'row')}.`);
  if (report.openDeadLetters !== undefined)
    lines.push(`Open dead letters: ${report.openDeadLetters.toLocaleString('en-US')}.`);
  if (report.rejected + report.rejectedEarlier > 0) {
    lines.push(
      `Rejected rows are kept in topic ${report.deadLetterTopic}. See them with: nebula-connect dlq list ${jobFile}`,
    );
  }
  return [...lines, ...(report.steps ?? [])].join('\n');
}
