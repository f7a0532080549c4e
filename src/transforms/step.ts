import { type Format, JobError, settings as s, type Settings, type Values } from '../api/index.ts';
import { quote } from '../text/index.ts';
import type { At, RecordFacts, Slot } from './slots.ts';

/** The fields that the rest of a chain, and the entry after it, use. */
export interface Demand {
  /** The fields that must exist. */
  readonly names: readonly string[];
  /** The fields that may or may not exist. If there are any, every column has to be read. */
  readonly guesses: readonly string[];
  /** Whether every other field is used too. */
  readonly all: boolean;
}

export interface Setup {
  readonly wanted: Demand;
  readonly topic: string;
  /** The result of `discover`. */
  readonly found: readonly string[];
  readonly isKey: boolean;
}

export const INSERTED = Symbol('inserted');
export const DROPPED = Symbol('dropped');

/** What a transform does to the fields of a row. */
export interface FieldStep {
  /** The fields that the step requires. */
  readonly reads?: readonly string[];
  /** Returns the incoming field that becomes this outgoing field. The default is the field of the same name. */
  origin?(name: string): string | typeof INSERTED | typeof DROPPED;
  /**
   * Describes how the step changes this field's value, or returns `undefined` if the value is not changed. Steps that
   * make the same change return the same text.
   */
  change?(name: string): string | undefined;
  /** The fields that the step fills with something other than the row's own data. They cannot be used as ids. */
  readonly synthesizes?: readonly string[];
  /** Returns the fields that the step needs to produce `wanted`, if `reads` and `origin` cannot express that. */
  demand?(wanted: Demand): Demand;
  /**
   * Returns the names of the fields in one row. It is used when every field is wanted and the fields depend on the row.
   */
  discover?(slots: readonly Slot[], at: At, isKey: boolean): string[];
  /** Throws a `JobError` if the step does not fit the types of the slots. */
  apply(slots: readonly Slot[], setup: Setup): Slot[];
}

export interface Kind<S extends Settings = Settings> {
  readonly name: string;
  /** The Java package, with a final dot. It is left out for Connect's own package. */
  readonly packageName?: string;
  readonly doc: string;
  readonly settings: S;
  /** Returns a warning about settings that are accepted but ignored. */
  caveat?(values: Values<S>): string | undefined;
}

/** A transform that has a `$Key` and a `$Value` class. */
export interface FieldKind<S extends Settings = Settings> extends Kind<S> {
  /** `whole` is the id column that a key with a single value represents. Throws a `JobError` for invalid settings. */
  create(values: Values<S>, whole: string | undefined): FieldStep;
}

/** A transform of the record as a whole. */
export interface RecordKind<S extends Settings = Settings> extends Kind<S> {
  /** The returned function gives the record's new topic, or `undefined` to drop the record. */
  route(values: Values<S>): (topic: string) => string | undefined;
}

export interface PredicateKind<S extends Settings = Settings> extends Kind<S> {
  readonly about: 'topic' | 'header' | 'tombstone';
  holds(values: Values<S>, record: Pick<RecordFacts, 'topic' | 'isTombstone' | 'hasHeader'>): boolean;
}

export const defaultSettings = {
  'replace.null.with.default': s.defaulted(s.boolean, 'true', 'Has no effect, because a row has no default values.'),
};

export const fieldNames = s.listOf(s.name);

/** The format of a pair such as `a:b`. */
export function pairOf(label: string): Format<readonly [string, string]> {
  return {
    label: `\`${label}\``,
    parse(raw) {
      const text = s.text.parse(raw);
      const parts = text.split(':').map((part) => part.trim());
      if (parts.length === 2 && !parts.includes('')) return [parts[0], parts[1]];
      throw new JobError(`must be a list of ${label}, but has ${quote(text)}.`);
    },
  };
}

export function wholeField(whole: string | undefined, remedy: string): string {
  if (whole !== undefined) return whole;
  throw new JobError(`it would apply to the whole of a row, or of a key with several ids. ${remedy}`);
}
