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
/** The rows of several tags are sorted one tag at a time, each beside the sort of one entry's rows. */
export const SORT_BYTES = 16 * 2 ** 20;
const NOTHING = Buffer.alloc(0);

/** What `verify --extra` found in one tag or edge type. */
export interface ExtraResult extends Partial<Omit<Integrity, 'examples'>> {
  readonly name: string;
  /** The rows that the target has, and those of them that no entry has. */
  stored: number;
  extra: number;
  pruned: number;
  readonly examples: { key: string; detail: string }[];
  /** Clauses that say why the entries may not have every row that belongs there. With any, nothing is pruned. */
  readonly doubts: string[];
}

/**
 * Finds the rows of one tag or edge type that no entry has. The target is scanned first, and the sources are read after
 * that, so a row that is added to a source and written meanwhile is never taken for an extra one. Both go into one sort.
 */
export class Extras {
  readonly entries: readonly EntryPlan[];
  readonly scan: TargetScan;
  readonly verdict: ExtraResult;
  readonly #services: JobServices;
  readonly #isComplete: boolean;
  readonly #sort: ExternalSort;
  readonly #readings: Reading[] = [];
  #keyless = 0;

  /** `entries` are all of the job's that write it. With `isComplete`, the user has said that they select all its rows. */
  constructor(services: JobServices, entries: readonly EntryPlan[], scan: TargetScan, isComplete: boolean) {
    this.#services = services;
    this.entries = entries;
    this.scan = scan;
    this.#isComplete = isComplete;
    this.#sort = new ExternalSort({ folder: services.spillFolder, memoryBytes: SORT_BYTES });
    this.verdict = { name: entries[0].target.name, stored: 0, extra: 0, pruned: 0, examples: [], doubts: [] };
  }

  /** The ways in which the sources could be in the middle of a write with no sign of it. */
  get unseen(): string[] {
    return this.#readings.flatMap(({ state }) => state.unseen ?? []);
  }

  async scanTarget(signal: AbortSignal): Promise<void> {
    for await (const rows of this.scan.batches(signal)) {
      for (let row = 0; row < rows.length; row++)
        addTo(this.#sort, this.scan.keyOf(rows, row), this.scan.digestOf(rows, row));
      this.verdict.stored += rows.length;
      await this.#sort.settle(signal);
    }
  }

  /** The same source, whose keys are noted as they are read. It stays open until `conclude`. */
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
    const { verdict } = this;
    await this.each((key) => {
      if (verdict.extra++ < EXAMPLES)
        verdict.examples.push({ key: excerpt(key.toString()), detail: 'no entry has it' });
    }, signal);
    const note = (message: string): void => this.#services.log.info(`${verdict.name}: ${message}`);
    const { change, signs, states } = await confirm({ note, signal }, this.#readings, verdict.extra > 0);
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
      ...(verdict.extra > 0 ? [change, signs.at(0)?.why] : []),
    ];
    verdict.doubts.push(...new Set(doubts.filter((own) => own !== undefined)));
  }

  /** Shows `visit` the key and the digest of each extra row, in the order of the keys. */
  async each(visit: (key: Buffer, digest: Buffer) => unknown, signal: AbortSignal): Promise<void> {
    const cursor = await this.#sort.sorted(signal);
    while (cursor.next()) {
      // A stored row comes before the sources' rows of its key, which have no digest.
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

  /** A row whose values would be rejected still has its key, and so does one that the filter cannot judge. */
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

/** The ways in which the entries choose only some of their sources' rows, so that others may be in the target by right. */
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
