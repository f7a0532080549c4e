// `npm run demo`: generates a graph, loads it through Kafka with the real command, and reads it back.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { parseArgs } from 'node:util';
import { connect, type Graph, isStandIn } from '../stack/graphd/client.ts';
import { repository, stackFolder } from '../stack/service.ts';
import { compareWithMooc } from './compare.ts';
import { ACTIONS, COURSES, MOOC_ENTRIES, USERS, writeMooc } from './mooc.ts';

const step = (title: string) => console.log(`\n== ${title}`);

function node(...args: string[]): void {
  const { status, signal } = spawnSync(process.execPath, args, { cwd: repository, stdio: 'inherit' });
  if (status !== 0) throw new Error(`"node ${args.join(' ')}" ended with ${signal ?? `status ${status}`}.`);
}

function readOptions(): { actions: number; space: string } {
  const { values } = parseArgs({ options: { actions: { type: 'string' }, space: { type: 'string' } } });
  const { actions = String(ACTIONS), space = values.actions ? `mooc_demo_${actions}` : 'mooc_demo' } = values;
  // The schema is worked out from the rows, and a handful may all have whole durations.
  if (!/^[1-9]\d{2,8}$/.test(actions)) throw new Error('--actions takes a number from 100 to 999999999.');
  if (!/^\w{1,64}$/.test(space)) throw new Error('--space takes up to 64 letters, digits and underscores.');
  return { actions: Number(actions), space };
}

async function showQueries(graph: Graph): Promise<void> {
  const course = `hash("${COURSES[0]}")`;
  for (const ngql of [
    `FETCH PROP ON course ${course} YIELD course.courseId AS id, course.courseName AS name`,
    `GO FROM ${course} OVER action REVERSELY YIELD src(edge) AS id | YIELD count(*) AS actions`,
    'GO FROM 42 OVER action YIELD action.actionId AS id, action.`duration` AS seconds, action.label AS label | LIMIT 3',
  ]) {
    console.log(ngql);
    for (const row of await graph.query(ngql)) {
      const cells = Object.entries(row).map(([name, value]) => `${name}: ${value}`);
      console.log(`  ${cells.join(', ')}`);
    }
  }
}

async function demo(): Promise<void> {
  const { actions, space } = readOptions();
  const usesStack = !process.env.KAFKA_BROKERS || !process.env.NEBULA_ADDRESS;
  if (usesStack) {
    step('Starting the services');
    node('--import', 'tsx', 'test/stack/start.ts', 'kafka', 'nebula');
    await import('../stack/load-env.ts');
  }
  const [address] = (process.env.NEBULA_ADDRESS as string).split(',');
  const password = (process.env.NEBULA_PASSWORD ??= 'nebula');

  const size = `${USERS.toLocaleString('en-US')} users, ${COURSES.length} courses and ${actions.toLocaleString('en-US')} actions`;
  const folder = join(stackFolder, 'demo', space);
  const job = relative(repository, join(folder, 'job.conf'));
  step(`Generating ${size} in ${relative(repository, folder)}`);
  await writeMooc(folder, { actions });
  // The name holds the address, or a load that was interrupted on one server would be resumed on another.
  const head = `name: "${space}-${address.replace(/\W/g, '-')}"\nnebula { user: root, pswd: \${NEBULA_PASSWORD}, space: "${space}" }\n`;
  writeFileSync(join(repository, job), head + MOOC_ENTRIES);

  for (const args of [
    ['schema', job, '--apply'],
    ['run', job],
  ]) {
    step(`nebula-connect ${args.join(' ')}`);
    node('dist/nebula-connect.js', ...args);
  }

  step('Querying the graph');
  const graph = await connect(address, 'root', password);
  try {
    await graph.query(`USE \`${space}\``);
    await showQueries(graph);
    step('Comparing every vertex and edge with what was generated');
    await compareWithMooc(graph, { actions });
    console.log(`All ${size} are in space ${space}, with the right values.`);
    console.log(
      (await isStandIn(graph))
        ? `They were written to the in-memory stand-in at ${address}, not to NebulaGraph. Set NEBULA_ADDRESS to use a real server.`
        : `They were written to a real NebulaGraph at ${address}.`,
    );
  } finally {
    await graph.close();
  }
  if (usesStack) console.log('The services are still running. Stop them with: npm run stack:stop');
}

await demo().catch((error: Error) => {
  console.error(`\nThe demo failed: ${error.message}`);
  process.exitCode = 1;
});
