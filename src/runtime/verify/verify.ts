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

/** How much the target is asked about at once, and how many such questions are open. */
const LOT_KEYS = 1000;
const LOT_BYTES = 1024 * 1024;
const LOTS_AT_ONCE = 3;
const EXAMPLES = 10;

export interface VerifyOptions {
  /** The share of the keys that is checked. */
  readonly fraction: number;
  readonly repair: boolean;
  /** Set to look for the rows that only the target has. */
  readonly extra?: ExtraOptions;
}

export interface EntryResult {
  readonly id: string;
  /** The source's rows, and those of them that no run would write. */
  read: number;
  filtered: number;
  rejected: number;
  /** The rest is of the sample. */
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

/** Compares each entry's source with the target. Only a repair needs Kafka; it ends when the sink has written it. */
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
  const verdicts = new Map<PublishedEntry, EntryResult>();
  const compare: Compare = async (entry, source, extras) => {
    const own = { fraction: options.fraction, partitions: partitions?.get(entry.input.topic), source, extras };
    verdicts.set(entry, await verifyEntry(services, entry, own, signal));
  };
  const compareAlone = async (entry: PublishedEntry): Promise<void> => {
    const source = entry.input.connector.open(entry.input.config, services);
    await compare(entry, source).finally(() => source.close());
  };
  const search = options.extra && new ExtraSearch(services, entries, options.extra);
  try {
    await search?.find(compare, signal);
    for (const entry of entries) if (!verdicts.has(entry)) await compareAlone(entry);
    const saved = await search?.prune(signal);
    const results = entries.map((entry) => verdicts.get(entry) as EntryResult);
    if (saved !== undefined || results.some(({ republished }) => republished > 0))
      await drain(services, entries, signal);
    // Nothing orders a tombstone with the rows of a sibling's topic, or with those whose ids are hashed.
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

/** Repairs if it is given the number of the topic's partitions. */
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
  const asked: { lot: Expected[]; findings: Promise<(Finding | undefined)[]> }[] = [];
  const ask = (lot: Expected[]): void => {
    const findings = auditor.compare(lot, signal);
    // It is awaited in its turn, by when it may have failed.
    findings.catch(() => undefined);
    asked.push({ lot, findings });
  };
  const hearUntil = async (open: number): Promise<void> => {
    for (const { lot, findings } of asked.splice(0, Math.max(0, asked.length - open))) {
      for (const [index, finding] of (await findings).entries()) {
        if (finding === undefined) continue;
        const { key, record } = lot[index];
        const origin = headerText(headersOf({ bytes: record.headers.view(), valueEnd: 0 }), ORIGIN_HEADER);
        if (++counts[finding.kind] <= EXAMPLES) examples.push({ ...finding, key: excerpt(key.toString()), origin });
        await repairs?.add(record, signal);
      }
    }
  };
  try {
    await expectations.read(extras?.observing(entry, source, auditor) ?? source, signal);
    let [lot, bytes] = [[] as Expected[], 0];
    for await (const expected of expectations.byKey(signal)) {
      counts.checked++;
      counts.overwritten += expected.rows - 1;
      lot.push(expected);
      bytes += expected.contents.reduce((sum, { length }) => sum + length, expected.key.length);
      if (lot.length < LOT_KEYS && bytes < LOT_BYTES) continue;
      ask(lot);
      [lot, bytes] = [[], 0];
      await hearUntil(LOTS_AT_ONCE - 1);
    }
    if (lot.length > 0) ask(lot);
    await hearUntil(0);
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
