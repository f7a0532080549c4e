// A random history of writes to a partitioned table, and what the table holds at each point of it.
import type { Dice } from '../chaos/dice.ts';
import { type FolderTable, type Row, type Steps, WRITERS } from './tables.ts';

/** Without leading zeros, so that their order as text is not their order in time. */
const DAYS = [8, 9, 10, 11, 12];
const KEYS = 12;

export interface Write {
  readonly title: string;
  readonly steps: Steps;
}

export class History {
  readonly ids: number[];
  readonly #dice: Dice;
  readonly #table: FolderTable;
  readonly #days = new Map<number, Row[]>();
  #values = 0;

  /** Its ids start at `firstId`, so that many histories can share one tag. */
  constructor(dice: Dice, table: FolderTable, firstId: number) {
    this.#dice = dice;
    this.#table = table;
    this.ids = Array.from({ length: KEYS }, (_, key) => firstId + key);
  }

  /** For each id, the row of its latest partition among those that pass the test. */
  winners(passes: (row: Row) => boolean = () => true): Map<number, Row> {
    const rows = [...this.#days].sort(([a], [b]) => a - b).flatMap(([, own]) => own);
    return new Map(rows.filter(passes).map((row) => [row.id, row]));
  }

  /** Adds a partition that does not exist, in or out of order. */
  add(): Write {
    const day = this.#dice.pick(DAYS.filter((own) => !this.#days.has(own)));
    const { title, steps } = this.#overwrite(day, this.#rows(this.ids, 0.4));
    return { title: `add, ${title}`, steps: [...this.#table.create(day), ...steps] };
  }

  /** The next write. `winners` is at once what it will be after that write. */
  next(): Write {
    const dice = this.#dice;
    const kind = dice.pick(['add', 'add', 'append', 'overwrite', 'overwrite', 'move', 'empty', 'drop', 'analyse']);
    if (this.#days.size === 0 || (kind === 'add' && this.#days.size < DAYS.length)) return this.add();
    const day = dice.pick([...this.#days.keys()]);
    const rows = this.#days.get(day) as Row[];
    if (kind === 'analyse') return { title: `analyse ${day}`, steps: this.#table.analyse(day) };
    if (kind === 'drop') {
      this.#days.delete(day);
      return { title: `drop ${day}`, steps: this.#table.drop(day) };
    }
    if (kind === 'append') {
      // The rows of one partition have no order, so each id is in it once.
      const more = this.#rows(
        this.ids.filter((id) => !rows.some((row) => row.id === id)),
        0.4,
      );
      this.#days.set(day, [...rows, ...more]);
      return { title: `append to ${day}: ${show(more)}`, steps: this.#table.append(day, more, dice.chance(0.5)) };
    }
    if (kind === 'move') {
      const moved = (row: Row): Row => ({ ...row, kind: row.kind === 'a' ? 'b' : 'a', n: ++this.#values });
      return this.#overwrite(
        day,
        rows.map((row) => (dice.chance(0.5) ? moved(row) : row)),
      );
    }
    const others = this.ids.filter((id) => !rows.some((row) => row.id === id));
    const kept = rows
      .filter(() => dice.chance(0.7))
      .map((row) => (dice.chance(0.5) ? row : { ...row, n: ++this.#values }));
    return this.#overwrite(day, kind === 'empty' ? [] : [...kept, ...this.#rows(others, 0.15)]);
  }

  #overwrite(day: number, rows: Row[]): Write {
    const writer = this.#dice.pick([...WRITERS, 'server'] as const);
    this.#days.set(day, rows);
    return { title: `${writer} overwrites ${day}: ${show(rows)}`, steps: this.#table.overwrite(day, rows, writer) };
  }

  #rows(ids: number[], share: number): Row[] {
    const dice = this.#dice;
    return ids.filter(() => dice.chance(share)).map((id) => ({ id, kind: dice.pick(['a', 'b']), n: ++this.#values }));
  }
}

function show(rows: Row[]): string {
  return rows.map(({ id, kind, n }) => `${id % 100}${kind}=${n}`).join(' ');
}
