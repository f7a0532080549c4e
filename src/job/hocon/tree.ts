import type { HoconScalar, Origin } from './values.ts';

/** A value as it was written, before substitution. */
export type Node = Literal | Reference | Concatenation | Patch;

/** A node whose kind is known, though its children may not be. */
export type Literal = HoconScalar | ObjectNode | ListNode;

/**
 * All the definitions of one place, earliest first. They cannot be merged while parsing, because a substitution may
 * turn out to be an object, to be absent, or to refer to the definitions before it.
 */
export type Layers = readonly Node[];

export interface ObjectNode {
  readonly kind: 'object';
  readonly origin: Origin;
  readonly fields: Map<string, Node[]>;
}

export interface ListNode {
  readonly kind: 'list';
  readonly origin: Origin;
  readonly items: Layers[];
}

export interface Reference {
  readonly kind: 'reference';
  readonly origin: Origin;
  readonly path: readonly string[];
  readonly optional: boolean;
  /** The path at which the reference's file was included. `path` is looked up from there first, then from the root. */
  readonly scope: readonly string[];
}

export interface Concatenation {
  readonly kind: 'concatenation';
  readonly origin: Origin;
  /** A plain string is the space between two parts, which counts in text but not between lists or objects. */
  readonly parts: readonly (Node | string)[];
  /** Set when this node represents `+=`. It is the last of `parts`. */
  readonly appended?: ListNode;
}

/**
 * An override whose path is followed as far as `depth`. Whether `path[depth]` is a key or a list index depends on the
 * value that `below` resolves to.
 */
export interface Patch {
  readonly kind: 'patch';
  readonly origin: Origin;
  readonly below: Layers;
  readonly path: readonly string[];
  readonly depth: number;
  readonly value: Node;
}

export function objectNode(origin: Origin, fields: [string, Node[]][] = []): ObjectNode {
  return { kind: 'object', origin, fields: new Map(fields) };
}

/** Adds a later definition of `key`. The object takes ownership of `node`, which may be modified afterwards. */
export function define(object: ObjectNode, key: string, node: Node): void {
  const layers = object.fields.get(key);
  const last = layers?.at(-1);
  if (layers === undefined || node.kind === 'list' || 'text' in node) {
    object.fields.set(key, [node]);
  } else if (node.kind === 'object' && last?.kind === 'object') {
    mergeInto(last, node);
  } else if (node.kind === 'concatenation' && node.appended && last?.kind === 'concatenation' && last.appended) {
    // Consecutive `+=` are merged into one, so that they do not count as a long chain of substitutions.
    for (const item of node.appended.items) last.appended.items.push(item);
  } else {
    layers.push(node);
  }
}

export function mergeInto(object: ObjectNode, later: ObjectNode): void {
  for (const [key, layers] of later.fields) for (const node of layers) define(object, key, node);
}
