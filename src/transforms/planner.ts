import {
  type Column,
  JobError,
  missingColumn,
  perSchema,
  Problems,
  RowBatch,
  RowBatchBuilder,
  type Schema,
} from '../api/index.ts';
import { withPaths } from './members.ts';
import type { SeenFields } from './seen-fields.ts';
import {
  type At,
  distinct,
  isSame,
  nullSlot,
  type RecordFacts,
  type Slot,
  slotNamed,
  slotsOf,
  TransformError,
} from './slots.ts';
import type { Demand, FieldStep } from './step.ts';

const MAX_FIELDS = 4096;
/** How many shapes (sets of nested fields) are cached for one schema, and the maximum length of a shape's cache key. */
const MAX_SHAPES = 256;
const MAX_SHAPE_LENGTH = 64 * 1024;

/** Returns the fields that are needed before each step. The last item is `wanted`. */
export function demandsOf(steps: readonly FieldStep[], wanted: Demand): Demand[] {
  const demands = [wanted];
  for (const step of steps.toReversed()) {
    const [after] = demands;
    const origins = (names: readonly string[]): string[] =>
      names.map((name) => step.origin?.(name) ?? name).filter((name) => typeof name === 'string');
    const names = distinct([...origins(after.names), ...(step.reads ?? [])]);
    demands.unshift(step.demand?.(after) ?? { names, guesses: origins(after.guesses), all: after.all });
  }
  return demands;
}

/** How the rows of one shape are transformed. */
class Layout {
  readonly schema: Schema;
  readonly slots: readonly Slot[];
  /** The incoming columns that the layout uses. */
  readonly sources: readonly number[];

  constructor(slots: readonly Slot[]) {
    this.sources = [...new Set(slots.map(({ from }) => from))].filter((column) => column >= 0);
    this.slots = slots;
    this.schema = slots.map(({ name, type }): Column => ({ name, type }));
  }

  /** Returns the transformed batch as a view of the same bytes, or `undefined` if some cell has to be computed. */
  view(rows: RowBatch): RowBatch | undefined {
    if (this.slots.some(({ make }) => make !== undefined)) return undefined;
    const spans = new Int32Array(rows.length * this.slots.length * 2);
    for (let row = 0, at = 0; row < rows.length; row++) {
      for (const { from } of this.slots) {
        spans[at++] = rows.start(row, from);
        spans[at++] = rows.end(row, from);
      }
    }
    return new RowBatch(this.schema, rows.length, rows.bytes, spans);
  }

  /** Adds a row's cells to `out`. If a cell cannot be computed, `instead` returns a replacement or throws. */
  fill(at: At, out: RowBatchBuilder, instead: (slot: Slot, error: TransformError) => string | null): void {
    const { rows, row } = at;
    for (const slot of this.slots) {
      if (slot.make === undefined) {
        const start = rows.start(row, slot.from);
        if (start < 0) out.addSpan(-1, -1);
        else out.addBytes(rows.bytes, start, rows.end(row, slot.from));
        continue;
      }
      try {
        out.add(slot.make(at));
      } catch (error) {
        if (!(error instanceof TransformError)) throw error;
        out.add(instead(slot, error));
      }
    }
  }
}

export interface Transformed {
  readonly rows: RowBatch;
  /** The error of each row that failed, by row index. */
  readonly failures: ReadonlyMap<number, TransformError>;
}

export interface TransformPlannerOptions {
  /** Each step, with the topic that it sees. */
  readonly steps: readonly (readonly [FieldStep, string])[];
  readonly wanted: Demand;
  readonly seenFields?: SeenFields;
  /** A key keeps a NULL in place of each dropped column, so that it is not mistaken for a shorter primary key. */
  readonly isKey?: boolean;
}

/**
 * The plan after the first `done` steps. If it has a `layout`, it is complete. Otherwise the fields of the next step
 * depend on the row.
 */
interface Stage {
  readonly slots: readonly Slot[];
  readonly done: number;
  readonly missing: readonly string[];
  readonly probes: readonly Slot[];
  readonly next: Map<string, Stage>;
  readonly layout?: Layout;
}

/**
 * Plans, once for each schema, how a list of steps transforms rows.
 *
 * A `Chain` creates one planner for the values and one for the keys of each path. Callers use `transform` for a whole
 * batch, or `layoutFor` for each row when the fields may differ between rows. Plans are built on first use and cached,
 * and nothing needs closing. A `TransformError` concerns one row, and a `JobError` concerns all rows of a schema.
 */
export class TransformPlanner {
  readonly #options: TransformPlannerOptions;
  readonly #demands: readonly Demand[];
  readonly #first: (schema: Schema) => Stage;

