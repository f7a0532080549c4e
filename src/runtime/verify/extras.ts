import {
  type Auditor,
  BadRecordError,
  type Integrity,
  type Source,
  type SourceBatch,
  type SourceState,
  type Split,
  type TargetScan,
} from '../../api/index.ts';
import { count, excerpt } from '../../text/index.ts';
import { ExternalSort } from '../../spill/index.ts';
import type { JobServices } from '../job-services.ts';
import { type EntryPlan, isPublished, type PublishedEntry } from '../plan.ts';
import { confirm, type Reading } from '../source/completeness.ts';
import { stateOf } from '../source/round.ts';

const EXAMPLES = 10;
/** Tags are sorted one at a time, but each such sort shares memory with the sort of one entry's rows. */
export const SORT_BYTES = 16 * 2 ** 20;
const NOTHING = Buffer.alloc(0);

/** What `verify --extra` found in one tag or edge type. */
export interface ExtraResult extends Partial<Omit<Integrity, 'examples'>> {
  readonly name: string;
  /** The number of rows in the target. `extra` counts those that no entry has. */
  stored: number;
  extra: number;
  pruned: number;
  readonly examples: { key: string; detail: string }[];
  /** The reasons, as clauses, why the entries may lack rows that belong in the target. Any reason prevents pruning. */
  readonly doubts: string[];
}

/**
 * Finds the rows of one tag or edge type that no entry has. The target is scanned before the sources are read, so a row
 * that is added to a source and written in the meantime is never mistaken for an extra row.
 *
 * `ExtraSearch` creates one, calls `scanTarget`, reads each source through `observing`, and calls `conclude`. The keys
 * of the target and of the sources go into one sort, which `each` reads and `close` frees.
 */
export class Extras {
  readonly entries: readonly EntryPlan[];
  readonly scan: TargetScan;
  readonly result: ExtraResult;
  readonly #services: JobServices;
  readonly #isComplete: boolean;
  readonly #sort: ExternalSort;
  readonly #readings: Reading[] = [];
  #keyless = 0;

  /**
   * `entries` are all the job's entries that write the tag or edge type. `isComplete` means that the user has confirmed
   * that they select all its rows.
   */
  constructor(services: JobServices, entries: readonly EntryPlan[], scan: TargetScan, isComplete: boolean) {
    this.#services = services;
    this.entries = entries;
    this.scan = scan;
    this.#isComplete = isComplete;
    this.#sort = new ExternalSort({ folder: services.spillFolder, memoryBytes: SORT_BYTES });
    this.result = { name: entries[0].target.name, stored: 0, extra: 0, pruned: 0, examples: [], doubts: [] };
  }

  /** The reasons why a source could be in the middle of a write without showing any sign of it. */
  get unseen(): string[] {
    return this.#readings.flatMap(({ state }) => state.unseen ?? []);
  }

