import { BadRecordError, POINT_MAY_GROUP, type RowBatchBuilder } from '../api/index.ts';
import { quote } from '../text/index.ts';
import { JsonScanner, MAX_JSON_DEPTH } from './json-scanner.ts';

const MAX_REMEMBERED_KEYS = 50_000;
const MAX_REMEMBERED_BYTES = 4 * 1024 * 1024;
/**
 * If several keys match a column, the key with the lowest rank wins. The rank is the key's depth, plus `LOOSE` if the
 * key's name is not an exact match.
 */
const LOOSE = MAX_JSON_DEPTH + 1;
const ABSENT = 2 * LOOSE;

/** Bits for the kinds of value that a column has had: a string, an unquoted `NaN`, or a number such as `1.234`. */
export const Held = { string: 1, nan: 2, threeDecimals: 4 } as const;

export interface JsonRowOptions {
  /** If set, a column matches only a top-level key with exactly the same name. */
  readonly literal?: boolean;
  readonly nanIsNull?: boolean;
}

/** What is known about one key at one place in the rows. The top-level object is represented by a key with no name. */
class Key {
  /** The names from the top level down to this key, joined by dots. */
  readonly path: string;
  /** The bytes of the key's name as they were first seen, including the quotes. */
  readonly rawName: Uint8Array;
  columns: readonly number[] = [];
  rank = 0;
  /** The keys inside this key's value. Set only if a column may be among them. */
  inner: Map<string, Key> | undefined = undefined;
  /**
   * Guesses for the first key inside this one, and for the key after it. Rows usually repeat the order of their keys,
   * so the guesses avoid creating a string for each key.
   */
  first: Key | undefined = undefined;
  following: Key | undefined = undefined;
  lastRow = 0;

  constructor(path: string, rawName: Uint8Array) {
    this.path = path;
    this.rawName = rawName;
  }
}

/**
 * Turns JSON objects into rows of text cells. A string becomes its text. A number, boolean, object or array becomes its
 * JSON source text. A null or a missing key becomes NULL. A column may be a dotted path into nested objects, but a key
 * whose own name is that path wins. As in `findColumn`, letter case and surrounding spaces are ignored unless the row
 * has a key with the exact name.
 */
export class JsonRowReader {
  readonly #names: readonly string[];
  readonly #exact = new Map<string, number[]>();
  readonly #loose = new Map<string, number[]>();
  readonly #parents = new Set<string>();
  readonly #scanner = new JsonScanner(BadRecordError, true);
  readonly #nanIsNull: boolean;
  readonly #held: Uint8Array;
  readonly #seen: Uint8Array;
  readonly #ranks: Int32Array;
  readonly #starts: Int32Array;
  readonly #ends: Int32Array;
  readonly #escaped: Uint8Array;
  readonly #repeated: Uint8Array;
  #root = rootKey();
  #rememberedKeys = 0;
  #rememberedBytes = 0;
  #row = 0;

  constructor(columns: readonly string[], { literal = false, nanIsNull = false }: JsonRowOptions = {}) {
    this.#nanIsNull = nanIsNull;
    this.#held = new Uint8Array(columns.length);
    this.#names = columns;
    for (const [index, name] of columns.entries()) {
      this.#exact.set(name, [...(this.#exact.get(name) ?? []), index]);
      if (literal) continue;
      this.#loose.set(loose(name), [...(this.#loose.get(loose(name)) ?? []), index]);
      for (const dot of name.matchAll(/\./g)) this.#parents.add(loose(name.slice(0, dot.index)));
    }
    this.#seen = new Uint8Array(columns.length);
    this.#ranks = new Int32Array(columns.length);
    this.#starts = new Int32Array(columns.length);
    this.#ends = new Int32Array(columns.length);
    this.#escaped = new Uint8Array(columns.length);
    this.#repeated = new Uint8Array(columns.length);
  }

