import { type Finding, Problems, type Source } from '../../api/index.ts';
import { excerpt } from '../../text/index.ts';
import { TaskGroup } from '../../timers/index.ts';
import { ORIGIN_HEADER } from '../../converters/own-records.ts';
import { headersOf, headerText } from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';
import { createTopics, keepTopics } from '../state/job-topics.ts';
import { bySink, isPublished, type PublishedEntry } from '../plan.ts';
import { Sinks } from '../sink/sinks.ts';
import { Expectations, type Expected } from './expectations.ts';
import { type Compare, type ExtraOptions, ExtraSearch } from './extra-search.ts';
import type { Extras, ExtraResult } from './extras.ts';
import { Repairs } from './repairs.ts';

/** The maximum size of a batch of keys that is compared with the target, and how many batches can be in flight. */
const BATCH_KEYS = 1000;
const BATCH_BYTES = 1024 * 1024;
const BATCHES_AT_ONCE = 3;
const EXAMPLES = 10;

export interface VerifyOptions {
  /** The fraction of the keys that is checked. */
  readonly fraction: number;
  readonly repair: boolean;
  /** Set to look for the rows that only the target has. */
  readonly extra?: ExtraOptions;
}

export interface EntryResult {
  readonly id: string;
  /** The number of rows in the source. `filtered` and `rejected` count those that no run would write. */
  read: number;
  filtered: number;
  rejected: number;
  /** This count and the following ones cover only the sampled keys. */
  checked: number;
  /** Rows that another row with the same key overwrites. */
  overwritten: number;
  missing: number;
  different: number;
  republished: number;
  readonly examples: (Finding & { key: string; origin?: string })[];
}

export interface VerifyResult {
  readonly entries: readonly EntryResult[];
  /** With `extra`, one for each tag and edge type. */
  readonly targets: readonly ExtraResult[];
  /** The job that loads the pruned rows again. */
  readonly saved?: string;
}

/**
 * Compares each entry's source with the target. Only a repair needs Kafka. It ends when the sink has written the rows.
 */
export async function verifyJob(
  services: JobServices,
  options: VerifyOptions,
  signal: AbortSignal,
): Promise<VerifyResult> {
  const { plan, cluster } = services;
  for (const [entry] of bySink(plan.entries.filter(isPublished))) await services.sinkOf(entry).connect(signal);
  if (options.repair) await cluster.partitionCounts([services.deadLetters.topic]);
  const entries = options.repair ? await keepTopics(services, signal) : plan.entries.filter(isPublished);
  const checks = await Promise.allSettled(
    entries.map((entry) => services.sinkOf(entry).check(entry.target, [], signal)),
  );
  const problems = checks.flatMap((check) => (check.status === 'rejected' ? [check.reason as Error] : []));
  if (problems.length > 0) throw new Problems(problems);
  const partitions = options.repair ? await createTopics(services, entries, signal) : undefined;
  const resultsByEntry = new Map<PublishedEntry, EntryResult>();
  const compare: Compare = async (entry, source, extras) => {
    const own = { fraction: options.fraction, partitions: partitions?.get(entry.input.topic), source, extras };
    resultsByEntry.set(entry, await verifyEntry(services, entry, own, signal));
  };
  const compareAlone = async (entry: PublishedEntry): Promise<void> => {
    const source = entry.input.connector.open(entry.input.config, services);
    await compare(entry, source).finally(() => source.close());
  };
  const search = options.extra && new ExtraSearch(services, entries, options.extra);
  try {
    await search?.find(compare, signal);
    for (const entry of entries) if (!resultsByEntry.has(entry)) await compareAlone(entry);
    const saved = await search?.prune(signal);
    const results = entries.map((entry) => resultsByEntry.get(entry) as EntryResult);
    if (saved !== undefined || results.some(({ republished }) => republished > 0))
      await drain(services, entries, signal);
    // A tombstone has no order relative to the rows of a sibling's topic, or to rows whose ids are hashed. So an entry
    // that published rows during the prune is verified and repaired again.
    for (const entry of (await search?.overtaken(signal)) ?? []) {
      const source = entry.input.connector.open(entry.input.config, services);
      const again = { fraction: 1, partitions: partitions?.get(entry.input.topic), source };
      const { republished } = await verifyEntry(services, entry, again, signal).finally(() => source.close());
      if (republished > 0) await drain(services, entries, signal);
    }
    return { entries: results, targets: (await search?.finish(signal)) ?? [], saved };
  } finally {
    await search?.close();
  }
}

/** Verifies one entry. It also repairs the entry if `partitions`, the topic's partition count, is given. */
async function verifyEntry(
  services: JobServices,
  entry: PublishedEntry,
  { fraction, partitions, source, extras }: { fraction: number; partitions?: number; source: Source; extras?: Extras },
  signal: AbortSignal,
): Promise<EntryResult> {
  const auditor = await services.sinkOf(entry).auditor(entry.target, signal);
  const repairs = partitions === undefined ? undefined : await Repairs.open(services, entry, partitions, signal);
  const expectations = new Expectations(services, entry, auditor, { fraction, partitions });
  const counts = { checked: 0, overwritten: 0, missing: 0, different: 0 };
  const examples: EntryResult['examples'] = [];
  const asked: { batch: Expected[]; findings: Promise<(Finding | undefined)[]> }[] = [];
  const ask = (batch: Expected[]): void => {
    const findings = auditor.compare(batch, signal);
    // The promise is awaited later, and must not cause an unhandled rejection if it fails before then.
    findings.catch(() => undefined);
    asked.push({ batch, findings });
  };
  const collectFindings = async (open: number): Promise<void> => {
    for (const { batch, findings } of asked.splice(0, Math.max(0, asked.length - open))) {
      for (const [index, finding] of (await findings).entries()) {
        if (finding === undefined) continue;
        const { key, record } = batch[index];
        const origin = headerText(headersOf({ bytes: record.headers.view(), valueEnd: 0 }), ORIGIN_HEADER);
        if (++counts[finding.kind] <= EXAMPLES) examples.push({ ...finding, key: excerpt(key.toString()), origin });
        await repairs?.add(record, signal);
      }
    }
  };
  try {
    await expectations.read(extras?.observing(entry, source, auditor) ?? source, signal);
    let [batch, bytes] = [[] as Expected[], 0];
    for await (const expected of expectations.byKey(signal)) {
      counts.checked++;
      counts.overwritten += expected.rows - 1;
      batch.push(expected);
      bytes += expected.contents.reduce((sum, { length }) => sum + length, expected.key.length);
      if (batch.length < BATCH_KEYS && bytes < BATCH_BYTES) continue;
      ask(batch);
      [batch, bytes] = [[], 0];
      await collectFindings(BATCHES_AT_ONCE - 1);
    }
    if (batch.length > 0) ask(batch);
    await collectFindings(0);
    await repairs?.flush(signal);
    return { id: entry.id, ...expectations.counts, ...counts, republished: repairs?.published ?? 0, examples };
  } finally {
    await expectations.close();
  }
}

async function drain(services: JobServices, entries: readonly PublishedEntry[], signal: AbortSignal): Promise<void> {
  const sink = new Sinks(services, entries, { online: true });
  const tasks = new TaskGroup(signal);
  await sink.mark(signal);
  tasks.start((stopped) => sink.run(false, stopped));
  tasks.start(async (stopped) => {
    for (const step of await sink.caughtUp(stopped)) services.log.info(step);
    tasks.stop();
  });
  await tasks.join();
  signal.throwIfAborted();
}
