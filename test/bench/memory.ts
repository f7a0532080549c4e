// `npm run bench:memory`: whether the peak memory of loading a Hive table grows with the table.
import { dirname } from 'node:path';
import { parseArgs } from 'node:util';
import { linesFile } from './inputs.ts';
import { chosen, positive, sizesOf } from './options.ts';
import * as report from './report.ts';
import { openRig, type Rig } from './rig.ts';

const COLUMNS = 'id bigint, score bigint';
const line = (id: number, change = 0) => `${id},${(id % 9973) + change}\n`;
const entry = (table: string, mode: string) =>
  `tags: [{ name: item, type.source: hive, table: ${table}, mode: ${mode}, vertex: id }]`;

/** Every hundredth row is, in turn, changed, removed, or followed by a new one. */
function laterLines(id: number, rows: number): string {
  if (id % 100 !== 0) return line(id);
  return [line(id, 1), '', line(id) + line(rows + id / 100)][(id / 100) % 3];
}

const CASES = {
  async snapshot(rig: Rig, rows: number): Promise<report.NamedSample[]> {
    const folder = dirname(await linesFile('narrow', rows, line));
    const sample = await rig.withTable(COLUMNS, folder, (table) =>
      rig.withJob((job) => rig.load(rows, job.command(entry(table, 'snapshot')))),
    );
    return [{ name: 'snapshot', ...sample }];
  },

  async mirror(rig: Rig, rows: number): Promise<report.NamedSample[]> {
    const before = dirname(await linesFile('narrow', rows, line));
    const after = dirname(await linesFile('narrow-changed', rows, (id) => laterLines(id, rows)));
    const touched = Math.ceil(rows / 100);
    const removed = Math.floor((touched + 1) / 3);
    return rig.withTable(COLUMNS, before, (table, move) =>
      rig.withJob(async (job) => {
        const command = job.command(entry(table, 'mirror'));
        const first = await rig.load(rows, command);
        await move(after);
        await rig.endpoint.expect({ rows: rows + touched });
        const second = await rig.measure(rows, command);
        await rig.endpoint.confirm(touched - removed, removed);
        return [
          { name: 'first mirror round', ...first },
          { name: 'mirror round, 1% changed', ...second },
        ];
      }),
    );
  },
};

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      json: { type: 'boolean' },
      only: { type: 'string' },
      rows: { type: 'string', default: '1000000,10000000' },
      runs: { type: 'string', default: '1' },
    },
  });
  const [sizes, runs] = [sizesOf(values.rows), positive('runs', values.runs)];
  const names = chosen(values.only, ['snapshot', 'mirror'] as const);
  const machine = report.describeMachine();
  const samples: report.NamedSample[] = [];
  const rig = await openRig(['TAG item(score int)'], ['kafka', 'hive']);
  try {
    for (let run = 0; run < runs; run++) {
      for (const [name, rows] of names.flatMap((name) => sizes.map((rows) => [name, rows] as const))) {
        const taken = await CASES[name](rig, rows);
        for (const sample of taken) console.error(report.progressLine(sample));
        samples.push(...taken);
      }
    }
  } finally {
    await rig.close();
  }

  const results = report.resultsOf(samples);
  const targets = report.memoryTargets(results, sizes);
  if (values.json) console.log(JSON.stringify({ machine, results, targets }, null, 2));
  else console.log([machine, report.resultsTable(results), report.targetsTable(targets)].join('\n\n'));
}

await main().catch((error: Error) => {
  console.error(`The benchmark failed: ${error.message}`);
  process.exit(1);
});
