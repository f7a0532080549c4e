// A header's names, and the ways in which a job can refer to its columns.
import { FatalError, findColumn } from '../../../src/api/index.ts';
import type { RowScanner } from './scanner.ts';

const normalizeName = (name: string): string => name.trim().toLowerCase();

export function isNumbered(column: string): boolean {
  return /^_c\d+$/.test(column);
}

/**
 * As in Spark, a repeated name gets its column's index appended: `Person.id0`, `Person.id1`. Spark compares names as
 * `normalizeName` does.
 */
export function distinctNames(names: readonly string[], normalize = (name: string): string => name): string[] {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(normalize(name), (counts.get(normalize(name)) ?? 0) + 1);
  return names.map((name, index) => (counts.get(normalize(name)) === 1 ? name : `${name}${index}`));
}

/** Finds a column by its name, by the name that Spark gives it, or by its position. Returns its index, or -1. */
export function locateColumn(header: readonly string[], wanted: string, place: string): number {
  const sparkNames = distinctNames(header, normalizeName);
  const named = findColumn(distinctNames(header), wanted, place);
  const index = named >= 0 ? named : findColumn(sparkNames, wanted, place);
  return index < 0 && isNumbered(wanted) && Number(wanted.slice(2)) < header.length ? Number(wanted.slice(2)) : index;
}

/** Whether the header has each of the wanted columns by name, and not only by position. */
export function hasNames(header: readonly string[], wanted: readonly string[]): boolean {
  const names = new Set(
    [...header, ...distinctNames(header), ...distinctNames(header, normalizeName)].map(normalizeName),
  );
  return wanted.length > 0 && wanted.every((name) => names.has(normalizeName(name)));
}

/** Detects copies of the header among the data rows. They appear where several files were joined into one. */
export class RepeatedHeader {
  readonly #names: readonly string[];
  readonly #words: ReadonlySet<string>;
  /** Indexed by the first byte of a name. Each value has one bit set for the length of each such name. */
  readonly #lengths = new Int32Array(256);

  constructor(header: readonly string[]) {
    this.#names = header.map((name, index) => (name === `_c${index}` ? '' : normalizeName(name)));
    this.#words = new Set(this.#names);
    for (const name of header.map((own, index) => (this.#names[index] === '' ? '' : own))) {
      for (const variant of [name, name.toLowerCase(), name.toUpperCase()].map((own) => Buffer.from(own))) {
        this.#lengths[variant.at(0) ?? 0] |= 1 << variant.length;
      }
    }
  }

  /** A fast first test. Few data rows pass it. */
  mayBe({ cells }: RowScanner, bytes: Buffer): boolean {
    const last = cells.length > 3 ? 3 : 0;
    return this.#mayBeName(bytes, cells[0], cells[1]) && this.#mayBeName(bytes, cells[last], cells[last + 1]);
  }

  /**
   * Whether the row repeats the header. Returns an error if the row has the same names in another order, because the
   * rows after it would fill the wrong columns.
   */
  matches({ cells }: RowScanner, bytes: Buffer, place: string): boolean | FatalError {
    const row: string[] = [];
    for (let slot = 0; row.length < this.#names.length; slot += 3) {
      const cell = normalizeName(bytes.toString('utf8', cells[slot], cells[slot + 1]));
      if (!this.#words.has(cell)) return false;
      row.push(cell);
    }
    if (row.every((cell, index) => cell === this.#names[index])) return true;
    if (row.toSorted().join('\n') !== this.#names.toSorted().join('\n')) return false;
    return new FatalError(
      `${place}: the header is repeated here with its columns in another order. Split the file at this line.`,
    );
  }

  #mayBeName(bytes: Buffer, start: number, end: number): boolean {
    return (this.#lengths[start === end ? 0 : bytes[start]] & (1 << (end - start))) !== 0;
  }
}
