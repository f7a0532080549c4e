// `npm run test:compat`: tests against each of the other servers in turn, or against those named.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { COMPAT_HIVES, type CompatHive, startCompatHive } from './compat-hives.ts';
import { KAFKA_RELEASES, type KafkaRelease, startKafkaCluster } from './kafka-cluster.ts';
import { repository, stackFolder } from './service.ts';

const HIVE_TESTS = ['conformance', 'rounds', 'live-table'].map((name) => `hive/${name}`);
const KAFKA_TESTS = [
  ...['fetcher', 'group', 'producer', 'topics', 'three-brokers'].map((name) => `kafka/${name}`),
  ...['topics', 'topic-faults', 'mirror', 'resume', 'dead-letters', 'debezium'],
];

async function startHive(name: CompatHive) {
  const { server, stop } = await startCompatHive(name);
  return { tests: HIVE_TESTS, env: { HIVE_SERVER: server, COMPAT_HIVE: name }, stop };
}

async function startKafka(release: KafkaRelease) {
  rmSync(join(stackFolder, release), { recursive: true, force: true });
  const { brokers, stop } = await startKafkaCluster(join(stackFolder, release), { release, size: 1 });
  return { tests: KAFKA_TESTS, env: { KAFKA_BROKERS: brokers.join(), COMPAT_KAFKA: release }, stop };
}

const servers = new Map<string, () => Promise<{ tests: string[]; env: object; stop: () => Promise<void> }>>([
  ...COMPAT_HIVES.map((name) => [name, () => startHive(name)] as const),
  ...KAFKA_RELEASES.map((name) => [name, () => startKafka(name)] as const),
]);
const names = process.argv.slice(2);
const unknown = names.find((name) => !servers.has(name));
if (unknown !== undefined) {
  console.error(`There is no server "${unknown}". Choose from: ${[...servers.keys()].join(', ')}.`);
  process.exit(2);
}

const outcomes: string[] = [];
for (const [name, start] of [...servers].filter(([own]) => names.length === 0 || names.includes(own))) {
  console.log(`== ${name}`);
  const { tests, env, stop } = await start();
  const files = tests.map((test) => `test/integration/${test}.test.ts`);
  const options = { cwd: repository, env: { ...process.env, ...env }, stdio: 'inherit' } as const;
  const [status] = await once(spawn('npx', ['vitest', 'run', ...files], options), 'exit');
  await stop();
  outcomes.push(`${name}: ${status === 0 ? 'passed' : 'FAILED'}`);
  if (status !== 0) process.exitCode = 1;
}
console.log(outcomes.join('\n'));