  /**
   * Adds the object in `bytes[start, end)` as one row to `out`, which must have this reader's columns. The bytes must
   * be one valid object in UTF-8 that has each wanted key at most once. Otherwise this adds nothing, and throws a
   * `BadRecordError`.
   */
  read(bytes: Buffer, start: number, end: number, out: RowBatchBuilder): void {
    if (this.#rememberedKeys > MAX_REMEMBERED_KEYS || this.#rememberedBytes > MAX_REMEMBERED_BYTES) {
      this.#root = rootKey();
      this.#rememberedKeys = this.#rememberedBytes = 0;
    }
    const scanner = this.#scanner;
    const ranks = this.#ranks;
    for (let column = 0; column < ranks.length; column++) ranks[column] = ABSENT;
    this.#row++;
    scanner.finish(this.#object(scanner.begin(bytes, start, end), this.#root, 1));
    for (let column = 0; column < ranks.length; column++) {
      if (ranks[column] !== ABSENT && this.#repeated[column] === 1) throw duplicateKey(this.#names[column]);
    }
    for (let column = 0; column < ranks.length; column++) {
      const from = this.#starts[column];
      const to = this.#ends[column];
      if (ranks[column] === ABSENT || bytes[from] === 0x6e || (bytes[from] === 0x4e && this.#nanIsNull)) {
        out.addSpan(-1, -1);
      } else if (bytes[from] !== 0x22) {
        if (bytes[from] === 0x4e || (to - from <= 8 && bytes[to - 4] === 0x2e)) this.#noteNumber(column, from, to);
        out.addBytes(bytes, from, to);
      } else if (this.#escaped[column] === 0) {
        if (to - from > 2) this.#held[column] |= Held.string;
        out.addBytes(bytes, from + 1, to - 1);
      } else {
        this.#held[column] |= Held.string;
        const at = out.data.length;
        out.data.length = scanner.unescape(from, to, out.data.reserve(to - from), at);
        out.addSpan(at, out.data.length);
      }
    }
    out.endRow();
  }

  /** Whether a cell of the last row was a JSON string. The result is meaningless for a NULL cell. */
  quoted(column: number): boolean {
    return this.#scanner.bytes[this.#starts[column]] === 0x22;
  }

  /**
   * Returns the columns that have had all of these kinds of value, given as bits of `Held`. Empty strings do not count.
   */
  holding(kinds: number): string[] {
    return this.#names.filter((_, column) => (this.#held[column] & kinds) === kinds);
  }

  /** The columns that the last object did not have, not even as null. */
  absent(): number[] {
    const columns: number[] = [];
    for (let column = 0; column < this.#ranks.length; column++)
      if (this.#ranks[column] === ABSENT) columns.push(column);
    return columns;
  }

  /** The columns that no object so far has had, not even as null. */
  unseen(): string[] {
    return this.#names.filter((_, column) => this.#seen[column] === 0);
  }

  /** Returns the keys that were seen recently, for a message about a missing key. */
  keys(): string[] {
    const paths = (key: Key): string[] => [...(key.inner?.values() ?? [])].flatMap((k) => [k.path, ...paths(k)]);
    return paths(this.#root);
  }

  #noteNumber(column: number, from: number, to: number): void {
    const { bytes } = this.#scanner;
    if (bytes[from] === 0x4e) this.#held[column] |= Held.nan;
    else if (this.#held[column] & Held.threeDecimals || bytes[from] === 0x30) return;
    else if (POINT_MAY_GROUP.test(bytes.toString('latin1', from, to))) this.#held[column] |= Held.threeDecimals;
  }

  #object(at: number, parent: Key, depth: number): number {
    const scanner = this.#scanner;
    let previous: Key | undefined;
    for (at = scanner.enter(at, depth); at > 0; at = scanner.next(at, 0x7d)) {
      const keyEnd = scanner.string(at);
      let key = previous === undefined ? parent.first : previous.following;
      if (key === undefined || !hasRawName(key.rawName, scanner.bytes, at, keyEnd)) {
        key = this.#lookUp(parent, at, keyEnd, depth);
        if (previous === undefined) parent.first = key;
        else previous.following = key;
      }
      previous = key;
      const start = scanner.colon(keyEnd);
      if (key.inner === undefined) at = scanner.value(start, depth);
      else {
        if (key.lastRow === this.#row) throw duplicateKey(key.path);
        key.lastRow = this.#row;
        at = scanner.peek(start) === 0x7b ? this.#object(start, key, depth + 1) : scanner.value(start, depth);
      }
      for (let i = 0; i < key.columns.length; i++) {
        const column = key.columns[i];
        if (key.rank > this.#ranks[column]) continue;
        this.#repeated[column] = key.rank === this.#ranks[column] ? 1 : 0;
        this.#ranks[column] = key.rank;
        this.#starts[column] = start;
        this.#ends[column] = at;
        this.#escaped[column] = scanner.escaped ? 1 : 0;
      }
    }
    return -at;
  }

  #lookUp(parent: Key, start: number, end: number, depth: number): Key {
    const name = this.#scanner.text(start, end);
    let key = parent.inner?.get(name);
    if (key !== undefined) return key;
    key = new Key(
      depth === 1 ? name : `${parent.path}.${name}`,
      new Uint8Array(this.#scanner.bytes.subarray(start, end)),
    );
    const exact = this.#exact.get(key.path);
    key.columns = exact ?? this.#loose.get(loose(key.path)) ?? [];
    key.rank = exact === undefined ? depth + LOOSE : depth;
    if (this.#parents.has(loose(key.path))) key.inner = new Map();
    for (const column of key.columns) this.#seen[column] = 1;
    parent.inner?.set(name, key);
    this.#rememberedKeys++;
    this.#rememberedBytes += end - start;
    return key;
  }
}

/** The keys of the object in `bytes[start, end)`. Throws as `JsonRowReader.read` does when every key is wanted. */
export function jsonKeys(bytes: Buffer, start: number, end: number): Set<string> {
  const scanner = new JsonScanner(BadRecordError, true);
  const keys = new Set<string>();
  let at = scanner.enter(scanner.begin(bytes, start, end), 1);
  while (at > 0) {
    const keyEnd = scanner.string(at);
    const name = scanner.text(at, keyEnd);
    if (keys.has(name)) throw duplicateKey(name);
    keys.add(name);
    at = scanner.next(scanner.value(scanner.colon(keyEnd), 1), 0x7d);
  }
  scanner.finish(-at);
  return keys;
}

function rootKey(): Key {
  const key = new Key('', new Uint8Array(0));
  key.inner = new Map();
  return key;
}

function loose(name: string): string {
  return name.trim().toLowerCase();
}

function hasRawName(rawName: Uint8Array, bytes: Buffer, start: number, end: number): boolean {
  if (rawName.length !== end - start) return false;
  for (let i = 1; i < rawName.length - 1; i++) if (rawName[i] !== bytes[start + i]) return false;
  return true;
}

function duplicateKey(column: string): BadRecordError {
  return new BadRecordError('duplicate key', `the row has the key ${quote(column)} more than once. Keep one of them.`, {
    column,
  });
}
