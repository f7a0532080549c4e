import { BadRecordError, type RowBatch, type Schema } from '../../src/api/index.ts';
import { ByteWriter } from '../../src/bytes/index.ts';
import { excerpt, quote } from '../../src/text/index.ts';
import type { Binding } from '../shared/nebula/binding.ts';
import { type Graph, QueryError } from '../shared/nebula/graph.ts';

const MAX_QUERY_SHAPES = 200;
const MAX_QUERY_BYTES = 1024 * 1024;

/** Returns an error for each row of a batch that has a geography value which the server would reject. */
export type ShapeCheck = (rows: RowBatch, signal: AbortSignal) => Promise<Map<number, BadRecordError>>;

interface Shape {
  readonly row: number;
  readonly property: string;
  readonly literal: string;
}

/**
 * Asks the server whether each line and polygon is valid on the sphere. As for an INSERT, only the server decides this.
 */
export function shapeCheck(graph: Graph, binding: Binding, schema: Schema): ShapeCheck | undefined {
  const bound = binding
    .properties(binding.fieldsIn(schema).fields, schema)
    .filter(({ property: { type } }) => type.kind === 'geography' && type.shape !== 'point');
  if (bound.length === 0) return undefined;
  const out = new ByteWriter();
  return async (rows, signal) => {
    const shapes: Shape[] = [];
    for (let row = 0; row < rows.length; row++) {
      for (const { property, write } of bound) {
        out.length = 0;
        try {
          write(rows, row, out);
        } catch (error) {
          // The encoder finds the same error later, when it checks the row's cells in order.
          if (error instanceof BadRecordError) continue;
          throw error;
        }
        const literal = out.view().toString();
        if (/^\w+\("(LINE|POLY)/.test(literal)) shapes.push({ row, property: property.name, literal });
      }
    }
    const faults = (await refused(graph, shapes, signal)).map(
      ({ row, property, literal }): [number, BadRecordError] => {
        const value = literal.split('"')[1];
        const message = `NebulaGraph refuses ${quote(value)} for ${binding.entry.name}.${property}: its sides cross, or it is too large. Fix the row.`;
        return [row, new BadRecordError('invalid shape', message, { value: excerpt(value) })];
      },
    );
    return new Map(faults);
  };
}

async function refused(graph: Graph, shapes: readonly Shape[], signal: AbortSignal): Promise<Shape[]> {
  if (shapes.length === 0) return [];
  const bytes = shapes.reduce((sum, { literal }) => sum + literal.length, 0);
  if (shapes.length === 1 || (shapes.length <= MAX_QUERY_SHAPES && bytes <= MAX_QUERY_BYTES)) {
    const statement = Buffer.from(`YIELD ${shapes.map(({ literal }, index) => `${literal} AS c${index}`).join()}`);
    try {
      const { data } = await graph.retrier.retry(() => graph.execute(statement, signal), signal);
      return shapes.filter((_, index) => !data?.rows[0].values[index].ggVal);
    } catch (error) {
      if (!(error instanceof QueryError) || error.reply.kind !== 'size') throw error;
      if (shapes.length === 1) return [...shapes];
    }
  }
  const half = Math.ceil(shapes.length / 2);
  return [
    ...(await refused(graph, shapes.slice(0, half), signal)),
    ...(await refused(graph, shapes.slice(half), signal)),
  ];
}
