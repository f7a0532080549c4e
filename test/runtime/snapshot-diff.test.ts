import os from 'node:os';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { recordOf } from '../../src/kafka/index.ts';
import { SortRecord } from '../../src/runtime/source/modes/sort-record.ts';
import { SnapshotDiff } from '../../src/runtime/source/modes/snapshot-diff.ts';
import { never } from '../harness/kafka.ts';

type Change = [key: string, value: string | null];

const row = fc.tuple(
  fc.constantFrom('1', '01', '+1', '2', '2.0', 'a', 'b"', '10'),
  fc.constantFrom('x', 'y', 'z'.repeat(300), `${'z'.repeat(299)}y`),
);

function graphAfter(changes: readonly Change[], identity: (key: string) => unknown) {
  const graph = new Map();
  for (const [key, value] of changes) {
    if (value === null) graph.delete(identity(key));
    else graph.set(identity(key), value);
  }
  return graph;
}

async function difference(topic: readonly Change[], snapshot: readonly [string, string][]): Promise<Change[]> {
  const diff = new SnapshotDiff(os.tmpdir());
  for (const [key, value] of topic) diff.addOld(recordOf({ key: JSON.stringify([key]), value }, 0), 0);
  for (const [key, value] of snapshot) {
    const record = new SortRecord();
    record.key.text(JSON.stringify([key]));
    record.value.text(value);
    diff.addNew(record, 0);
  }
  const changes: Change[] = [];
  const keyOf = ({ key }: SortRecord) => JSON.parse(String(key.view()))[0];
  await diff.compare(
    false,
    {
      gone: (record) => changes.push([keyOf(record), null]),
      changed: (record) => changes.push([keyOf(record), String(record.value.view())]),
      afterBatch: async () => {},
    },
    never,
  );
  await diff.close();
  return changes;
}

it('round after round, the differences lead to the graph of the last snapshot, whether ids are text or numbers', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.array(row, { maxLength: 8 }), { minLength: 1, maxLength: 4 }), async (snapshots) => {
      const topic: Change[] = [];
      for (const snapshot of snapshots) {
        topic.push(...(await difference(topic, snapshot)));
        for (const identity of [String, (key: string) => Number(key) || key]) {
          expect(graphAfter(topic, identity)).toEqual(graphAfter(snapshot, identity));
        }
        expect(await difference(topic, snapshot)).toEqual([]);
      }
    }),
    { seed: 11, numRuns: 150 },
  );
});
