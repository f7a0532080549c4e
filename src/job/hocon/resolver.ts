import type { JobError } from '../../api/errors.ts';
import { count, excerpt } from '../../text/wording.ts';
import { MAX_CHAIN, MAX_CHARACTERS, MAX_DEPTH, MAX_STEPS, MAX_VALUES, tooDeep } from './limits.ts';
import { overriding } from './overrides.ts';
import {
  type Concatenation,
  type Layers,
  type ListNode,
  type Node,
  type ObjectNode,
  objectNode,
  type Patch,
  type Reference,
} from './tree.ts';
import { errorAt, type HoconObject, type HoconScalar, type HoconValue, type Origin } from './values.ts';

export type Environment = Readonly<Record<string, string | undefined>>;

/** Objects that are still to be merged, earliest first. */
interface Merge {
  readonly kind: 'merge';
  readonly origin: Origin;
  readonly objects: readonly ObjectNode[];
}

/** A value that is resolved at its top level only. This allows a field to refer to other fields of the same object. */
type Shape = HoconScalar | ListNode | Merge;

/** Replaces every substitution and merges every key's definitions. The result shares no value between two places. */
export function resolve(root: ObjectNode, env: Environment): HoconObject {
  return new Resolver(root, env).object([root], root.origin);
}

class Resolver {
  readonly #root: ObjectNode;
  readonly #env: Environment;
  readonly #shapes = new Map<Node, Shape | undefined>();
  /** The nodes that are being resolved. A lookup that reaches such a node sees only the definitions before it. */
  readonly #pending = new Set<Node>();
  /** The places from the root down to the value that is being built. */
  readonly #ancestors: Layers[] = [];
  #values = 0;
  #characters = 0;
  #steps = 0;

  constructor(root: ObjectNode, env: Environment) {
    this.#root = root;
    this.#env = env;
  }

  object(objects: readonly ObjectNode[], origin: Origin): HoconObject {
    const merged = new Map<string, Node[]>();
    for (const object of objects) {
      for (const [key, layers] of object.fields) {
        this.#characters += key.length;
        this.#spend(layers.length, origin);
        const all = merged.get(key) ?? [];
        for (const layer of layers) all.push(layer);
        merged.set(key, all);
      }
    }
    const fields = new Map<string, HoconValue>();
    for (const [key, layers] of merged) {
      const value = this.#build(layers);
      if (value !== undefined) fields.set(key, value);
    }
    return { kind: 'object', origin, fields };
  }

  #build(layers: Layers): HoconValue | undefined {
    const shape = this.#resolveLayers(layers);
    if (shape === undefined) return undefined;
    const { origin } = shape;
    this.#values++;
    if ('text' in shape) this.#characters += shape.text.length;
    this.#spend(1, origin);
    if (this.#ancestors.push(layers) > MAX_DEPTH) throw this.#nestingError(origin);
    let value: HoconValue;
    if (shape.kind === 'merge') value = this.object(shape.objects, origin);
    else if (shape.kind === 'list')
      value = { kind: 'list', origin, items: shape.items.flatMap((item) => this.#build(item) ?? []) };
    else value = { ...shape };
    this.#ancestors.pop();
    return value;
  }

  /** Resolves the top level of one place. Definitions that a later one hides are not evaluated, so they cannot fail. */
  #resolveLayers(layers: Layers): Shape | undefined {
    const merges: Merge[] = [];
    for (let index = layers.length - 1; index >= 0; index--) {
      const shape = this.#shapeOf(layers[index]);
      if (shape === undefined) continue;
      if (shape.kind === 'merge') merges.push(shape);
      else if (merges.length === 0) return shape;
      else break;
    }
    return merges.length <= 1 ? merges.at(0) : this.#merge(merges.reverse(), merges[0].origin);
  }

  #merge(merges: readonly Merge[], origin: Origin): Merge {
    // Only the last use of an object matters. Keeping the others would double the list at each `a = ${a} { … }`.
    const objects = new Set<ObjectNode>();
    for (const merge of merges) {
      this.#spend(merge.objects.length, origin);
      for (const object of merge.objects) {
        objects.delete(object);
        objects.add(object);
      }
    }
    return { kind: 'merge', origin, objects: [...objects] };
  }

