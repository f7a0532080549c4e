// Reads and changes a parsed job in place. A new value gets the origin of the value that it was derived from.
import { JobError, settings as s } from '../../api/index.ts';
import {
  type HoconList,
  type HoconObject,
  type HoconScalar,
  type HoconValue,
  type Origin,
  showOrigin,
} from '../hocon/index.ts';

/** Collects the errors, warnings and ignored keys that the translators find in a job. */
export class TranslationNotes {
  readonly problems: JobError[] = [];
  readonly warnings: string[] = [];
  /** The keys that were dropped because they have no effect here. */
  readonly ignored = new Set<string>();

  refuse({ origin }: HoconValue, problem: string): void {
    this.problems.push(new JobError(`${showOrigin(origin)}: ${problem}`));
  }

  warn({ origin }: HoconValue, warning: string): void {
    this.warnings.push(`${showOrigin(origin)}: ${warning}`);
  }
}

/**
 * Returns the value at a dotted key, whether the job writes it as blocks or as a quoted key with dots. A null counts as
 * missing.
 */
export function at(block: HoconValue | undefined, key: string): HoconValue | undefined {
  const [owner, name] = placeOf(block, key) ?? [];
  return name === undefined ? undefined : owner?.fields.get(name);
}

/** Removes a value and returns it. */
export function take(block: HoconValue | undefined, key: string): HoconValue | undefined {
  const value = at(block, key);
  const [owner, name] = placeOf(block, key) ?? [];
  if (name !== undefined) owner?.fields.delete(name);
  return value;
}

/** Sets a dotted key, and replaces any value that conflicts with it. */
export function put(block: HoconObject, key: string, value: HoconValue): void {
  take(block, key);
  const [name, ...rest] = key.split('.');
  if (rest.length === 0) return void block.fields.set(name, value);
  const given = block.fields.get(name);
  const inner: HoconObject =
    given?.kind === 'object' ? given : { kind: 'object', origin: value.origin, fields: new Map() };
  block.fields.set(name, inner);
  put(inner, rest.join('.'), value);
}

/** Sets a key unless the job has it already. */
export function supply(block: HoconObject, key: string, value: HoconValue | undefined): void {
  if (value !== undefined && at(block, key) === undefined) put(block, key, value);
}

/**
 * Renames an old key to its current name. If the job has both, the current key takes precedence, unless only the old
 * key comes from `--set`.
 */
export function rename(block: HoconObject, old: string, present: string): void {
  const value = take(block, old);
  if (value?.origin.line === 0 && at(block, present)?.origin.line !== 0) put(block, present, value);
  else supply(block, present, value);
}

export function textOf(value: HoconValue | undefined): string | undefined {
  return value !== undefined && 'text' in value ? value.text : undefined;
}

export function isTrue(value: HoconValue | undefined): boolean {
  return /^(true|yes|on)$/i.test(textOf(value) ?? '');
}

/** Returns the items of a list, or of a comma-separated text. */
export function itemsOf(value: HoconValue | undefined): HoconValue[] {
  if (value === undefined || value.kind === 'object') return [];
  if (value.kind === 'list') return value.items;
  return s
    .listOf(s.text)
    .parse(value.text)
    .map((item) => text(item, value.origin));
}

export function text(content: string, origin: Origin): HoconScalar {
  return { kind: 'string', origin, text: content };
}

export function list(items: HoconValue[], origin: Origin): HoconList {
  return { kind: 'list', origin, items };
}

export function entriesOf(job: HoconValue, sections = ['tags', 'edges']): HoconObject[] {
  return sections.flatMap((section) => itemsOf(at(job, section))).filter((item) => item.kind === 'object');
}

function placeOf(block: HoconValue | undefined, key: string): [HoconObject, string] | undefined {
  if (block?.kind !== 'object') return undefined;
  let place: [HoconObject, string] | undefined;
  for (const [name, value] of block.fields) {
    if (name === key && value.kind !== 'null') place = [block, name];
    else if (key.startsWith(`${name}.`)) place = placeOf(value, key.slice(name.length + 1)) ?? place;
  }
  return place;
}