  async scanTarget(signal: AbortSignal): Promise<void> {
    for await (const rows of this.scan.batches(signal)) {
      for (let row = 0; row < rows.length; row++)
        addTo(this.#sort, this.scan.keyOf(rows, row), this.scan.digestOf(rows, row));
      this.result.stored += rows.length;
      await this.#sort.settle(signal);
    }
  }

  /** Wraps a source so that its keys are recorded as they are read. The source must stay open until `conclude` ends. */
  observing(entry: PublishedEntry, source: Source, auditor: Auditor): Pick<Source, 'splits' | 'read'> {
    const empty: Split[] = [];
    const note = (batch: SourceBatch, signal: AbortSignal): Promise<void> => this.#note(entry, batch, auditor, signal);
    return {
      splits: async (signal) => {
        const list = (): Promise<SourceState> => stateOf(source, { follow: false, withInputs: true }, signal);
        const state = await list();
        this.#readings.push({ state, empty, list, allowsAdditions: true });
        return [...state.splits];
      },
      async *read(split, request, signal) {
        let rows = 0;
        for await (const batch of source.read(split, request, signal)) {
          rows += batch.rows.length + batch.unreadable.length;
          await note(batch, signal);
          yield batch;
        }
        if (rows === 0) empty.push({ ...split, ifEmpty: split.ifEmpty ?? split.ifEmptied });
      },
    };
  }

  /** Counts the extra rows, and works out whether the sources can be trusted to be complete. */
  async conclude(signal: AbortSignal): Promise<void> {
    const { result } = this;
    await this.each((key) => {
      if (result.extra++ < EXAMPLES) result.examples.push({ key: excerpt(key.toString()), detail: 'no entry has it' });
    }, signal);
    const note = (message: string): void => this.#services.log.info(`${result.name}: ${message}`);
    const { change, signs, states } = await confirm({ note, signal }, this.#readings, result.extra > 0);
    const doubts = [
      ...this.entries.flatMap((entry) =>
        isPublished(entry) ? [] : `${entry.id} writes it from another producer's topic`,
      ),
      ...states.flatMap(({ partial }) => partial ?? []),
      ...(this.#keyless > 0
        ? [`${count(this.#keyless, 'row')} of the sources could not be read or had no valid id`]
        : []),
      ...(this.#isComplete
        ? []
        : selections(this.entries, states).map((own) => `${own}. If that is all of it, add --complete`)),
      ...(result.extra > 0 ? [change, signs.at(0)?.why] : []),
    ];
    result.doubts.push(...new Set(doubts.filter((own) => own !== undefined)));
  }

  /** Calls `visit` with the key and the digest of each extra row, in key order. */
  async each(visit: (key: Buffer, digest: Buffer) => unknown, signal: AbortSignal): Promise<void> {
    const cursor = await this.#sort.sorted(signal);
    while (cursor.next()) {
      // The target's row sorts before the sources' rows with the same key, and only the target's row has a digest.
      if (cursor.lastOfKey && cursor.valueEnd > cursor.valueStart) {
        await visit(
          cursor.bytes.subarray(cursor.keyStart, cursor.keyEnd),
          cursor.bytes.subarray(cursor.valueStart, cursor.valueEnd),
        );
      }
      if (cursor.due) await cursor.pause();
    }
  }

  close(): Promise<void> {
    return this.#sort.close();
  }

  /** Records a batch's keys, including those of rows with invalid values and of rows on which the filter fails. */
  #note(
    entry: PublishedEntry,
    { rows, unreadable }: SourceBatch,
    auditor: Auditor,
    signal: AbortSignal,
  ): Promise<void> {
    const passes = rows.length > 0 ? entry.filter?.passes(rows.schema) : undefined;
    this.#keyless += unreadable.length;
    for (let row = 0; row < rows.length; row++) {
      if (passes?.(rows, row) === false) continue;
      const expectation = auditor.expect(rows, row, 'delete');
      if (expectation instanceof BadRecordError) this.#keyless++;
      else addTo(this.#sort, this.scan.wholeKey(expectation.key, entry.mapping.key.length), NOTHING);
    }
    return this.#sort.settle(signal);
  }
}

export function addTo(sort: ExternalSort, key: Uint8Array, value: Uint8Array): void {
  sort.add(key, 0, key.length, value, 0, value.length);
}

/** Describes how the entries select only some of their sources' rows. Other rows may then rightly be in the target. */
function selections(entries: readonly EntryPlan[], states: readonly SourceState[]): string[] {
  const creators = entries.filter(({ effect }) => effect.creates);
  const [only] = creators;
  return [
    ...(creators.length === 1 && only.hasFilter
      ? [`${only.id} has a filter, and no other entry takes the other rows`]
      : []),
    ...creators
      .filter(isPublished)
      .flatMap(({ id, input }) =>
        input.rounds.mode === 'incremental'
          ? `${id} is incremental, so its source may no longer hold the older rows`
          : [],
      ),
    ...states.flatMap(({ subset }) => subset ?? []),
  ];
}
