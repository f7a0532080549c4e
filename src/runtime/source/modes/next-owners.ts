// A key that has disappeared from a mirror's source stays in the target if a sibling's source has it. That sibling is
// the key's next owner. A sibling is another entry that creates rows of the same tag or edge.
import { RetriableError, type Source, SourceChangedError, type SourceState } from '../../../api/index.ts';
import { ByteWriter } from '../../../bytes/index.ts';
import { canonicalKey, withParts } from '../../../converters/record-key.ts';
import { ExternalSort, type SortedCursor } from '../../../spill/index.ts';
import type { JobServices } from '../../job-services.ts';
import { keepTopics } from '../../state/job-topics.ts';
import { isPublished, type PublishedEntry } from '../../plan.ts';
import type { Reading } from '../completeness.ts';
import { RecordBuilder } from '../record-builder.ts';
import { type Round, stateOf } from '../round.ts';

/** The memory limit is small, because these sorts hold only keys and run at the same time as the round's main sort. */
const SORT_BYTES = 8 * 2 ** 20;
/**
 * Each value in the sort of keys starts with one of these markers, or with the index of the sibling that has the key.
 */
const [GONE, INHERITED] = [0xffff, 0xfffe];
const NO_OWNER = 0xffff;

/** The siblings that a mirror can read: those whose rows come from one of our source connectors. */
export function readableSiblings(entry: PublishedEntry): PublishedEntry[] {
  return (entry.siblings ?? []).filter(isPublished);
}

export async function siblingStates(
  services: JobServices,
  entry: PublishedEntry,
  signal: AbortSignal,
): Promise<SourceState[]> {
  const states: SourceState[] = [];
  for (const { input } of readableSiblings(entry)) {
    const source = input.connector.open(input.config, services);
    states.push(await stateOf(source, { follow: true, withInputs: true }, signal).finally(() => source.close()));
  }
  return states;
}

/**
 * Finds the next owners of the keys that have disappeared from a mirror's source.
 *
 * Each mirror attempt with readable siblings creates one. Call `addGone` for each key, then `find`, and then `next`
 * once for each key, in the same order. Always call `close`, which closes the sorts and the siblings' sources. If a
 * sibling's source changes while it is read, `find` throws a retriable error.
 */
export class NextOwners {
  /** One reading for each sibling's source that has been read. */
  readonly readings: Reading[] = [];
  readonly #round: Round;
  readonly #keys: ExternalSort;
  readonly #answers: ExternalSort;
  readonly #sources: Source[] = [];
  readonly #scratch = new ByteWriter();
  readonly #value = new ByteWriter();
  #siblings: PublishedEntry[] = [];
  #cursor: SortedCursor | undefined;

  constructor(round: Round) {
    this.#round = round;
    this.#keys = new ExternalSort({ folder: round.services.spillFolder, memoryBytes: SORT_BYTES });
    this.#answers = new ExternalSort({ folder: round.services.spillFolder, memoryBytes: SORT_BYTES });
  }

  addGone(key: ByteWriter, isInherited: boolean): void {
    this.#add(key, isInherited ? INHERITED : GONE);
  }

  /** Await this after each batch of added keys. */
  settle(): Promise<void> {
    return this.#keys.settle(this.#round.signal);
  }

  /** Reads every sibling's source, and returns how many of the keys have a next owner. */
  async find(): Promise<number> {
    const { entry, services, signal } = this.#round;
    this.#siblings = await keepTopics(services, signal, readableSiblings(entry));
    for (const [number, sibling] of this.#siblings.entries()) {
      await this.#read(sibling, number).catch((error: unknown) => {
        throw error instanceof SourceChangedError ? new RetriableError(error.message) : error;
      });
    }
    const found = await this.#match();
    this.#cursor = await this.#answers.sorted(signal);
    return found;
  }

  /** Moves to the next key, and returns the topic of its next owner, if it has one. */
  next(): string | undefined {
    const cursor = this.#cursor;
    if (cursor === undefined || !cursor.next()) return undefined;
    const number = cursor.bytes.readUInt16BE(cursor.valueStart);
    return number === NO_OWNER ? undefined : this.#siblings[number].input.topic;
  }

  async close(): Promise<void> {
    await Promise.all([this.#keys, this.#answers, ...this.#sources].map((own) => own.close()));
  }

  #add(key: ByteWriter, owner: number): void {
    const value = this.#value;
    value.length = 0;
    value.length = value.reserve(2).writeUInt16BE(owner);
    value.bytes(key.buffer, 0, key.length);
    this.#keys.addWritten(canonicalKey(key, this.#scratch), value);
  }

  async #read(sibling: PublishedEntry, number: number): Promise<void> {
    const { entry, services, signal, follow } = this.#round;
    const source = sibling.input.connector.open(sibling.input.config, services);
    this.#sources.push(source);
    const list = (): Promise<SourceState> => stateOf(source, { follow, withInputs: true }, signal);
    const state = await list();
    const recordBuilder = new RecordBuilder(services, sibling, 1, false);
    const empty = new Set(state.splits);
    const scratch = new ByteWriter();
    for (const split of state.splits) {
      for await (const batch of source.read(split, { columns: sibling.columns }, signal)) {
        if (batch.rows.length + batch.unreadable.length > 0) empty.delete(split);
        recordBuilder.make(batch, split, await recordBuilder.encoderFor(batch, split, signal), {
          record: ({ key }) => {
            const own = withParts(key, sibling.mapping.key.length, entry.mapping.key.length, scratch);
            if (own !== undefined) this.#add(own, number);
          },
          filtered: () => undefined,
          rejected: () => undefined,
        });
        await this.settle();
      }
    }
    // A key that a sibling gains later is written again after the tombstone is written: see sibling-deletions.ts.
    this.readings.push({ state, empty: [...empty], allowsAdditions: true, list });
  }

  /**
   * A sink may treat `7` and `007` as the same key, so a sibling that has either variant can be the next owner. An
   * inherited key is passed on only to a sibling with exactly the same variant. Otherwise two entries could pass it
   * back and forth forever.
   */
  async #match(): Promise<number> {
    const { signal } = this.#round;
    const cursor = await this.#keys.sorted(signal);
    const answer = Buffer.alloc(2);
    let gone: { variant: string; isInherited: boolean; nextOwner: number }[] = [];
    let found = 0;
    while (cursor.next()) {
      const owner = cursor.bytes.readUInt16BE(cursor.valueStart);
      const isGone = owner === GONE || owner === INHERITED;
      if (isGone || gone.length > 0) {
        const variant = cursor.bytes.toString('latin1', cursor.valueStart + 2, cursor.valueEnd);
        if (isGone) gone.push({ variant, isInherited: owner === INHERITED, nextOwner: NO_OWNER });
        for (const key of isGone ? [] : gone) {
          if (key.variant === variant || (key.nextOwner === NO_OWNER && !key.isInherited)) key.nextOwner = owner;
        }
      }
      if (cursor.lastOfKey && gone.length > 0) {
        for (const { nextOwner } of gone) {
          if (nextOwner !== NO_OWNER) found++;
          // The sort is stable, so with empty sort keys it returns the answers in the order in which they were added.
          this.#answers.add(answer, 0, 0, answer, 0, answer.writeUInt16BE(nextOwner));
        }
        gone = [];
        await this.#answers.settle(signal);
      }
      if (cursor.due) await cursor.pause();
    }
    return found;
  }
}
