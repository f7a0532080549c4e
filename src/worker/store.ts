import { FatalError } from '../api/index.ts';
import { type Cluster, RecordAccumulator, send, Table, type TopicSpec } from '../kafka/index.ts';

export const WORKER_FORMAT = 1;

/** A key consists of the record's kind, a space, and the rest. A content of `undefined` removes the key. */
export type Change = readonly [key: string, content: object | undefined];

/**
 * A compacted topic of versioned JSON objects, with a copy in memory. docs/formats.md describes the records.
 *
 * The `Worker` creates one for its configs and one for its statuses. `refresh` reads the topic into the copy, and all
 * reads use that copy. `write` only sends to Kafka, so a change is visible after the next `refresh`. `get` throws a
 * `FatalError` for a record that this release cannot read. The store has nothing of its own to close.
 */
export class Store {
  readonly #cluster: Cluster;
  readonly #table: Table;
  #parsed = new Map<string, { text: string; content: unknown }>();

  constructor(cluster: Cluster, topic: string) {
    this.#cluster = cluster;
    this.#table = new Table(cluster, topic);
  }

  get spec(): TopicSpec {
    return this.#table.spec;
  }

  /** Reads the new records of the topic. All reads return the state as of the last call of this method. */
  async refresh(signal: AbortSignal): Promise<void> {
    await this.#table.refresh(signal);
    for (const key of this.#parsed.keys()) if (this.#table.get(key) === undefined) this.#parsed.delete(key);
  }

  /** Returns the same object on every call until the record changes. */
  get<T>(key: string): T | undefined {
    const text = this.#table.get(key);
    if (text === undefined) return undefined;
    if (this.#parsed.get(key)?.text !== text) {
      this.#parsed.set(key, { text, content: parseRecord(text, `"${key}" in topic ${this.spec.topic}`) });
    }
    return this.#parsed.get(key)?.content as T;
  }

  /** Like `get`, but treats a record that cannot be read as missing. */
  peek<T>(key: string): T | undefined {
    try {
      return this.get(key);
    } catch (error) {
      if (error instanceof FatalError) return undefined;
      throw error;
    }
  }

  /** The keys that start with `prefix`, with the prefix removed. */
  keysAfter(prefix: string): string[] {
    return [...this.#table.entries()].flatMap(([key]) => (key.startsWith(prefix) ? [key.slice(prefix.length)] : []));
  }

  /** Stores the changes, without reading them back. */
  async write(changes: readonly Change[], signal: AbortSignal): Promise<void> {
    const accumulator = new RecordAccumulator();
    for (const [key, content] of changes) {
      accumulator.add(this.#table.place, {
        key,
        value: content ? JSON.stringify({ version: WORKER_FORMAT, ...content }) : null,
      });
    }
    await send(this.#cluster, accumulator, signal);
  }
}

export function parseRecord(text: string, place: string): unknown {
  let stored: { version?: unknown } | null = null;
  try {
    stored = JSON.parse(text) as { version?: unknown } | null;
  } catch {
    // Invalid JSON is reported below, like any other record that a worker did not write.
  }
  if (stored?.version === WORKER_FORMAT) return stored;
  throw new FatalError(
    typeof stored?.version === 'number'
      ? `The record ${place} is in format ${stored.version}, which a later release wrote. Upgrade this worker.`
      : `The record ${place} is not a worker's. Something else writes to that topic: choose another group.id.`,
  );
}
