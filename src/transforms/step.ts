import { type Format, JobError, settings as s, type Settings, type Values } from '../api/index.ts';
import { quote } from '../text/index.ts';
import type { At, RecordFacts, Slot } from './slots.ts';

/** The fields that the rest of a chain, and the entry after it, have a use for. */
export interface Demand {
  /** Those that have to be there. */
  readonly names: readonly string[];
  /** Those that may be. With any, every column has to be read. */
  readonly guesses: readonly string[];
  /** Whether every other field is used too. */
  readonly all: boolean;
}

export interface Setup {
  readonly wanted: Demand;
  readonly topic: string;
  /** What `discover` gave. */
  readonly found: readonly string[];
  readonly isKey: boolean;
}

export const INSERTED = Symbol('inserted');
export const DROPPED = Symbol('dropped');

/** What a transform does to the fields of a row. */
export interface FieldStep {
  /** The fields that it cannot do without. */
  readonly reads?: readonly string[];
  /** Which incoming field becomes this outgoing one. By default the one of the same name. */
  origin?(name: string): string | typeof INSERTED | typeof DROPPED;
  /** A text that is the same for steps that change this field's value alike, or `undefined` if it is left as it is. */
  change?(name: string): string | undefined;
  /** Fields that it fills with something other than the row's own data, so that they cannot serve as ids. */
  readonly spoils?: readonly string[];
  /** What it needs in order to meet a demand, where `reads` and `origin` do not say. */
  demand?(wanted: Demand): Demand;
  /** Where every field is wanted and they depend on the row: their names. */
  discover?(slots: readonly Slot[], at: At, isKey: boolean): string[];
  /** Throws a `JobError` if it does not fit the slots' types. */
  apply(slots: readonly Slot[], setup: Setup): Slot[];
}

export interface Kind<S extends Settings = Settings> {
  readonly name: string;
  /** Its Java package with a final dot, unless that is Connect's own. */
  readonly packageName?: string;
  readonly doc: string;
  readonly settings: S;
  /** A warning for settings that it accepts but does not follow. */
  caveat?(values: Values<S>): string | undefined;
}

/** A transform that has a `$Key` and a `$Value` class. */
export interface FieldKind<S extends Settings = Settings> extends Kind<S> {
  /** `whole` is the id column that a key of one value stands for. Throws a `JobError` for values that cannot work. */
  create(values: Values<S>, whole: string | undefined): FieldStep;
}

/** A transform of the record as a whole. */
export interface RecordKind<S extends Settings = Settings> extends Kind<S> {
  /** The function gives the record's new topic, or `undefined` to drop it. */
  route(values: Values<S>): (topic: string) => string | undefined;
}

export interface PredicateKind<S extends Settings = Settings> extends Kind<S> {
  readonly about: 'topic' | 'header' | 'tombstone';
  holds(values: Values<S>, record: Pick<RecordFacts, 'topic' | 'isTombstone' | 'hasHeader'>): boolean;
}

export const defaultSettings = {
  'replace.null.with.default': s.defaulted(s.boolean, 'true', 'It has no effect, since a row has no default values.'),
};

export const fieldNames = s.listOf(s.name);

/** `a:b`. */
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
