import { createHash } from 'node:crypto';
import { JobError, type ReadRequest, type RowBatch, settings } from '../../../api/index.ts';
import type { CursorMark } from '../../state/checkpoints.ts';
import type { PublishedEntry } from '../../plan.ts';
import { billionths, type CursorKind, floorText, kindOf, rankOf, sortKey } from './cursor-value.ts';

/** How many of the rows with the highest cursors are remembered. Each round publishes any further rows again. */
const MOST_SEEN = 10_000;
const DIGEST_CHARACTERS = 11;
const NO_CURSOR = Buffer.alloc(0);

/** A row's position relative to the cursor. */
export interface CursorRelation {
  /** A sort key in cursor order. A row with no usable cursor comes first. */
  readonly key: Buffer;
  /** Whether an earlier round has already handled exactly this row. */
  readonly seen: boolean;
}

/**
 * The rows that a round still has to check: those from the highest cursor so far, minus the overlap. They include rows
 * that tie on the cursor or were committed late. A digest of each row that was seen separates those from old rows.
 *
 * A cursor round creates one from the checkpoint, reads the source from `since`, and calls `see` for each row. It
 * stores the result of `mark` only after the rows are published, so a failed round starts from the same window again.
 */
export class CursorWindow {
  readonly #entry: PublishedEntry;
  readonly #seenBefore: ReadonlySet<string>;
  readonly #from: bigint | Buffer | undefined;
  readonly #fromKey: Buffer;
  readonly #seen = new Map<string, Buffer>();
  #kind: CursorKind | undefined;
  #highest: { text: string; key: Buffer } | undefined;
  /** Rows up to this key had to be forgotten. */
  #forgotten: Buffer | undefined;

  constructor(entry: PublishedEntry, mark: CursorMark | undefined) {
    this.#entry = entry;
    this.#seenBefore = new Set(mark?.seen.match(new RegExp(`.{${DIGEST_CHARACTERS}}`, 'g')));
    if (mark?.highest !== undefined) {
      this.#kind = kindOf(mark.highest);
      this.#highest = { text: mark.highest, key: this.#keyOf(mark.highest) };
    }
    this.#from = this.#start();
    this.#fromKey = this.#from === undefined ? NO_CURSOR : sortKey(this.#from);
  }

  get since(): ReadRequest['since'] {
    const column = this.#entry.input.rounds.cursor;
    if (this.#from === undefined || this.#kind === undefined || column === undefined) return undefined;
    return { column, kind: this.#kind, value: floorText(this.#from, this.#kind) };
  }

  /** Whether too many rows lie in the window for all of them to be remembered. */
  get overflows(): boolean {
    return this.#forgotten !== undefined && this.#forgotten.compare(this.#startKey()) >= 0;
  }

  /** Records a row as seen. Returns `undefined` for a row that is before the window. */
  see(rows: RowBatch, row: number, column: number): CursorRelation | undefined {
    const text = rows.text(row, column);
    if (text !== null) this.#kind ??= kindOf(text);
    const key = text === null ? NO_CURSOR : this.#keyOf(text);
    if (key !== NO_CURSOR && key.compare(this.#fromKey) < 0) return undefined;
    if (text !== null && key.compare(this.#highest?.key ?? NO_CURSOR) > 0) this.#highest = { text, key };
    const cells = rows.schema.map(
      (_, own) => rows.start(row, own) >= 0 && rows.bytes.toString('latin1', rows.start(row, own), rows.end(row, own)),
    );
    const digest = createHash('sha1').update(JSON.stringify(cells)).digest('base64url').slice(0, DIGEST_CHARACTERS);
    this.#seen.set(digest, key);
    if (this.#seen.size > 2 * MOST_SEEN) this.#prune();
    return { key, seen: this.#seenBefore.has(digest) };
  }

  /** Returns the value to store in the checkpoint once every row that was seen is published. */
  mark(): CursorMark {
    this.#prune();
    return { highest: this.#highest?.text, seen: [...this.#seen.keys()].join('') };
  }

  #keyOf(text: string): Buffer {
    const rank = rankOf(text, this.#kind ?? 'text');
    return rank === undefined ? NO_CURSOR : sortKey(rank);
  }

  #prune(): void {
    const start = this.#startKey();
    const kept = [...this.#seen].filter(([, key]) => key === NO_CURSOR || key.compare(start) >= 0);
    kept.sort(([, a], [, b]) => Number(b === NO_CURSOR) - Number(a === NO_CURSOR) || b.compare(a));
    const dropped = kept.at(MOST_SEEN)?.[1];
    if (dropped !== undefined && dropped.compare(this.#forgotten ?? NO_CURSOR) >= 0) this.#forgotten = dropped;
    this.#seen.clear();
    for (const [digest, key] of kept.slice(0, MOST_SEEN)) this.#seen.set(digest, key);
  }

  #startKey(): Buffer {
    const start = this.#start();
    return start === undefined ? NO_CURSOR : sortKey(start);
  }

  /** The highest cursor minus the overlap. */
  #start(): bigint | Buffer | undefined {
    if (this.#highest === undefined || this.#kind === undefined) return undefined;
    const { overlap, cursor } = this.#entry.input.rounds;
    const rank = rankOf(this.#highest.text, this.#kind);
    const amount = billionths(overlap);
    if (amount === 0n) return rank;
    if (typeof rank !== 'bigint' || (this.#kind === 'number') !== (amount !== undefined)) {
      const needs = { number: 'a plain number', time: 'a time, such as 10m', text: '0' }[this.#kind];
      throw new JobError(
        `${this.#entry.target.place}: the cursor ${cursor} holds ${this.#kind}s, so overlap must be ${needs}.`,
      );
    }
    return rank - (amount ?? BigInt(settings.duration().parse(overlap)) * 1_000_000n);
  }
}