  constructor(options: TransformPlannerOptions) {
    this.#options = options;
    this.#demands = demandsOf(
      options.steps.map(([step]) => step),
      options.wanted,
    );
    this.#first = perSchema((schema) =>
      this.#advance({ slots: slotsOf(schema), done: 0, missing: [], probes: [] }, schema),
    );
  }

  /** The fields that the steps need in the incoming rows. */
  get demand(): Demand {
    return this.#demands[0];
  }

  /** Throws a `TransformError`, or a `JobError` if the steps do not fit the schema. */
  layoutFor(at: At): Layout {
    let stage = this.#first(at.rows.schema);
    while (stage.layout === undefined) {
      const found = this.#options.steps[stage.done][0].discover?.(stage.slots, at, !!this.#options.isKey) ?? [];
      const shape = JSON.stringify(found);
      const next = stage.next.get(shape) ?? this.#advance(stage, at.rows.schema, found);
      if (stage.next.size >= MAX_SHAPES && !stage.next.has(shape)) stage.next.clear();
      if (shape.length <= MAX_SHAPE_LENGTH) stage.next.set(shape, next);
      stage = next;
    }
    this.#options.seenFields?.note(stage.probes, at);
    return stage.layout;
  }

  /**
   * Transforms a whole batch. The fields of the steps must not depend on the row. A row that fails keeps its position,
   * and its failed cell holds the value that the error shows. Throws a `JobError` if the steps do not fit the schema.
   */
  transform(rows: RowBatch, recordOf?: (row: number) => RecordFacts): Transformed {
    const { layout, probes } = this.#first(rows.schema) as Required<Stage>;
    const failures = new Map<number, TransformError>();
    const view = layout.view(rows);
    if (view !== undefined) return { rows: view, failures };
    const builder = new RowBatchBuilder(layout.schema, rows.length * layout.schema.length * 8);
    const instead = (_: Slot, error: TransformError): string | null => {
      if (!failures.has(builder.length)) failures.set(builder.length, error);
      return error.value ?? null;
    };
    for (let row = 0; row < rows.length; row++) {
      const at = { rows, row, record: recordOf?.(row) };
      this.#options.seenFields?.note(probes, at);
      layout.fill(at, builder, instead);
      builder.endRow();
    }
    return { rows: builder.build(), failures };
  }

  /** Throws a `JobError` for each field that is needed, is not `optional`, and that no row of the schema can have. */
  requireColumns(schema: Schema, place: string, optional: readonly string[]): void {
    const names = schema.map(({ name }) => name);
    const missing = this.#first(schema).missing.filter((name) => !optional.some((own) => isSame(own, name)));
    if (missing.length > 0) throw new Problems(missing.map((name) => missingColumn(names, name, place)));
  }

  /** Returns the name that a field had before it was renamed, which is the name that a user may have misspelled. */
  #firstName(name: string, done: number): string {
    for (const [step] of this.#options.steps.slice(0, done).reverse()) {
      const origin = step.origin?.(name) ?? name;
      if ('discover' in step || typeof origin !== 'string') break;
      name = origin;
    }
    return name;
  }

  #advance(from: Omit<Stage, 'next'>, schema: Schema, found?: readonly string[]): Stage {
    const { steps, wanted, isKey = false } = this.#options;
    let { slots, done } = from;
    const [missing, probes] = [[...from.missing], [...from.probes]];
    const gather = (names: readonly string[], { names: paths, all }: Demand): Slot[] => {
      const own = withPaths(slots, paths);
      for (const name of names) {
        const slot = slotNamed(own, name);
        const first = this.#firstName(name, done);
        probes.push({ ...(slot ?? nullSlot(name)), name: first });
        if (slot === undefined) missing.push(first);
        // If the fields are named, a field that a record lacks is NULL. Otherwise the field is left out.
        if (slot === undefined && !all && !wanted.all) own.push(nullSlot(name));
      }
      return own;
    };
    for (; done < steps.length; done++, found = undefined) {
      const [step, topic] = steps[done];
      const after = this.#demands[done + 1];
      if (found === undefined) slots = gather(step.reads ?? [], this.#demands[done]);
      if (found === undefined && after.all && step.discover) return { slots, done, missing, probes, next: new Map() };
      slots = step.apply(slots, { wanted: after, topic, found: found ?? [], isKey });
      if (slots.length > MAX_FIELDS && found !== undefined)
        throw new TransformError('too large', 'it has more than 4,096 nested fields. Name the wanted ones in fields.');
    }
    const all = gather(wanted.names, wanted);
    const kept = wanted.all ? all : wanted.names.map((name) => ({ ...(slotNamed(all, name) as Slot), name }));
    const dropped = isKey ? [...schema.keys()].filter((column) => !kept.some((slot) => slot.from === column)) : [];
    const layout = new Layout([...kept, ...dropped.map((column) => nullSlot(`\0${column}`))]);
    return { slots, done, missing, probes, next: new Map(), layout };
  }
}

/** In a sink, a schema that does not fit the transforms rejects only the records that use that schema. */
export function asTransformError(thrown: unknown): TransformError {
  if (thrown instanceof TransformError) return thrown;
  if (thrown instanceof JobError) return new TransformError('does not fit the transforms', thrown.message);
  throw thrown;
}
