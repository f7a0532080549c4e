import type { Condition, Transform } from './blocks.ts';
import { demandsOf, TransformPlanner } from './planner.ts';
import { SeenFields } from './seen-fields.ts';
import type { RecordFacts } from './slots.ts';
import type { Demand, FieldStep } from './step.ts';

const MAX_PATHS = 1000;

type Facts = Pick<RecordFacts, 'topic' | 'isTombstone' | 'hasHeader'>;

/** What a chain does to records for which its predicates come out alike. */
export interface Path {
  readonly isDropped: boolean;
  /** After every RegexRouter. */
  readonly topic: string;
  readonly valueSteps: readonly FieldStep[];
  readonly values: TransformPlanner;
  /** The `$Key` transforms, if the chain has any. Otherwise keys go the way of values, and so name the same ids. */
  readonly keySteps: readonly FieldStep[];
  readonly keys: TransformPlanner;
}

/** An entry's transforms, for the runtime. Those of a source are already part of its connector. */
export interface EntryTransforms {
  /** Those that run where its rows enter: in the source, or in the sink for another producer's topics. */
  readonly entering: Chain;
  /** The incoming fields that those need. */
  readonly needs: readonly string[];
  /** The fields that every sampled row may lack. */
  readonly optional: readonly string[];
  readonly late?: LateTransforms;
}

/** The `sinkTransforms` of an entry that we publish. */
export interface LateTransforms {
  readonly chain: Chain;
  /** The name by which they know the entry's topic. */
  readonly topic: string;
}

export function plainFacts(topic: string): Facts {
  return { topic, isTombstone: false, hasHeader: () => false };
}

/** Transforms in their order, for an entry that wants these fields. */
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

  /** Whether it does more than route and drop records. */
  get changesFields(): boolean {
    return this.#steps.some(Boolean);
  }

  /** The incoming fields that are needed whichever way the predicates come out. */
  surelyNeeds(): readonly string[] {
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
      // Only records that are not tombstones have values, and keys are read only to find what to delete.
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

/** The name that a topic has after every RegexRouter, or `undefined` if a Filter drops its plain records. */
export function routedTopic(transforms: readonly Transform[], topic: string): string | undefined {
  const ofRecords = transforms.filter(({ route }) => route !== undefined);
  const path = new Chain(ofRecords, { names: [], guesses: [], all: true }).pathOf(plainFacts(topic));
  return path.isDropped ? undefined : path.topic;
}
