import type { Backup, Source } from '../../api/index.ts';
import { count, listed } from '../../text/index.ts';
import type { JobServices } from '../job-services.ts';
import { type EntryPlan, isPublished, isSubscribed, type PublishedEntry } from '../plan.ts';
import { Extras, type ExtraResult } from './extras.ts';
import { Prune } from './prune.ts';

export interface ExtraOptions {
  /** Whether the user has confirmed that filters, dates and incremental sources select every row of the target. */
  readonly isComplete: boolean;
  /** Set this to prune. It is called before the first row is removed, and only if there is a row to remove. */
  readonly backup?: () => Promise<Backup>;
}

/** Compares one entry with the target, and lets `extras` see its rows. */
export type Compare = (entry: PublishedEntry, source: Source, extras?: Extras) => Promise<void>;

/**
 * The steps of `verify --extra` and `--prune`, for all the tags and edge types of a job.
 *
 * `verifyJob` creates one and calls `find`, `prune`, `overtaken` and `finish`, in that order. It always calls `close`.
 * Nothing is deleted before `prune`, which first completes the backup, so an earlier failure removes no rows.
 */
export class ExtraSearch {
  readonly #services: JobServices;
  readonly #options: ExtraOptions;
  /** The entries of each tag and edge type. */
  readonly #groups: EntryPlan[][];
  readonly #searched: Extras[] = [];
  readonly #prunes = new Map<Extras, Prune>();
  #backup: Backup | undefined;

  constructor(services: JobServices, published: readonly PublishedEntry[], options: ExtraOptions) {
    const entries = [...published, ...services.plan.entries.filter(isSubscribed)];
    const nameOf = ({ sink, target }: EntryPlan): string => JSON.stringify([sink.name, target.section, target.name]);
    this.#groups = [...new Set(entries.map(nameOf))].map((name) => entries.filter((entry) => nameOf(entry) === name));
    this.#services = services;
    this.#options = options;
  }

  /** Finds the extra rows. For a prune, it also saves them. */
  async find(compare: Compare, signal: AbortSignal): Promise<void> {
    const services = this.#services;
    const skipped: string[] = [];
    const searches: Extras[] = [];
    for (const group of this.#groups) {
      // An entry that only deletes has no rows, and one that only updates does not say which rows there should be.
      const entries = group.filter(({ effect }) => effect.creates || !effect.deletes);
      const first = entries.find((entry) => isPublished(entry) && entry.effect.creates);
      const scan = first && (await services.sinkOf(first).scan?.(first.target, signal));
      if (scan === undefined) skipped.push(group[0].target.name);
      else searches.push(new Extras(services, entries, scan, this.#options.isComplete));
    }
    if (skipped.length > 0) {
      const cause = 'they are not in the graph, or no entry inserts them from files or tables';
      services.log.warn(`Not searched for extra rows, since ${cause}: ${listed(skipped)}.`);
    }
    for (const extras of this.#options.backup ? searches : []) {
      const prune = new Prune(services, extras);
      this.#prunes.set(extras, prune);
      await prune.begin(signal);
    }
    for (const extras of searches) await this.#search(extras, compare, signal).finally(() => extras.close());
  }

  /** Publishes the tombstones once the saved rows are on disk. Returns the job that loads the saved rows again. */
  async prune(signal: AbortSignal): Promise<string | undefined> {
    const saved = await this.#backup?.finish();
    if (saved !== undefined)
      this.#services.log.info(`The rows that will be removed are saved. ${saved} loads them again.`);
    for (const prune of this.#prunes.values()) await prune.publish(signal);
    return saved;
  }

  /** The entries that have published rows while rows of their tag or edge type were being pruned. */
  async overtaken(signal: AbortSignal): Promise<PublishedEntry[]> {
    const entries: PublishedEntry[] = [];
    for (const [extras, prune] of this.#prunes) {
      if (await prune.wasOvertaken(signal)) entries.push(...extras.entries.filter(isPublished));
    }
    return entries;
  }

  /** Checks the edges, as they are after any repair. */
  async finish(signal: AbortSignal): Promise<ExtraResult[]> {
    const results: ExtraResult[] = [];
    for (const { scan, result } of this.#searched) {
      const integrity = await scan.integrity?.(this.#services.spillFolder, signal);
      results.push({ ...result, ...integrity, examples: [...result.examples, ...(integrity?.examples ?? [])] });
    }
    return results;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#prunes.values()].map((prune) => prune.close()));
  }

  async #search(extras: Extras, compare: Compare, signal: AbortSignal): Promise<void> {
    const services = this.#services;
    const { result } = extras;
    const sources: Source[] = [];
    this.#searched.push(extras);
    try {
      await extras.scanTarget(signal);
      for (const entry of extras.entries.filter(isPublished)) {
        sources.push(entry.input.connector.open(entry.input.config, services));
        await compare(entry, sources[sources.length - 1], extras);
      }
      await extras.conclude(signal);
    } finally {
      await Promise.all(sources.map((source) => source.close()));
    }
    for (const reason of result.doubts)
      services.log.warn(`${result.name}: cannot know all the rows that belong there, because ${reason}.`);
    const prune = this.#prunes.get(extras);
    if (prune === undefined) return;
    const obstacle = result.extra > 0 ? prune.obstacle() : undefined;
    if (result.extra > 0 && obstacle === undefined) {
      for (const cause of extras.unseen)
        services.log.warn(`${result.name}: cannot be sure that the source is complete: ${cause}.`);
      return prune.save((this.#backup ??= await (this.#options.backup as () => Promise<Backup>)()), signal);
    }
    if (obstacle !== undefined)
      services.log.warn(`${result.name}: ${count(result.extra, 'extra row')} will not be pruned, because ${obstacle}.`);
    this.#prunes.delete(extras);
    await prune.close();
  }
}