  #shapeOf(node: Node): Shape | undefined {
    this.#spend(1, node.origin);
    if (node.kind === 'object') return { kind: 'merge', origin: node.origin, objects: [node] };
    if (node.kind === 'list' || 'text' in node) return node;
    if (this.#shapes.has(node)) return this.#shapes.get(node);
    if (this.#pending.has(node)) throw cycle(node.origin);
    if (this.#pending.add(node).size > MAX_CHAIN) {
      throw errorAt(
        node.origin,
        'too many substitutions depend on one another in a chain. Refer to the value directly.',
      );
    }
    let shape: Shape | undefined;
    if (node.kind === 'reference') shape = this.#substitute(node);
    else if (node.kind === 'concatenation') shape = this.#concatenate(node);
    else shape = this.#patch(node);
    this.#pending.delete(node);
    this.#shapes.set(node, shape);
    return shape;
  }

  #substitute(reference: Reference): Shape | undefined {
    const { origin, path, scope } = reference;
    const skipped: Node[] = [];
    const found =
      (scope.length > 0 ? this.#lookUp([...scope, ...path], skipped) : undefined) ?? this.#lookUp(path, skipped);
    if (found !== undefined) return { ...found, origin };

    const name = path.join('.');
    const text = Object.hasOwn(this.#env, name) ? this.#env[name] : undefined;
    if (text !== undefined) return { kind: 'string', origin, text };
    if (reference.optional) return undefined;

    const isOwn = (node: Node): boolean =>
      node === reference || (node.kind === 'concatenation' && node.parts.includes(reference));
    if (!skipped.every(isOwn)) throw cycle(origin);
    const shown = excerpt(JSON.stringify(name).slice(1, -1));
    const cause = skipped.length > 0 ? 'refers to itself and has no earlier value' : 'is not set';
    throw errorAt(
      origin,
      `\${${shown}} ${cause}. Set the environment variable ${shown}, define it in the job, ` +
        `or write \${?${shown}} if it may be missing.`,
    );
  }

  /** Looks up a path, and adds to `skipped` each pending definition that it had to skip. */
  #lookUp(path: readonly string[], skipped: Node[]): Shape | undefined {
    let shape = this.#shapeOf(this.#root);
    for (const key of path) {
      if (shape?.kind !== 'merge') return undefined;
      const layers = this.#field(shape, key);
      const pending = layers.findIndex((layer) => this.#pending.has(layer));
      if (pending >= 0) skipped.push(layers[pending]);
      shape = this.#resolveLayers(pending < 0 ? layers : layers.slice(0, pending));
    }
    return shape;
  }

  #field({ objects, origin }: Merge, key: string): Layers {
    const layers = objects.flatMap((object) => object.fields.get(key) ?? []);
    this.#spend(objects.length + layers.length, origin);
    return layers;
  }

  #concatenate({ origin, parts, appended }: Concatenation): Shape | undefined {
    const pieces = parts.flatMap((part) => (typeof part === 'string' ? part : (this.#shapeOf(part) ?? [])));
    if (pieces.length === 0) return undefined;
    const shapes = pieces.filter((piece) => typeof piece !== 'string');
    if (pieces.length === 1 && shapes.length === 1) return shapes[0];

    if (pieces.every((piece) => typeof piece === 'string' || 'text' in piece)) {
      const texts = pieces.map((piece) => (typeof piece === 'string' ? piece : piece.text));
      for (const text of texts) this.#characters += text.length;
      this.#spend(1, origin);
      return { kind: 'string', origin, text: texts.join('') };
    }
    if (shapes.every((shape) => shape.kind === 'merge')) return this.#merge(shapes, origin);
    if (shapes.every((shape) => shape.kind === 'list')) {
      for (const list of shapes) this.#spend(list.items.length, origin);
      return { kind: 'list', origin, items: shapes.flatMap((list) => list.items) };
    }
    throw errorAt(
      origin,
      appended
        ? '+= adds to a list, but this key holds something else. Make its earlier value a list, or use =.'
        : 'a substitution makes this value a mix of text, lists or blocks. Join only values of one kind.',
    );
  }

  #patch({ origin, below, path, depth, value }: Patch): Shape {
    const shape = this.#resolveLayers(below);
    const key = path[depth];
    const isIndex = /^\d+$/.test(key);
    const refuse = (problem: string): JobError =>
      errorAt(origin, `cannot set ${excerpt(path.join('.'))}: ${excerpt(path.slice(0, depth).join('.'))} ${problem}`);

    if (shape?.kind === 'list') {
      if (!isIndex) throw refuse('is a list. Put the number of an item after it, counting from 0.');
      this.#spend(shape.items.length, origin);
      const items = shape.items.filter((item) => !item.every(mayBeAbsent) || this.#resolveLayers(item) !== undefined);
      const item = items.at(Number(key));
      if (item === undefined) {
        throw refuse(`has ${count(items.length, 'item')}. Count from 0, or set the whole list in square brackets.`);
      }
      return { ...shape, items: items.with(Number(key), [...item, overriding(item, path, depth + 1, value)]) };
    }
    const isObject = shape?.kind === 'merge';
    if (isIndex && !isObject) throw refuse('is not a list in the job. Set the whole list in square brackets.');
    const layer = overriding(isObject ? this.#field(shape, key) : [], path, depth + 1, value);
    return { kind: 'merge', origin, objects: [objectNode(origin, [[key, [layer]]])] };
  }

  #spend(steps: number, origin: Origin): void {
    this.#steps += steps;
    if (this.#steps <= MAX_STEPS && this.#values <= MAX_VALUES && this.#characters <= MAX_CHARACTERS) return;
    throw errorAt(
      origin,
      `the job is too large once its substitutions are made: the limits are ${count(MAX_VALUES, 'value')}, ` +
        `${count(MAX_CHARACTERS, 'character')} and ${count(MAX_STEPS, 'step')}. ` +
        'Look for substitutions that repeat one another, or split the job.',
    );
  }

  /**
   * Chooses the error for nesting that is too deep. If the same substitution occurs twice on the way down, a value
   * contains itself.
   */
  #nestingError(origin: Origin): JobError {
    const seen = new Set<Node>();
    for (const layers of this.#ancestors) {
      const substitutions = layers.filter((node) => node.kind === 'reference' || node.kind === 'concatenation');
      const again = substitutions.find((node) => seen.has(node));
      if (again !== undefined) return cycle(again.origin);
      for (const node of substitutions) seen.add(node);
    }
    return tooDeep(origin);
  }
}

/** Decides without resolving the node, so that an override can replace a list item whose substitution would fail. */
function mayBeAbsent(node: Node | string): boolean {
  if (typeof node === 'string') return false;
  return node.kind === 'reference' ? node.optional : node.kind === 'concatenation' && node.parts.every(mayBeAbsent);
}

function cycle(origin: Origin): JobError {
  return errorAt(
    origin,
    'a substitution here is part of a cycle: its value depends on itself. Write one of the values out.',
  );
}
