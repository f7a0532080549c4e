import type { Rendered } from './renderer.ts';

const SEPARATOR = Buffer.from('; ');

export interface RequestLimits {
  readonly rows: number;
  readonly bytes: number;
  readonly depth: number;
}

/** Rows `[from, to)` of a rendering, as one request. */
export interface WriteRequest {
  readonly to: number;
  readonly statement: Buffer;
  readonly depth: number;
  readonly statements: number;
}

/** As many of the rows `[from, to)` as fit within the limits, in order, and always at least one. */
export function buildRequest({ text, rows }: Rendered, from: number, to: number, limits: RequestLimits): WriteRequest {
  const last = Math.min(to, from + limits.rows);
  const parts: Buffer[] = [];
  let bytes = 0;
  let depth = 0;
  let statements = 0;
  let next = from;
  while (next < last) {
    const { shape, start, end } = rows[next];
    const fixed = bytes + (next > from ? SEPARATOR.length : 0) + shape.head.length + shape.tail.length - start;
    if (next > from && (fixed + end > limits.bytes || depth + shape.depth > limits.depth)) break;
    // A refused request is sent again in parts, and an UPDATE that is repeated after a later delete would fail.
    if (next > from && shape.deletes && !rows[next - 1].shape.joins) break;
    if (next++ > from) parts.push(SEPARATOR);
    while (shape.joins && next < last && rows[next].shape === shape && fixed + rows[next].end <= limits.bytes) next++;
    parts.push(shape.head, text.subarray(start, rows[next - 1].end), shape.tail);
    bytes = fixed + rows[next - 1].end;
    depth += shape.depth;
    statements++;
  }
  return { to: next, statement: Buffer.concat(parts), depth, statements };
}

/** A row's key in its one spelling. */
export function keyAt({ text, rows }: Rendered, row: number): string {
  return text.toString('latin1', rows[row].start, rows[row].keyEnd);
}
