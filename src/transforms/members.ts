// The fields of a nested value, which a row holds as JSON text.
import { JsonScanner } from '../formats/json-scanner.ts';
import { type At, below, loose, type Slot, slotNamed, TEXT, textOf, TransformError } from './slots.ts';

const MAX_MEMBERS = 100_000;
const MAX_NAME_LENGTH = 1000;

class NotJson extends Error {}

interface Member {
  readonly name: string;
  readonly depth: number;
  readonly start: number;
  end: number;
}

/** The fields of one JSON object at every depth, under their keys joined by a delimiter. */
export class Members {
  readonly #scanner = new JsonScanner(NotJson);
  readonly #exact = new Map<string, Member>();
  #loose: Map<string, Member> | undefined;

  /** Returns `undefined` for text that is not a JSON object. */
  static of(text: string | null, column: string, delimiter: string): Members | undefined {
    if (text === null || !/^\s*\{/.test(text)) return undefined;
    const members = new Members();
    const bytes = Buffer.from(text);
    const scanner = members.#scanner;
    try {
      scanner.finish(members.#object(scanner.begin(bytes, 0, bytes.length), '', 1, column, delimiter));
    } catch (error) {
      if (error instanceof NotJson) return undefined;
      throw error;
    }
    return members;
  }

  /** The top-level keys of the object. */
  get keys(): string[] {
    return [...this.#exact.values()].filter(({ depth }) => depth === 1).map(({ name }) => name);
  }

  /** The names of the members, at any depth, that are not objects. */
  get leaves(): string[] {
    return [...this.#exact.values()].filter((member) => !this.isObject(member)).map(({ name }) => name);
  }

  find(name: string): Member | undefined {
    const exact = this.#exact.get(name);
    if (exact !== undefined) return exact;
    this.#loose ??= new Map([...this.#exact].map(([own, member]) => [loose(own), member]));
    return this.#loose.get(loose(name));
  }

  isObject({ start }: Member): boolean {
    return this.#scanner.bytes[start] === 0x7b;
  }

  /** Returns the content of a string, null for a JSON null, and the JSON text of any other value. */
  text({ start, end }: Member): string | null {
    const { bytes } = this.#scanner;
    if (bytes[start] === 0x6e) return null;
    return bytes[start] === 0x22 ? this.#scanner.text(start, end) : bytes.toString('utf8', start, end);
  }

  #object(at: number, prefix: string, depth: number, column: string, delimiter: string): number {
    const scanner = this.#scanner;
    for (at = scanner.enter(at, depth); at > 0; at = scanner.next(at, 0x7d)) {
      const keyEnd = scanner.string(at);
      const member = { name: prefix + scanner.text(at, keyEnd), depth, start: scanner.colon(keyEnd), end: 0 };
      if (member.name.length > MAX_NAME_LENGTH || this.#exact.size >= MAX_MEMBERS) {
        const message = `column ${column} has more than 100,000 nested fields, or one whose path is longer than 1,000 characters. Shorten it.`;
        throw new TransformError('too large', message, { column });
      }
      this.#exact.set(member.name, member);
      at = member.end = this.isObject(member)
        ? this.#object(member.start, member.name + delimiter, depth + 1, column, delimiter)
        : scanner.value(member.start, depth);
    }
    return -at;
  }
}

/** Caches the last parsed row of each slot, because many members of one row are read one after another. */
const lastRead = new WeakMap<Slot, At & { delimiter: string; members: Members | undefined }>();

export function membersOf(slot: Slot, at: At, delimiter = '.'): Members | undefined {
  if (slot.type.kind !== 'text') return undefined;
  const last = lastRead.get(slot);
  if (last?.rows === at.rows && last.row === at.row && last.delimiter === delimiter) return last.members;
  const members = Members.of(textOf(slot, at), slot.name, delimiter);
  lastRead.set(slot, { rows: at.rows, row: at.row, delimiter, members });
  return members;
}

export function memberSlot(parent: Slot, path: string, name: string, { delimiter = '.', leaf = false } = {}): Slot {
  const find = (at: At): [Members, Member] | undefined => {
    const members = membersOf(parent, at, delimiter);
    const member = members?.find(path);
    return members && member && !(leaf && members.isObject(member)) ? [members, member] : undefined;
  };
  const make = (at: At): string | null => {
    const found = find(at);
    return found === undefined ? null : found[0].text(found[1]);
  };
  return { name, type: TEXT, from: parent.from, make, has: (at) => find(at) !== undefined };
}

/** Returns the slots, plus a new slot for each name that is a dotted path into one of them. */
export function withPaths(slots: readonly Slot[], names: readonly string[]): Slot[] {
  const all = [...slots];
  for (const name of names) {
    if (slotNamed(all, name) !== undefined) continue;
    const parent = slots.find((slot) => slot.type.kind === 'text' && below(slot.name, name) !== undefined);
    if (parent !== undefined) all.push(memberSlot(parent, below(parent.name, name) as string, name));
  }
  return all;
}
