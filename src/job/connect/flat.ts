// Converts between a job's tree and Kafka Connect's flat configs. Nothing is lost, so an entry's digests stay the same.
import { JobError } from '../../api/index.ts';
import { quote } from '../../text/index.ts';
import type { HoconList, HoconObject, HoconValue, Origin } from '../hocon/index.ts';

export type FlatConfig = Readonly<Record<string, string>>;

const MOST_PARTS = 16;

/** A list of blocks becomes `tags.0.name`, and a list of texts one JSON array. */
export function flatten(value: HoconValue, key = ''): [string, string][] {
  const under = (name: string | number): string => (key === '' ? `${name}` : `${key}.${name}`);
  if (value.kind === 'object') return [...value.fields].flatMap(([name, own]) => flatten(own, under(name)));
  if (value.kind === 'null') return [];
  if (value.kind !== 'list')
    return [[key, decode(value.text) === value.text ? value.text : JSON.stringify(value.text)]];
  const texts = value.items.flatMap((item) => ('text' in item ? [item.text] : []));
  if (texts.length === value.items.length) return [[key, JSON.stringify(texts)]];
  return value.items.flatMap((item, index) => flatten(item, under(index)));
}

/**
 * Decodes a flat value. A JSON array of strings is a list. Text that looks like such an array is encoded as a JSON
 * string.
 */
export function decode(text: string): string | string[] {
  if (!/^["[]/.test(text)) return text;
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    return text;
  }
  if (typeof parsed === 'string') return decode(parsed) === parsed ? text : parsed;
  return Array.isArray(parsed) && parsed.every((item) => typeof item === 'string') ? parsed : text;
}

/** Builds the tree. The origin of each value is its key, and the origin of the root is `name`. */
export function unflatten(pairs: readonly (readonly [string, string])[], name: string): HoconObject {
  const deep = pairs.find(([key]) => key.split('.').length > MOST_PARTS);
  if (deep !== undefined)
    throw new JobError(`${quote(deep[0])} has more than ${MOST_PARTS} parts, so it is no setting.`);
  const leaves = pairs.map(([key, text]) => ({ path: key.split('.'), value: leaf(decode(text), at(key)) }));
  return { ...objectOf(leaves, []), origin: at(name) };
}

interface Leaf {
  readonly path: readonly string[];
  readonly value: HoconValue;
}

function at(file: string): Origin {
  return { file, line: 0 };
}

function leaf(value: string | string[], origin: Origin): HoconValue {
  if (typeof value === 'string') return { kind: 'string', origin, text: value };
  return { kind: 'list', origin, items: value.map((item) => leaf(item, origin)) };
}

function byPart(leaves: readonly Leaf[], depth: number): Map<string, Leaf[]> {
  const groups = new Map<string, Leaf[]>();
  for (const own of leaves) {
    if (groups.get(own.path[depth])?.push(own) === undefined) groups.set(own.path[depth], [own]);
  }
  return groups;
}

function objectOf(leaves: readonly Leaf[], path: readonly string[]): HoconObject {
  const depth = path.length;
  const fields = new Map<string, HoconValue>();
  for (const [name, group] of byPart(leaves, depth)) {
    // `vertex` and `vertex.policy` together cannot form a block, so they stay dotted keys, which mean the same.
    if (group.some((own) => own.path.length === depth + 1)) {
      for (const own of group) fields.set(own.path.slice(depth).join('.'), own.value);
      continue;
    }
    const isList = group.every((own) => /^(0|[1-9]\d{0,3})$/.test(own.path[depth + 1]) && own.path.length > depth + 2);
    fields.set(name, (isList ? listOf : objectOf)(group, [...path, name]));
  }
  return { kind: 'object', origin: at(path.join('.')), fields };
}

function listOf(leaves: readonly Leaf[], path: readonly string[]): HoconList {
  const groups = [...byPart(leaves, path.length)].sort(([a], [b]) => Number(a) - Number(b));
  const items = groups.map(([index, group]) => objectOf(group, [...path, index]));
  return { kind: 'list', origin: at(path.join('.')), items };
}
