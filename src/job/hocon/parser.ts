import type { JobError } from '../../api/errors.ts';
import { count } from '../../text/wording.ts';
import { type Document, type Includes, scanInclude } from './includes.ts';
import { MAX_DEPTH, MAX_WORDS, tooDeep } from './limits.ts';
import { Scanner } from './scanner.ts';
import { define, type ListNode, mergeInto, type Node, type ObjectNode, objectNode, type Reference } from './tree.ts';
import { errorAt, type HoconScalar, type Origin } from './values.ts';

/** The location of a value in the job's tree. */
export interface Place {
  /** The keys from the root. This is `undefined` inside a list, because no path leads into a list. */
  readonly path: readonly string[] | undefined;
  readonly depth: number;
}

const NUMBER = /^(?:-?\d+(?:\.\d*)?|-\.\d+)(?:[eE][+-]?\d+)?$/;
const RESERVED = /[$+`^?!@*&\\]/;
const NO_VALUE =
  'a key has no value. Give it one, or write "" for empty text. A value with # or // needs double quotes.';

export function parseDocument(
  document: Document,
  includes: Includes,
  askedAt: Origin = { file: document.file, line: 0 },
  place: Place = { path: [], depth: 0 },
): ObjectNode {
  return includes.enter(document, askedAt, () =>
    new Parser(new Scanner(document.text, document.file), includes, place.path ?? []).document(place),
  );
}

/** Parses a text that is one value and nothing else. */
export function parseValue(scanner: Scanner, includes: Includes, place: Place): Node {
  return new Parser(scanner, includes, []).loneValue(place);
}

class Parser {
  readonly #scanner: Scanner;
  readonly #includes: Includes;
  readonly #scope: readonly string[];
  #words = 0;

  constructor(scanner: Scanner, includes: Includes, scope: readonly string[]) {
    this.#scanner = scanner;
    this.#includes = includes;
    this.#scope = scope;
  }

  document(place: Place): ObjectNode {
    const scanner = this.#scanner;
    const origin = scanner.origin;
    scanner.gap();
    if (scanner.sees('[')) {
      throw scanner.error(
        'the file starts with a list or a [section], but must hold settings. Write them as key: value.',
      );
    }
    const root = this.#object(origin, place, scanner.take('{') ? '}' : '');
    this.#end();
    return root;
  }

  loneValue(place: Place): Node {
    const value = this.#value(this.#scanner.origin, place);
    this.#end();
    return value;
  }

  #end(): void {
    this.#scanner.gap();
    if (this.#scanner.next === '') return;
    throw this.#scanner.error('there is more after the last closing bracket. Remove it, or move it inside.');
  }

  /** Calls `element` for each field or item up to `closer`, which is empty for a root without braces. */
  #sequence(closer: string, place: Place, element: () => void): void {
    const scanner = this.#scanner;
    const opened = scanner.origin;
    if (place.depth > MAX_DEPTH) throw tooDeep(opened);
    scanner.gap();
    let separated = true;
    while (scanner.next !== closer) {
      if (/^[\]}]?$/.test(scanner.next)) throw this.#unbalanced(closer, opened);
      if (!separated) throw this.#stray();
      if (scanner.sees(','))
        throw scanner.error('a comma has nothing before it. Remove it, or put the value in double quotes.');
      element();
      separated = scanner.gap();
      if (scanner.take(',')) {
        separated = true;
        scanner.gap();
      }
    }
    scanner.take(closer);
  }

  #object(origin: Origin, place: Place, closer: string): ObjectNode {
    const object = objectNode(origin);
    this.#sequence(closer, place, () => {
      if (this.#scanner.keyword('include')) this.#include(object, place);
      else this.#field(object, place);
    });
    return object;
  }

  #list(origin: Origin, place: Place): ListNode {
    const list: ListNode = { kind: 'list', origin, items: [] };
    const inside = { path: undefined, depth: place.depth + 1 };
    this.#sequence(']', place, () => list.items.push([this.#value(this.#scanner.origin, inside)]));
    return list;
  }

  #include(object: ObjectNode, place: Place): void {
    const include = scanInclude(this.#scanner);
    for (const document of this.#includes.find(include)) {
      mergeInto(object, parseDocument(document, this.#includes, include.origin, place));
    }
  }

  #field(object: ObjectNode, parent: Place): void {
    const scanner = this.#scanner;
    const origin = scanner.origin;
    const keys = scanner.path();
    if (keys.length === 0) {
      if (scanner.sees('${')) throw scanner.error('a substitution cannot be a key. Write it as key: ${name}.');
      if (RESERVED.test(scanner.next)) throw this.#stray();
      throw scanner.error('a key is missing. Write key: value, and check the brackets before this line.');
    }
    const place = { path: parent.path && [...parent.path, ...keys], depth: parent.depth + keys.length };
    if (place.depth > MAX_DEPTH) throw tooDeep(origin);
    this.#countWords(keys.length);

    if (RESERVED.test(scanner.next) && !scanner.sees('+=')) throw this.#stray();
    const keyEnd = scanner.position;
    scanner.gap();
    const appends = scanner.take('+=');
    if (!appends && !scanner.take(':') && !scanner.take('=') && !scanner.sees('{')) {
      throw scanner.error(
        'a key has no : or = after it. Add one, or, if this is part of a value, put the value in double quotes.',
        keyEnd,
      );
    }

    const valueBelow = scanner.gap();
    if (/^[,\]}]?$/.test(scanner.next)) throw errorAt(origin, NO_VALUE);
    let node = appends ? this.#appended(origin, place) : this.#value(origin, place);
    // When a value is missing, HOCON looks for it on the next line, and would take the next key as the value.
    if (valueBelow && 'text' in node && /[:={]/.test(scanner.next) && !scanner.sees('://'))
      throw errorAt(origin, NO_VALUE);
    for (const key of keys.slice(1).reverse()) node = objectNode(origin, [[key, [node]]]);
    define(object, keys[0], node);
  }

  /** `a += b` is `a = ${?a} [b]`. */
  #appended(origin: Origin, { path, depth }: Place): Node {
    if (path === undefined) throw errorAt(origin, '+= does not work inside a list. Write out all the items with =.');
    const item = this.#value(origin, { path: undefined, depth: depth + 1 });
    const appended: ListNode = { kind: 'list', origin, items: [[item]] };
    const earlier: Reference = { kind: 'reference', origin, path, optional: true, scope: [] };
    return { kind: 'concatenation', origin, parts: [earlier, appended], appended };
  }

  #value(origin: Origin, place: Place): Node {
    const scanner = this.#scanner;
    const parts: (Node | string)[] = [];
    let previous: Node | undefined;
    let shape: string | undefined;
    for (let space = ''; ; space = scanner.space()) {
      const quoted = scanner.sees('"');
      const part = this.#part(origin, place);
      if (part === undefined) break;
      this.#countWords(1);
      const afterBracket = previous?.kind === 'list' || previous?.kind === 'object';
      // Lightbend's parser drops any unquoted text here, so `[a, b];` is found in working files. Words are not dropped.
      if (afterBracket && !quoted && 'text' in part && !/[\p{L}\p{N}]/u.test(part.text)) continue;
      if (part.kind !== 'reference') {
        const partShape = 'text' in part ? 'text' : part.kind;
        if ((shape ??= partShape) !== partShape) {
          throw scanner.error(
            'one value mixes text, lists or blocks. Put a comma or a line break between settings, and double quotes around text with brackets.',
          );
        }
      }
      if (space !== '') parts.push(space);
      parts.push(part);
      previous = part;
    }
    if (previous === undefined) throw this.#stray();
    return parts.length === 1 ? previous : { kind: 'concatenation', origin, parts };
  }

  #part(origin: Origin, place: Place): Node | undefined {
    const scanner = this.#scanner;
    if (scanner.sees('"')) return { kind: 'string', origin, text: scanner.quoted() };
    if (scanner.take('${')) return this.#reference(origin);
    if (scanner.take('{')) return this.#object(origin, place, '}');
    if (scanner.seesList() && scanner.take('[')) return this.#list(origin, place);
    const text = scanner.word();
    return text === '' ? undefined : { kind: kindOf(text), origin, text };
  }

  #reference(origin: Origin): Reference {
    const scanner = this.#scanner;
    const optional = scanner.take('?');
    const path = scanner.path();
    if (path.length === 0 || !scanner.take('}')) {
      throw scanner.error(
        'a substitution must be written ${name} or ${?name}. If this is plain text, put the value in double quotes.',
      );
    }
    return { kind: 'reference', origin, path, optional, scope: this.#scope };
  }

  #countWords(amount: number): void {
    this.#words += amount;
    if (this.#words <= MAX_WORDS) return;
    throw errorAt(
      this.#scanner.origin,
      `a file may have at most ${count(MAX_WORDS, 'word')} in its keys and values. Split the job.`,
    );
  }

  #stray(): JobError {
    const scanner = this.#scanner;
    if (/[:=]/.test(scanner.next)) {
      return scanner.error(
        'a value with : or = in it, such as a URL or host:port, needs quotes. Put the value in double quotes, ' +
          'or put a comma between two settings on one line.',
      );
    }
    if (RESERVED.test(scanner.next)) {
      return scanner.error('text with any of $ + ` ^ ? ! @ * & \\ in it needs quotes. Put the value in double quotes.');
    }
    return scanner.error('two settings run together. Put a comma or a line break between them.');
  }

  #unbalanced(closer: string, opened: Origin): JobError {
    const found = this.#scanner.next;
    const opener = closer === '}' ? '{' : '[';
    if (found === '')
      return errorAt(opened, `the ${opener} that opens here is never closed. Add the missing ${closer}.`);
    if (closer === '')
      return this.#scanner.error(`this ${found} closes nothing. Remove it, or add its opening bracket.`);
    const where = opened.line === 0 ? '' : ` of line ${opened.line}`;
    return this.#scanner.error(`found ${found} while the ${opener}${where} is still open. Add the missing ${closer}.`);
  }
}

function kindOf(word: string): HoconScalar['kind'] {
  if (word === 'true' || word === 'false') return 'boolean';
  if (word === 'null') return 'null';
  return NUMBER.test(word) ? 'number' : 'string';
}
