import type { Condition, Transform } from './blocks.ts';
import { demandsOf, TransformPlanner } from './planner.ts';
import { SeenFields } from './seen-fields.ts';
import type { RecordFacts } from './slots.ts';
import type { Demand, FieldStep } from './step.ts';

const MAX_PATHS = 1000;

type Facts = Pick<RecordFacts, 'topic' | 'isTombstone' | 'hasHeader'>;

/** What a chain does to all the records for which its predicates give the same results. */
export interface Path {
  readonly isDropped: boolean;
  /** The topic's name after every RegexRouter has run. */
  readonly topic: string;
  readonly valueSteps: readonly FieldStep[];
  readonly values: TransformPlanner;
  /**
   * The `$Key` transforms, if the chain has any. Otherwise keys get the same steps as values, so both give the same
   * ids.
   */
  readonly keySteps: readonly FieldStep[];
  readonly keys: TransformPlanner;
}

/** An entry's transforms, for the runtime. The transforms of a source are already built into its connector. */
export interface EntryTransforms {
  /** The transforms that run where the rows enter: in the source, or in the sink for another producer's topics. */
  readonly entering: Chain;
  /** The incoming fields that the `entering` transforms need. */
  readonly needs: readonly string[];
  /** The fields that are allowed to be missing from every sampled row. */
  readonly optional: readonly string[];
  readonly late?: LateTransforms;
}

/** The `sinkTransforms` of an entry that we publish. */
export interface LateTransforms {
  readonly chain: Chain;
  /** The name of the entry's topic, as these transforms see it. */
  readonly topic: string;
}

export function plainFacts(topic: string): Facts {
  return { topic, isTombstone: false, hasHeader: () => false };
}

/**
 * An ordered list of transforms, together with the fields that the entry wants from them.
 *
 * The job compiler creates a chain for each list of an entry that has transforms. At run time, `pathOf` evaluates the
 * predicates for a record, and returns a cached `Path` whose planners transform the value and the key. A chain holds
 * only caches and `seenFields`, so it needs no closing, and it stays usable after a record has failed.
 */
export class Chain {
  readonly transforms: readonly Transform[];
  readonly seenFields = new SeenFields();
  readonly #wanted: Demand;
  readonly #ids: readonly string[];
  readonly #steps: readonly (FieldStep | undefined)[];
  readonly #perRecord: readonly Condition[];
  readonly #paths = new Map<string, Path>();

  /** `ids` are the entry's id columns. */
  constructor(transforms: readonly Transform[], wanted: Demand, ids: readonly string[] = []) {
    this.transforms = transforms;
    this.#wanted = wanted;
    this.#ids = ids;
    this.#steps = transforms.map((transform) => stepOf(transform, ids));
    this.#perRecord = transforms.flatMap(({ condition }) => (condition?.about === 'topic' ? [] : (condition ?? [])));
  }

  /** Whether the chain does more than route and drop records. */
  get changesFields(): boolean {
    return this.#steps.some(Boolean);
  }

  /** Returns the incoming fields that are needed for every possible result of the predicates. */
  requiredFields(): readonly string[] {
    let demand = this.#wanted;
    for (const [index, { isKey, condition }] of [...this.transforms.entries()].reverse()) {
      const step = this.#steps[index];
      if (step === undefined || isKey) continue;
      const [before] = demandsOf([step], demand);
      demand = condition ? { ...before, names: before.names.filter((name) => demand.names.includes(name)) } : before;
    }
    return demand.names;
  }

  pathOf(record: Facts): Path {
    let key = record.topic;
    for (const condition of this.#perRecord) key += condition.holds(record) ? '+' : '!';
    let path = this.#paths.get(key);
    if (path === undefined) {
      if (this.#paths.size >= MAX_PATHS) this.#paths.clear();
      this.#paths.set(key, (path = this.#follow(record)));
    }
    return path;
  }

  #follow(record: Facts): Path {
    let { topic } = record;
    let isDropped = false;
    const values: [FieldStep, string][] = [];
    const keys: [FieldStep, string][] = [];
    for (const [index, { condition, route, isKey }] of this.transforms.entries()) {
      const step = this.#steps[index];
      // A value step never sees a tombstone, because a tombstone has no value. A key step always counts as seeing one,
      // because keys are read only to find what to delete.
      const isTombstone = step === undefined ? record.isTombstone : isKey;
      if (condition?.holds({ topic, isTombstone, hasHeader: (name) => record.hasHeader(name) }) === false) continue;
      if (step !== undefined) (isKey ? keys : values).push([step, topic]);
      const routed = route === undefined ? topic : route(topic);
      isDropped ||= routed === undefined;
      topic = routed ?? topic;
    }
    const keySteps = this.transforms.some(({ isKey }) => isKey) ? keys : values;
    return {
      isDropped,
      topic,
      valueSteps: values.map(([step]) => step),
      values: new TransformPlanner({
        steps: values,
        wanted: this.#wanted,
        seenFields: isDropped ? undefined : this.seenFields,
      }),
      keySteps: keySteps.map(([step]) => step),
      keys: new TransformPlanner({
        steps: keySteps,
        wanted: { names: this.#ids, guesses: [], all: true },
        isKey: true,
      }),
    };
  }
}

export function stepOf({ step, isKey }: Transform, ids: readonly string[]): FieldStep | undefined {
  return step?.(isKey && ids.length === 1 ? ids[0] : undefined);
}

/**
 * Returns the topic's name after every RegexRouter, or `undefined` if a Filter drops the topic's plain records (those
 * that are not tombstones and have no headers).
 */
export function routedTopic(transforms: readonly Transform[], topic: string): string | undefined {
  const ofRecords = transforms.filter(({ route }) => route !== undefined);
  const path = new Chain(ofRecords, { names: [], guesses: [], all: true }).pathOf(plainFacts(topic));
  return path.isDropped ? undefined : path.topic;
}
