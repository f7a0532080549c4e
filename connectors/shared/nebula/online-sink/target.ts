import { type Changes, type Logger, perSchema } from '../../../../src/api/index.ts';
import { abortable } from '../../../../src/timers/index.ts';
import { Binding } from '../binding.ts';
import { describe, SPREAD_MILLISECONDS } from '../catalog.ts';
import type { Graph } from '../graph.ts';
import { type GraphEntry, mapEntry } from '../mapping.ts';
import { Renderer } from './renderer.ts';

/** How long a description is used without a look at the server, while every row fits it. */
const FRESH_MILLISECONDS = 5000;
/** How long writes wait for such a look. */
const GLANCE_MILLISECONDS = 1000;

/** An entry's tag or edge as the server has it, followed through `ALTER`. All the entry's writers share one. */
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
  #asking: Promise<void> | undefined;
  #glance: Promise<void> | undefined;

  constructor(entry: GraphEntry, graph: Graph, log: Logger, closed: AbortSignal) {
    this.entry = entry;
    this.#graph = graph;
    this.#log = log;
    this.#closed = closed;
  }

  /** Whether storaged may still hold rows against an older schema than the one that DESCRIBE gives. */
  get spreading(): boolean {
    return performance.now() - this.#changedAt < SPREAD_MILLISECONDS;
  }

  /** Tries once. Throws if the entry does not fit the schema. */
  async look(signal: AbortSignal): Promise<Renderer> {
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

  /** The renderer for the schema as it was at `time` (as `performance.now()`) or later. Waits out an outage. */
  async asOf(time: number, signal: AbortSignal): Promise<Renderer> {
    while (this.#renderer === undefined || this.#askedAt < time) {
      await this.#graph.retrier.retry(() => this.#ask(), signal);
    }
    return this.#renderer;
  }

  /** A recent renderer. A look that fails or takes long is not waited for. */
  async recent(changes: readonly Changes[], signal: AbortSignal): Promise<Renderer> {
    if (this.#renderer !== undefined && !this.#asking && performance.now() - this.#triedAt > FRESH_MILLISECONDS) {
      this.#glance = abortable(this.#ask(), AbortSignal.timeout(GLANCE_MILLISECONDS)).catch(() => undefined);
    }
    await this.#glance;
    const renderer = await this.asOf(-Infinity, signal);
    // A property may have been added for a new column a moment before its first row, and the value must not be dropped.
    let newest = -Infinity;
    for (const { action, rows } of changes) {
      if (action === 'write' && renderer.leavesOut(rows.schema))
        newest = Math.max(newest, this.#firstSeen(rows.schema));
    }
    return this.asOf(newest, signal);
  }

  #ask(): Promise<void> {
    return (this.#asking ??= this.look(this.#closed)
      .then(() => undefined)
      .finally(() => (this.#asking = undefined)));
  }
}
