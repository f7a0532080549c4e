// A key that has gone from a mirror stays in the target if a sibling's source has it. That sibling is the key's heir.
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

/** These sorts hold only keys, and run beside the round's own. */
const SORT_BYTES = 8 * 2 ** 20;
/** Each sorted key starts with one of these, or else with the number of the sibling that has it. */
const [GONE, INHERITED] = [0xffff, 0xfffe];
const NO_HEIR = 0xffff;

/** The siblings that a mirror can read: those whose rows come from a source of ours. */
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

/** Finds the heirs of the keys that have gone. Add those keys, call `find`, and then ask about them in the same order. */
export class NextOwners {
  /** Of the siblings' sources, once they have been read. */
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

  /** To be awaited after each batch of adds. */
  settle(): Promise<void> {
    return this.#keys.settle(this.#round.signal);
  }

  /** Reads every sibling's source, and returns how many of the keys have an heir. */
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

  /** The topic of the next key's heir, if it has one. */
  next(): string | undefined {
    const cursor = this.#cursor;
    if (cursor === undefined || !cursor.next()) return undefined;
    const number = cursor.bytes.readUInt16BE(cursor.valueStart);
    return number === NO_HEIR ? undefined : this.#siblings[number].input.topic;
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
    const maker = new RecordBuilder(services, sibling, 1, false);
    const empty = new Set(state.splits);
    const scratch = new ByteWriter();
    for (const split of state.splits) {
      for await (const batch of source.read(split, { columns: sibling.columns }, signal)) {
        if (batch.rows.length + batch.unreadable.length > 0) empty.delete(split);
        maker.make(batch, split, await maker.encoderFor(batch, split, signal), {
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
    // A key that a sibling gains later is written again once the tombstone has been: see sibling-deletions.ts.
    this.readings.push({ state, empty: [...empty], allowsAdditions: true, list });
  }

  /**
   * A sink may take `7` and `007` for one key, so a sibling with either spelling is an heir. An inherited key is passed
   * on only to a sibling with the same spelling, or two entries could pass it back and forth for ever.
   */
  async #match(): Promise<number> {
    const { signal } = this.#round;
    const cursor = await this.#keys.sorted(signal);
    const answer = Buffer.alloc(2);
    let gone: { spelling: string; isInherited: boolean; heir: number }[] = [];
    let found = 0;
    while (cursor.next()) {
      const owner = cursor.bytes.readUInt16BE(cursor.valueStart);
      const isGone = owner === GONE || owner === INHERITED;
      if (isGone || gone.length > 0) {
        const spelling = cursor.bytes.toString('latin1', cursor.valueStart + 2, cursor.valueEnd);
        if (isGone) gone.push({ spelling, isInherited: owner === INHERITED, heir: NO_HEIR });
        for (const key of isGone ? [] : gone) {
          if (key.spelling === spelling || (key.heir === NO_HEIR && !key.isInherited)) key.heir = owner;
        }
      }
      if (cursor.lastOfKey && gone.length > 0) {
        for (const { heir } of gone) {
          if (heir !== NO_HEIR) found++;
          // The sort is stable, so with empty keys it gives the answers back in this order.
          this.#answers.add(answer, 0, 0, answer, 0, answer.writeUInt16BE(heir));
        }
        gone = [];
        await this.#answers.settle(signal);
      }
      if (cursor.due) await cursor.pause();
    }
    return found;
  }
}
