import { FatalError } from '../api/index.ts';
import { type Cluster, RecordAccumulator, send, Table, type TopicSpec } from '../kafka/index.ts';

export const WORKER_FORMAT = 1;

/** A key is a kind, a space, and the rest. `undefined` removes it. */
export type Change = readonly [key: string, content: object | undefined];

/** A compacted topic of versioned JSON objects. docs/formats.md describes those of a cluster. */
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

  /** Everything that this class gives is as of the last call of this. */
  async refresh(signal: AbortSignal): Promise<void> {
    await this.#table.refresh(signal);
    for (const key of this.#parsed.keys()) if (this.#table.get(key) === undefined) this.#parsed.delete(key);
  }

  /** The same object for as long as the record stays the same. */
  get<T>(key: string): T | undefined {
    const text = this.#table.get(key);
    if (text === undefined) return undefined;
    if (this.#parsed.get(key)?.text !== text) {
      this.#parsed.set(key, { text, content: parseRecord(text, `"${key}" in topic ${this.spec.topic}`) });
    }
    return this.#parsed.get(key)?.content as T;
  }

  /** As `get`, but a record that cannot be read counts as missing. */
  peek<T>(key: string): T | undefined {
    try {
      return this.get(key);
    } catch (error) {
      if (error instanceof FatalError) return undefined;
      throw error;
    }
  }

  /** The rest of each key that starts so. */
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
    // Reported below, like any other record that is not ours.
  }
  if (stored?.version === WORKER_FORMAT) return stored;
  throw new FatalError(
    typeof stored?.version === 'number'
      ? `The record ${place} is in format ${stored.version}, which a later release wrote. Upgrade this worker.`
      : `The record ${place} is not a worker's. Something else writes to that topic: choose another group.id.`,
  );
}
