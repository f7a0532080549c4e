// `npm run bench:scan -- --real HOST:PORT`: whether the peak memory of reading a space whole grows with the space.
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { linesFile } from './inputs.ts';
import { sizesOf } from './options.ts';
import * as report from './report.ts';
import { createSpace, openRig } from './rig.ts';

const DEFINITIONS = ['TAG item(score int)'];
/** One row in this many is missing from the file that the graph is compared with, and is pruned. */
const STALE_EVERY = 100;

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: { real: { type: 'string' }, rows: { type: 'string', default: '300000,3000000' } },
  });
  if (values.real === undefined) throw new Error('it needs a real graphd (root/nebula): add --real HOST:PORT.');
  const sizes = sizesOf(values.rows);
  const machine = report.describeMachine();
  const samples: report.NamedSample[] = [];
  const rig = await openRig(DEFINITIONS, ['kafka']);
  try {
    for (const rows of sizes) {
      const all = await linesFile('narrow', rows, (id) => `${id},${id % 9973}\n`);
      const kept = await linesFile('narrow-kept', rows, (id) => (id % STALE_EVERY === 0 ? '' : `${id},${id % 9973}\n`));
      await rig.withJob(async (job) => {
        const graph = await createSpace(values.real as string, job.name, DEFINITIONS);
        const run = (path: string, name: string, ...rest: string[]) => {
          const entry = `name: item, type.source: csv, path: "${path}", vertex: _c0, fields: [_c1], nebula.fields: [score]`;
          const [node, bundle, , file] = job.command(`nebula.space: ${job.name}, tags: [{ ${entry} }]`, values.real);
          return rig.measure(rows, [node, bundle, name, file, ...rest]);
        };
        try {
          await run(all, 'run');
          const taken = [
            { name: 'export', ...(await run(all, 'export', join(job.folder, 'export'))) },
            {
              name: 'verify --repair --prune',
              ...(await run(kept, 'verify', '--repair', '--prune', '--save', join(job.folder, 'saved'))),
            },
          ];
          for (const sample of taken) console.error(report.progressLine(sample));
          samples.push(...taken);
        } finally {
          await graph.query(`DROP SPACE ${job.name}`).finally(() => graph.close());
        }
      });
    }
  } finally {
    await rig.close();
  }
  const results = report.resultsOf(samples);
  console.log(
    [machine, report.resultsTable(results), report.targetsTable(report.memoryTargets(results, sizes))].join('\n\n'),
  );
}

await main().catch((error: Error) => {
  console.error(`The benchmark failed: ${error.message}`);
  process.exit(1);
});
