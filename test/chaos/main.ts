// npm run chaos -- [--seed N] [--faults N]
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { messageOf } from '../../src/api/index.ts';
import { runChaos } from './chaos.ts';

function wholeNumber(name: string, text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new Error(`--${name} takes a whole number, not "${text}".`);
  return Number(text);
}

try {
  const { values } = parseArgs({
    options: {
      seed: { type: 'string', default: String(randomInt(1_000_000)) },
      faults: { type: 'string', default: '1000' },
    },
  });
  const [seed, faults] = [wholeNumber('seed', values.seed), wholeNumber('faults', values.faults)];
  const stop = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stop.abort());
  const seconds = () => Math.round(performance.now() / 1000);
  console.error(`Seed ${seed}: ${faults} faults, with three Kafka brokers and the graphd stand-in.`);
  const onFault = (number: number, name: string) => console.error(`${seconds()} s: fault ${number}, ${name}`);
  const report = await runChaos({ seed, faults, onFault, signal: stop.signal });
  console.log(JSON.stringify({ seed, faults, seconds: seconds(), ...report }, null, 2));
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 1;
}
