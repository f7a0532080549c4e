/** Milliseconds on a clock that all the processes of a machine share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

export interface Expectation {
  /** Rows are numbered from 0 to below this, by an edge's rank or a vertex's id. */
  rows: number;
  /** Whether to note when each row first arrives. */
  timed?: boolean;
  /** Added to each request. */
  latencyMs?: number;
}

export interface Counts {
  inserted: number;
  /** How many of the expected numbers came, so that a repeated row cannot make up for a lost one. */
  distinct: number;
  deleted: number;
  requests: number;
}

const WRITE = /\s*(?:USE\s+(?:`[^`]*`|\w+)\s*;\s*)?(INSERT|DELETE)\s/iy;
const [QUOTE, APOSTROPHE, BACKTICK, BACKSLASH, OPEN, CLOSE, COLON, COMMA, SEMICOLON, SPACE, ZERO] =
  Buffer.from('"\'`\\():,; 0');

/** Counts the rows of write requests, without parsing their values. */
export class Ledger {
  readonly counts: Counts = { inserted: 0, distinct: 0, deleted: 0, requests: 0 };
  /** By row number. Empty unless the rows are timed. */
  readonly arrivals: Float64Array;
  readonly #seen: Uint8Array;

  constructor({ rows, timed }: Expectation) {
    this.#seen = new Uint8Array(rows);
    this.arrivals = new Float64Array(timed ? rows : 0);
  }

  /** Tells whether the request is a write. */
  take(request: string): boolean {
    const time = now();
    let at = 0;
    while (at < request.length) {
      WRITE.lastIndex = at;
      const verb = WRITE.exec(request)?.[1];
      if (verb === undefined) break;
      at = this.#statement(request, WRITE.lastIndex, verb.toUpperCase() === 'INSERT', time);
    }
    if (at > 0) this.counts.requests++;
    return at > 0;
  }

  /** Outside quotes and brackets, an INSERT has a colon for each row, and a DELETE a comma between rows. */
  #statement(text: string, start: number, inserts: boolean, time: number): number {
    let depth = 0;
    if (!inserts) this.counts.deleted++;
    for (let at = start; at < text.length; at++) {
      const unit = text.charCodeAt(at);
      if (unit === QUOTE || unit === APOSTROPHE || unit === BACKTICK) {
        for (let inner; ++at < text.length && (inner = text.charCodeAt(at)) !== unit;) if (inner === BACKSLASH) at++;
      } else if (unit === OPEN) depth++;
      else if (unit === CLOSE) depth--;
      else if (depth > 0) continue;
      else if (unit === SEMICOLON) return at + 1;
      else if (unit === COLON && inserts) this.#row(text, at, time);
      else if (unit === COMMA && !inserts) this.counts.deleted++;
    }
    return text.length;
  }

  #row(text: string, colon: number, time: number): void {
    this.counts.inserted++;
    let at = colon - 1;
    while (text.charCodeAt(at) === SPACE) at--;
    let [number, scale] = [0, 1];
    for (let digit; (digit = text.charCodeAt(at--) - ZERO) >= 0 && digit <= 9; scale *= 10) number += digit * scale;
    if (scale === 1 || this.#seen[number] !== 0) return;
    this.#seen[number] = 1;
    this.counts.distinct++;
    if (this.arrivals.length > 0) this.arrivals[number] = time;
  }
}
