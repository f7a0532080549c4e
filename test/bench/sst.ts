// `npm run bench:sst`: the sink's side of a bulk load against the online sink's, and whether its memory grows.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import type { Manifest } from '../../connectors/nebula-sst-sink/manifest.ts';
import { ACTION_EDGE, actionEntry, actionsCsv, fileSource } from './inputs.ts';
import { positive, sizesOf } from './options.ts';
import * as report from './report.ts';
import { openRig, type Rig } from './rig.ts';

/** Both sinks read one topic. The files come first, since making them commits no offset. */
async function sides(rig: Rig, rows: number): Promise<report.NamedSample[]> {
  const source = fileSource('csv', await actionsCsv(rows));
  const online = actionEntry(source, false);
  const sst = `nebula { address.meta: ["${rig.endpoint.address}"], path.local: out }
    ${actionEntry(`${source}, type.sink: sst`, false)}`;
  return rig.withJob(async ({ command, folder }) => {
    await rig.measure(rows, [...command(online), '--only', 'source']);
    const files = await rig.measure(rows, [...command(sst), '--only', 'sink']);
    const name = readdirSync(join(folder, 'out')).find((own) => own.endsWith('.json')) as string;
    const manifest = JSON.parse(readFileSync(join(folder, 'out', name), 'utf8')) as Manifest;
    const keys = manifest.files.reduce((sum, file) => sum + file.keys, 0);
    if (keys !== 2 * rows) throw new Error(`${2 * rows} keys were due, but the files have ${keys}.`);
    return [
      { name: 'sst sink', ...files },
      { name: 'online sink', ...(await rig.load(rows, [...command(online), '--only', 'sink'])) },
    ];
  });
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      json: { type: 'boolean' },
      rows: { type: 'string', default: '411749,4117490' },
      runs: { type: 'string', default: '3' },
    },
  });
  const [sizes, runs] = [sizesOf(values.rows), positive('runs', values.runs)];
  const machine = report.describeMachine();
  const samples: report.NamedSample[] = [];
  const rig = await openRig([ACTION_EDGE], ['kafka']);
  try {
    for (const rows of Array.from({ length: runs }, () => sizes).flat()) {
      for (const sample of await sides(rig, rows))
        console.error(report.progressLine(samples[samples.push(sample) - 1]));
    }
  } finally {
    await rig.close();
  }

  const results = report.resultsOf(samples);
  const [small, large] = [sizes[0], sizes[sizes.length - 1]];
  const rate = (name: string) => report.figure(results, name, large, 'rowsPerCpuSecond');
  const peak = (rows: number) => report.figure(results, 'sst sink', rows, 'peakMegabytes');
  const targets = [
    report.judge(
      `rows a CPU-second at ${report.whole(large)} rows, against the online sink`,
      rate('sst sink') / rate('online sink'),
      'at least',
      0.334,
    ),
    report.judge(
      `peak memory at ${report.whole(large)} rows, against ${report.whole(small)}`,
      large > small ? peak(large) / peak(small) : NaN,
      'at most',
      1.2,
    ),
  ];
  if (values.json) console.log(JSON.stringify({ machine, results, targets }, null, 2));
  else console.log([machine, report.resultsTable(results), report.targetsTable(targets)].join('\n\n'));
}

await main().catch((error: Error) => {
  console.error(`The benchmark failed: ${error.message}`);
  process.exit(1);
});
