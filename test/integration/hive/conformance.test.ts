import { afterAll, beforeAll } from 'vitest';
import { openHive } from '../../connectors/hive-source/opening.ts';
import { describeSource, type Table } from '../../connectors/source-conformance.ts';
import { createWarehouse, type Warehouse } from './warehouse.ts';

let warehouse: Warehouse;
beforeAll(async () => void (warehouse = await createWarehouse()));
afterAll(() => warehouse.close());

const stored = new Map<Table, string>();
describeSource(
  'The Hive source',
  async (content) => {
    const columns = content.columns.map((name) => `${name} string`).join(', ');
    const partitions = content.splits.map((rows, index) => [`part=${index}`, rows] as const);
    if (!stored.has(content)) stored.set(content, await warehouse.partitioned(columns, 'part int', partitions));
    return () => {
      const source = openHive({ table: stored.get(content) });
      return {
        splits: (signal) => source.splits(signal),
        // A table has several splits only by a partition column, which is not among the suite's.
        read: (split, request, signal) => source.read(split, { columns: content.columns, ...request }, signal),
        close: () => source.close(),
      };
    };
  },
  { resumes: false },
);
