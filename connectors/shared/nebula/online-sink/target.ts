import { type Changes, type Logger, perSchema } from '../../../../src/api/index.ts';
import { abortable } from '../../../../src/timers/index.ts';
import { Binding } from '../binding.ts';
import { describe, PROPAGATION_MILLISECONDS } from '../catalog.ts';
import type { Graph } from '../graph.ts';
import { type GraphEntry, mapEntry } from '../mapping.ts';
import { Renderer } from './renderer.ts';

/** How long a cached schema is used without a refresh, as long as every row fits it. */
const FRESH_MILLISECONDS = 5000;
/** How long writes wait for a periodic refresh. */
const REFRESH_WAIT_MILLISECONDS = 1000;

/**
 * Caches the schema of an entry's tag or edge, and follows `ALTER` statements on the server.
 *
 * The sink creates one for each entry, and all the entry's writers share it. A writer calls `recentRenderer` before
 * each batch, and `asOf` before it rejects a row. Both call `refresh` when needed, which builds a new `Renderer` if the
 * schema has changed. A failed periodic refresh is ignored. `asOf` retries during an outage, and throws if the entry no
 * longer fits the schema. The `closed` signal cancels their refresh when the sink closes.
 */
export class Target {
  readonly entry: GraphEntry;
  readonly #graph: Graph;
  readonly #log: Logger;
  readonly #closed: AbortSignal;
  readonly #firstSeen = perSchema(() => performance.now());
  #renderer: Renderer | undefined;
  #triedAt = -Infinity;
  #askedAt = -Infinity;
  #changedAt = -Infinity;
  #refreshing: Promise<void> | undefined;
  #periodicRefresh: Promise<void> | undefined;

  constructor(entry: GraphEntry, graph: Graph, log: Logger, closed: AbortSignal) {
    this.entry = entry;
    this.#graph = graph;
    this.#log = log;
    this.#closed = closed;
  }

  /** Whether storaged may still validate rows against an older schema than the one that DESCRIBE returns. */
  get isPropagating(): boolean {
    return performance.now() - this.#changedAt < PROPAGATION_MILLISECONDS;
  }

  /** Loads the schema from the server, without retries. Throws if the entry does not fit the schema. */
  async refresh(signal: AbortSignal): Promise<Renderer> {
    const askedAt = (this.#triedAt = performance.now());
    const mapping = mapEntry(this.entry);
    const description = await describe(this.#graph, { ...this.entry, kind: mapping.kind }, signal);
    if (JSON.stringify(description) !== JSON.stringify(this.#renderer?.binding.description)) {
      const renderer = new Renderer(new Binding(this.entry, mapping, description, this.#log), this.#log);
      if (this.#renderer !== undefined) {
        this.#changedAt = performance.now();
        this.#log.info(`${this.entry.place}: its schema has changed, and the new one is used from here on.`);
      }
      this.#renderer = renderer;
    }
    this.#askedAt = askedAt;
    return this.#renderer as Renderer;
  }

  /**
   * Returns a renderer for the schema as it was at `time` (as `performance.now()`) or later. It retries during an
   * outage.
   */
  async asOf(time: number, signal: AbortSignal): Promise<Renderer> {
    while (this.#renderer === undefined || this.#askedAt < time) {
      await this.#graph.retrier.retry(() => this.#sharedRefresh(), signal);
    }
    return this.#renderer;
  }

  /** Returns a renderer for a recent schema. If the periodic refresh fails or is slow, the cached schema is used. */
  async recentRenderer(changes: readonly Changes[], signal: AbortSignal): Promise<Renderer> {
    if (this.#renderer !== undefined && !this.#refreshing && performance.now() - this.#triedAt > FRESH_MILLISECONDS) {
      this.#periodicRefresh = abortable(this.#sharedRefresh(), AbortSignal.timeout(REFRESH_WAIT_MILLISECONDS)).catch(
        () => undefined,
      );
    }
    await this.#periodicRefresh;
    const renderer = await this.asOf(-Infinity, signal);
    // A property may have been added just before the first row with a new column arrived. Refresh the schema in that
    // case, so that the column's value is not dropped.
    let newest = -Infinity;
    for (const { action, rows } of changes) {
      if (action === 'write' && renderer.leavesOut(rows.schema))
        newest = Math.max(newest, this.#firstSeen(rows.schema));
    }
    return this.asOf(newest, signal);
  }

  #sharedRefresh(): Promise<void> {
    return (this.#refreshing ??= this.refresh(this.#closed)
      .then(() => undefined)
      .finally(() => (this.#refreshing = undefined)));
  }
}
