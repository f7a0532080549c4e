// Traces where each field of a transformed row comes from, and refuses chains that would lose or corrupt a needed
// field.
import { JobError } from '../api/index.ts';
import { quote } from '../text/index.ts';
import type { Transform } from './blocks.ts';
import { plainFacts, stepOf } from './chain.ts';
import { distinct, isSame, isWithin } from './slots.ts';
import { DROPPED, type FieldStep, INSERTED } from './step.ts';

/**
 * Returns the incoming field that becomes `name`, and whether its value is changed. The result has no name if a step
 * inserts or drops the field.
 */
export function originOf(steps: readonly FieldStep[], name: string): { name?: string; isChanged: boolean } {
  let isChanged = false;
  for (const step of steps.toReversed()) {
    isChanged ||= step.change?.(name) !== undefined;
    const origin = step.origin?.(name) ?? name;
    if (typeof origin !== 'string') return { isChanged };
    name = origin;
  }
  return { name, isChanged };
}

/** What one transform may do to a field. */
interface FieldEffect {
  readonly transform: Transform;
  readonly change: string | undefined;
  readonly synthesizes: boolean;
  readonly drops: boolean;
}

/** Lists what the transforms may do to a field, for every possible result of the predicates. */
function effectsOn(transforms: readonly Transform[], field: string, ids: readonly string[]): FieldEffect[] {
  const effects: FieldEffect[] = [];
  let names = [field];
  for (const transform of transforms.toReversed()) {
    const step = naming(transform, () => stepOf(transform, ids));
    const { condition, isKey } = transform;
    const isIdle = condition?.about === 'tombstone' && !condition.holds({ ...plainFacts(''), isTombstone: isKey });
    if (step === undefined || isIdle) continue;
    const origins = names.map((name) => step.origin?.(name) ?? name);
    const change = names.map((name) => step.change?.(name)).find((own) => own !== undefined);
    const synthesizes = names.some((name) =>
      step.synthesizes?.some((own) => isWithin(own, name) || isWithin(name, own)),
    );
    const drops = transform.condition === undefined && origins.length > 0 && origins.every((own) => own === DROPPED);
    const moves = origins.some((own, at) => own === INSERTED || own === DROPPED || !isSame(own, names[at]));
    if (moves || change !== undefined) effects.unshift({ transform, change, synthesizes, drops });
    // Each conditional step can double the number of names.
    names = distinct([...origins.filter((own) => typeof own === 'string'), ...(transform.condition ? names : [])]);
    if (names.length > 1000)
      throw refusal(transform, 'too many transforms with predicates move one field. Split the entry.');
  }
  return effects;
}

function refusal({ label }: Transform, problem: string): JobError {
  return new JobError(`${label} cannot be used here: ${problem}`);
}

function naming<T>(transform: Transform, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof JobError ? refusal(transform, error.message) : error;
  }
}

export interface Use {
  /** Where the transforms run. An entry that we publish has a `source`, followed by its `own sink`. */
  readonly place: 'source' | 'own sink' | 'foreign sink';
  readonly needs: readonly string[];
  readonly all: boolean;
  readonly ids: readonly string[];
  readonly cursor?: string;
}

/** Throws a `JobError` that names the first transform that cannot work correctly in this place. */
export function validateTransforms(transforms: readonly Transform[], use: Use): void {
  for (const transform of transforms) {
    const problem = misplaced(transform, use);
    if (problem !== undefined) throw refusal(transform, problem);
  }
  const values = transforms.filter(({ isKey }) => !isKey);
  const keys = transforms.filter(({ isKey }) => isKey);
  for (const name of use.needs) {
    const dropper = effectsOn(values, name, use.ids).find(({ drops }) => drops)?.transform;
    if (dropper)
      throw refusal(dropper, `it leaves no field ${quote(name)}, which the entry needs. Keep it, or use its new name.`);
  }
  for (const id of [...use.ids, use.cursor ?? []].flat()) {
    const role = `${quote(id)} is ${use.ids.includes(id) ? 'an id' : 'the cursor'}`;
    const [ofValues, ofKeys] = [values, keys].map((own) => effectsOn(own, id, use.ids));
    for (const { transform, synthesizes } of [...ofValues, ...ofKeys]) {
      if (synthesizes)
        throw refusal(transform, `${role}, so it has to come from the row's own data. Use another field.`);
      if (use.place === 'own sink')
        throw refusal(
          transform,
          `${role}, by which records are already keyed and kept in order. Move it to transforms.`,
        );
      if (transform.condition?.about === 'header')
        throw refusal(
          transform,
          `${role}, and must not depend on a header, which its tombstone may lack. Remove the predicate.`,
        );
    }
    const changes = (effects: FieldEffect[]): string =>
      JSON.stringify(
        effects.flatMap(({ change, transform: { condition } }) =>
          change === undefined ? [] : [change, condition?.about === 'topic' ? condition.text : ''],
        ),
      );
    if (keys.length > 0 && changes(ofValues) !== changes(ofKeys)) {
      throw refusal(
        keys[0],
        `${role}, and would be converted otherwise in keys than in values, so a tombstone would miss its row. ` +
          'Convert it alike in both, or leave out every $Key transform: keys then go the way of values.',
      );
    }
  }
}

function misplaced(transform: Transform, { place, all, ids }: Use): string | undefined {
  const { name, isKey, condition } = transform;
  const step = naming(transform, () => stepOf(transform, ids));
  if (name === 'RegexRouter' && condition !== undefined && condition.about !== 'topic')
    return `with ${condition.name}, the records of one key would go different ways. Remove the predicate.`;
  if (place === 'foreign sink') return undefined;
  if (isKey)
    return "this entry's keys are made from its ids. Transform the id columns, with the $Value class in transforms.";
  if (condition?.about === 'header')
    return "this entry's records have no headers for HasHeaderKey to ask about. Use filter.";
  if (all && step?.discover) return "every row would have other columns. Name the wanted ones in the entry's fields.";
  if (place === 'own sink') return undefined;
  if (condition?.about === 'tombstone')
    return 'a source reads no tombstones for RecordIsTombstone to find. Move it to sinkTransforms.';
  return dependsOnRecord(transform)
    ? 'a row has no partition, offset or timestamp yet. Move it to sinkTransforms.'
    : undefined;
}

/** Whether the transform inserts a record's partition, offset or timestamp. */
export function dependsOnRecord({ name, step }: Transform): boolean {
  return name === 'InsertField' && (step?.().synthesizes?.length ?? 0) > 0;
}
