import { ConnectError, Problems } from '../../api/index.ts';
import { abortable } from '../../timers/index.ts';
import type { JobServices } from '../job-services.ts';
import { requireLastingState } from '../state/job-topics.ts';
import { type EntryPlan, isPublished } from '../plan.ts';
import { sampleEntry } from './entry-sample.ts';
import type { Sample } from './sample.ts';
import { warnOfConflictingEntries } from '../sink/subscriptions.ts';
import { refuseUndeclaredTimes } from './undeclared-times.ts';

const SAMPLE_ROWS = 1000;
const ENTRIES_AT_ONCE = 8;

export type Side = 'source' | 'sink';

export interface EntryFindings {
  readonly entry: EntryPlan;
  readonly splits: number;
  readonly sampled: number;
  /** How many other rows were filtered out. */
  readonly filtered: number;
  /** For each sampled row that would be rejected: origin, cause and remedy. */
  readonly rejections: readonly string[];
  readonly statements: readonly string[];
}

export interface Inspection {
  /** Everything that would stop a run. */
  readonly problems: readonly Error[];
  /** The findings for each entry that has no problem. */
  readonly entries: readonly EntryFindings[];
}

/** Tries every connection, source and mapping that a run of the given side needs, and writes nothing. */
export async function inspect(
  services: JobServices,
  only: Side | undefined,
  signal: AbortSignal,
  follow = false,
): Promise<Inspection> {
  const { cluster, plan, registry } = services;
  const problems: Error[][] = [];
  /** Problems are reported in the order in which their checks were started. */
  const attempt = async <T>(check: () => Promise<T>, own: Error[]): Promise<T | undefined> => {
    try {
      return await abortable(check(), signal);
    } catch (error) {
      if (!(error instanceof ConnectError)) throw error;
      own.push(error);
      return undefined;
    }
  };
  const slot = (): Error[] => problems[problems.push([]) - 1];

  if (only !== 'source') warnOfConflictingEntries(services);
  const kafka = attempt(async () => {
    await cluster.partitionCounts([services.deadLetters.topic]);
    await requireLastingState(services, signal);
  }, slot());
  const schemas = attempt(async () => registry?.probe(signal), slot());
  const connected = new Map(
    (only === 'source' ? [] : plan.sinks).map((sink) => [
      sink,
      attempt(
        () =>
          services
            .sinkOf({ sink })
            .connect(signal)
            .then(() => true),
        slot(),
      ),
    ]),
  );
  const inspectEntry = async (entry: EntryPlan, own: Error[]): Promise<EntryFindings[]> => {
    const isRead = only !== (isPublished(entry) ? 'sink' : 'source');
    const sample = isRead
      ? await attempt(() => sampleEntry(services, entry, SAMPLE_ROWS, signal, { follow, columnsOnly: true }), own)
      : undefined;
    const sink = services.sinkOf(entry);
    const preview =
      (await connected.get(entry.sink)) &&
      (await attempt(() => sink.check(entry.target, sample?.changes ?? [], signal), own));
    if (preview && sample) await attempt(() => refuseUndeclaredTimes(services, entry, sample, signal), own);
    const { origins = [], unreadable = [], splits = 0, filtered = 0 }: Partial<Sample> = sample ?? {};
    const refused = preview ? preview.rejected.map(({ index, error }) => ({ origin: origins[index], error })) : [];
    const rejections = [...unreadable, ...refused].map(({ origin, error }) => `${origin}: ${error.message}`);
    const statements = preview ? preview.statements : [];
    return own.length > 0
      ? []
      : [{ entry, splits, sampled: origins.length + unreadable.length, filtered, rejections, statements }];
  };
  const inspectAll = async (): Promise<EntryFindings[]> => {
    const findings: EntryFindings[] = [];
    for (let first = 0; first < plan.entries.length; first += ENTRIES_AT_ONCE) {
      const some = plan.entries.slice(first, first + ENTRIES_AT_ONCE);
      findings.push(...(await Promise.all(some.map((entry) => inspectEntry(entry, slot())))).flat());
    }
    return findings;
  };
  const [entries] = await Promise.all([inspectAll(), kafka, schemas, ...connected.values()]);
  return { problems: new Problems(problems.flat()).errors, entries };
}
