import type { KafkaRecord } from '../../kafka/index.ts';
import type { Earlier } from '../record-reader.ts';

/** How many earlier records are searched to interpret a tombstone. */
export const LOOK_BACK = 100;

/** Gives access to the records that precede each record of one batch in its partition. */
export class History {
  readonly #records: readonly KafkaRecord[];
  readonly #earlier: Earlier | undefined;
  #fetched: readonly KafkaRecord[] | undefined;

  constructor(records: readonly KafkaRecord[], earlier: Earlier | undefined) {
    this.#records = records;
    this.#earlier = earlier;
  }

  /** The nearest record before `index` that has the same key. */
  async sameKey(index: number): Promise<KafkaRecord | undefined> {
    const record = this.#records[index];
    if (index > 0 && haveSameKey(this.#records[index - 1], record)) return this.#records[index - 1];
    return (await this.before(index)).findLast((other) => haveSameKey(other, record));
  }

  async before(index: number): Promise<readonly KafkaRecord[]> {
    if (index >= LOOK_BACK) return this.#records.slice(index - LOOK_BACK, index);
    this.#fetched ??= (await this.#earlier?.()) ?? [];
    return [...this.#fetched, ...this.#records.slice(0, index)].slice(-LOOK_BACK);
  }
}

function haveSameKey(a: KafkaRecord, b: KafkaRecord): boolean {
  const length = a.keyEnd - a.keyStart;
  if (a.keyStart < 0 || b.keyStart < 0) return a.keyStart < 0 && b.keyStart < 0;
  if (length !== b.keyEnd - b.keyStart) return false;
  // Compare from the end, because keys that have a schema start with the same bytes.
  for (let i = length - 1; i >= 0; i--) if (a.bytes[a.keyStart + i] !== b.bytes[b.keyStart + i]) return false;
  return true;
}
