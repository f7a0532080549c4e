// `npm run test:compat`: the Hive source's tests against each of the other servers in turn, or against those named.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { COMPAT_HIVES, startCompatHive } from './compat-hives.ts';
import { repository } from './service.ts';

const FILES = ['conformance', 'rounds', 'live-table'].map((name) => `test/integration/hive/${name}.test.ts`);

const names = process.argv.slice(2);
const unknown = names.find((name) => !COMPAT_HIVES.some((own) => own === name));
if (unknown !== undefined) {
  console.error(`There is no server "${unknown}". Choose from: ${COMPAT_HIVES.join(', ')}.`);
  process.exit(2);
}

const outcomes: string[] = [];
for (const name of COMPAT_HIVES.filter((own) => names.length === 0 || names.includes(own))) {
  console.log(`== ${name}`);
  const { server, stop } = await startCompatHive(name);
  const env = { ...process.env, HIVE_SERVER: server, COMPAT_HIVE: name };
  const tests = spawn('npx', ['vitest', 'run', ...FILES], { cwd: repository, env, stdio: 'inherit' });
  const [status] = await once(tests, 'exit');
  await stop();
  outcomes.push(`${name}: ${status === 0 ? 'passed' : 'FAILED'}`);
  if (status !== 0) process.exitCode = 1;
}
console.log(outcomes.join('\n'));
