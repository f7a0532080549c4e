import { Includes } from './includes.ts';
import { applyOverride } from './overrides.ts';
import { parseDocument } from './parser.ts';
import { resolve } from './resolver.ts';
import { type Node, objectNode, type ObjectNode } from './tree.ts';
import type { HoconObject, HoconValue } from './values.ts';

export { decodeJobText } from './decode.ts';
export { showOrigin } from './values.ts';
export type { HoconList, HoconObject, HoconScalar, HoconValue, Origin } from './values.ts';

export interface HoconOptions {
  /** Where `${name}` is looked up when the document does not define it. Only own properties count. */
  env: Readonly<Record<string, string | undefined>>;
  /**
   * The `key=value` arguments of `--set`, applied in order and before substitution. A number in the key indexes a
   * list. The value is literal text, unless it starts with `[` or `{` or is one double-quoted string: then it is HOCON.
   */
  overrides?: readonly string[];
  /**
   * Returns the file that `from` includes as `path`, or `undefined` if it does not exist. If a path is not found and
   * ends in neither `.json` nor `.conf`, it is tried again with each extension. Without this function an include is an
   * error.
   */
  readInclude?: (path: string, from: string) => { file: string; text: string } | undefined;
}

/** Parses and resolves a document. Throws a `JobError` that names the file and line, and never shows a value. */
export function parseHocon(text: string, file: string, options: HoconOptions): HoconObject {
  const includes = new Includes(options.readInclude);
  const root = parseDocument({ file, text }, includes);
  for (const argument of options.overrides ?? []) applyOverride(root, argument, includes);
  return resolve(root, options.env);
}

/** Applies more overrides to a document that is resolved already. */
export function overrideHocon(document: HoconObject, options: HoconOptions): HoconObject {
  const includes = new Includes(options.readInclude);
  const root = objectNodeOf(document);
  for (const argument of options.overrides ?? []) applyOverride(root, argument, includes);
  return resolve(root, options.env);
}

function objectNodeOf({ origin, fields }: HoconObject): ObjectNode {
  return objectNode(
    origin,
    [...fields].map(([key, value]) => [key, [nodeOf(value)]]),
  );
}

function nodeOf(value: HoconValue): Node {
  if (value.kind === 'list') return { ...value, items: value.items.map((item) => [nodeOf(item)]) };
  return value.kind === 'object' ? objectNodeOf(value) : value;
}
