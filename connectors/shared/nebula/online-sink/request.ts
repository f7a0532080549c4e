import type { Rendered } from './rendered.ts';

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
  /** The number of statements after the request's `head`. */
  readonly statements: number;
  readonly deletes: boolean;
}

/**
 * Builds a request from as many of the rows `[from, to)` as fit within the limits, in order, and from at least one row.
 */
export function buildRequest(
  rows: Rendered,
  from: number,
  to: number,
  limits: RequestLimits,
  head: Buffer = Buffer.alloc(0),
): WriteRequest {
  const last = Math.min(to, from + limits.rows);
  const parts: Buffer[] = [head];
  let bytes = head.length;
  let deletes = false;
  let depth = 0;
  let statements = 0;
  let next = from;
  while (next < last) {
    const [shape, start, end] = [rows.shape(next), rows.start(next), rows.end(next)];
    const fixed = bytes + (next > from ? SEPARATOR.length : 0) + shape.head.length + shape.tail.length - start;
    if (next > from && (fixed + end > limits.bytes || depth + shape.depth > limits.depth)) break;
    // Do not put a delete after an UPDATE in one request. A rejected request is sent again in parts, and the repeated
    // UPDATE would fail if the delete had been applied.
    if (next > from && shape.deletes && !rows.shape(next - 1).joins) break;
    const first = next++;
    if (first > from) parts.push(SEPARATOR);
    while (shape.joins && next < last && rows.shape(next) === shape && fixed + rows.end(next) <= limits.bytes) next++;
    parts.push(...rows.statement(first, next));
    bytes = fixed + rows.end(next - 1);
    depth += shape.depth;
    statements++;
    deletes ||= shape.deletes;
  }
  return { to: next, statement: Buffer.concat(parts), depth, statements, deletes };
}
