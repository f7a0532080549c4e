import fs from 'node:fs';
import { type Column, JobError, RowBatch, RowBatchBuilder } from '../../src/api/index.ts';
import { Chain, plainFacts, TransformError, transformList } from '../../src/transforms/index.ts';

type Outcome = string | Record<string, string | null>;

/** A row, and what Kafka's own connect-transforms 4.3.1 made of it. `ours` is there where we differ on purpose. */
export interface Recorded {
  type: string;
  config: Record<string, string>;
  row: Record<string, [kind: string, cell: string | null]>;
  connect: Outcome;
  ours?: Outcome;
}

export const recorded: Recorded[] = fs
  .readFileSync(new URL('../fixtures/transforms/connect.jsonl', import.meta.url), 'utf8')
  .trimEnd()
  .split('\n')
  .map((line) => JSON.parse(line));

const TYPES: Record<string, Column['type']> = {
  json: { kind: 'text' },
  decimal: { kind: 'decimal', precision: 10, scale: 2 },
};

export function outcomeOf({ type, config, row }: Recorded): Outcome {
  const schema = Object.entries(row).map(([name, [kind]]) => ({ name, type: TYPES[kind] ?? { kind } }));
  const rows = RowBatch.of(schema, [Object.values(row).map(([, cell]) => cell)]);
  const record = { ...plainFacts('db.shop.users'), partition: 3, offset: 17, timestamp: 1709210096789 };
  const chain = new Chain(transformList.parse([{ type, ...config }]), { names: [], guesses: [], all: true });
  const path = chain.pathOf(record);
  if (type === 'RegexRouter') return path.topic;
  try {
    const at = { rows, row: 0, record };
    const layout = path.values.layoutFor(at);
    const builder = new RowBatchBuilder(layout.schema);
    layout.fill(at, builder, (_, error) => {
      throw error;
    });
    builder.endRow();
    return Object.fromEntries(layout.schema.map(({ name }, column) => [name, builder.build().text(0, column)]));
  } catch (error) {
    if (error instanceof TransformError || error instanceof JobError) return 'fails';
    throw error;
  }
}
