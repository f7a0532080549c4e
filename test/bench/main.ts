// `npm run bench`: the built command, through a real Kafka, into an endpoint that only acknowledges and counts.
import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import type { Graph } from '../stack/graphd/client.ts';
import { barChart } from './chart.ts';
import { idle, IDLE_TAG, latency } from './following.ts';
import { ACTION_EDGE, WIDE_TAG } from './inputs.ts';
import * as loads from './loads.ts';
import { chosen, positive, sizesOf } from './options.ts';
import * as peers from './peers.ts';
import * as report from './report.ts';
import { createSpace, openRig, type Rig, type Sample } from './rig.ts';
import { interrupted, median } from './usage.ts';

const USAGE = `npm run bench -- [options]

  --only a,b       of csv, parquet, orc, hive, sink, wide, delayed, stock, importer, exchange, latency, idle, real
  --rows N,M       the sizes (411749,4117490). wide has a tenth of the rows. real runs once, at the smallest;
                   delayed and the other loaders run at the largest
  --runs N         how many runs a median is taken of (3)
  --seconds N      how long latency is watched (10); idle is watched four times as long
  --importer PATH  nebula-importer v4
  --exchange JAR   Exchange 3.8. It needs --spark-home DIR, --real, and that server's metad as --meta HOST:PORT
  --real HOST:PORT a real graphd (root/nebula), in which a space is made and dropped
  --chart FILE     writes an SVG of rows a CPU-second
  --json           prints one JSON object`;

const text = { type: 'string' } as const;
const OPTIONS = {
  help: { type: 'boolean' },
  json: { type: 'boolean' },
  rows: { ...text, default: '411749,4117490' },
  runs: { ...text, default: '3' },
  seconds: { ...text, default: '10' },
  ...{ only: text, chart: text, real: text, importer: text, exchange: text, 'spark-home': text, meta: text },
} as const;

const CASES = [
  ...(['csv', 'parquet', 'orc', 'hive', 'sink', 'wide', 'delayed'] as const),
  ...(['stock', 'importer', 'exchange', 'latency', 'idle', 'real'] as const),
];
type Case = (typeof CASES)[number];

const NEEDS: Partial<Record<Case, (keyof typeof OPTIONS)[]>> = {
  importer: ['importer'],
  exchange: ['exchange', 'spark-home', 'real', 'meta'],
  real: ['real'],
};

const CHARTED: Partial<Record<Case, string>> = {
  csv: 'nebula-connect, CSV',
  parquet: 'nebula-connect, Parquet',
  orc: 'nebula-connect, ORC',
  hive: 'nebula-connect, Hive',
  stock: 'stock Node libraries, CSV',
  importer: 'nebula-importer, CSV',
  exchange: 'Exchange on local Spark, CSV',
};

const readOptions = () => parseArgs({ options: OPTIONS }).values;

/** npm runs scripts in the repository, wherever it was called. */
const fromCaller = (path: string | undefined) => resolve(process.env.INIT_CWD ?? '.', path as string);

class Measurements {
  readonly samples: report.NamedSample[] = [];
  readonly latencies: { followedMs: number; bareMs: number }[] = [];
  readonly idlePercents: number[] = [];
  readonly sizes: number[];
  readonly #seconds: number;
  readonly #options: ReturnType<typeof readOptions>;

  constructor(options: ReturnType<typeof readOptions>) {
    this.#options = options;
    this.sizes = sizesOf(options.rows);
    this.#seconds = positive('seconds', options.seconds);
  }

  get largest(): number {
    return this.sizes[this.sizes.length - 1];
  }

  /** One run of a case. `real` is a session on the real server, for the cases that need one. */
  async take(name: Case, rig: Rig, real: Graph | undefined): Promise<void> {
    const options = this.#options;
    switch (name) {
      case 'delayed':
        return this.#keep(name, await loads.csv(rig, this.largest, 20));
      case 'stock':
        return this.#keep(name, await peers.stock(rig, this.largest));
      case 'importer':
        return this.#keep(name, await peers.importer(rig, this.largest, fromCaller(options.importer)));
      case 'exchange': {
        const [jar, sparkHome] = [options.exchange, options['spark-home']].map(fromCaller);
        return this.#keep(name, await peers.exchange(rig, this.largest, { jar, sparkHome, meta: options.meta! }));
      }
      case 'real':
        return this.#keep(name, await loads.real(rig, this.sizes[0], options.real!, real!));
      case 'latency':
        return void this.latencies.push(await latency(rig, this.#seconds));
      case 'idle':
        return void this.idlePercents.push(await idle(rig, this.#seconds));
      case 'sink':
        for (const rows of this.sizes)
          for (const [side, sample] of Object.entries(await loads.sides(rig, rows)))
            this.#keep(`${side} alone`, sample);
        return;
      default:
        for (const rows of this.sizes)
          this.#keep(name, await loads[name](rig, name === 'wide' ? Math.ceil(rows / 10) : rows));
    }
  }

  #keep(name: string, sample: Sample): void {
    this.samples.push({ name, ...sample });
    console.error(report.progressLine({ name, ...sample }));
  }
}

function targetsOf(results: report.Result[], large: number, addedMs: number, idlePercent: number): report.Target[] {
  const { figure, judge } = report;
  const ratio = (name: string, other: string, key: 'rowsPerCpuSecond' | 'rowsPerSecond') =>
    figure(results, name, large, key) / figure(results, other, large, key);
  const growth = (key: 'seconds' | 'peakMegabytes') =>
    figure(results, 'csv', large, key) / figure(results, 'csv', large / 10, key);
  return [
    judge('rows a CPU-second, against the stock pipeline', ratio('csv', 'stock', 'rowsPerCpuSecond'), 'at least', 6),
    judge('rows a CPU-second, against nebula-importer', ratio('csv', 'importer', 'rowsPerCpuSecond'), 'at least', 1),
    judge('rows a CPU-second, against Exchange', ratio('csv', 'exchange', 'rowsPerCpuSecond'), 'at least', 3),
    judge(
      'rows a second with 20 ms a request, against none',
      ratio('delayed', 'csv', 'rowsPerSecond'),
      'at least',
      0.8,
    ),
    judge('time at ten times the rows', growth('seconds'), 'at most', 11),
    judge('peak memory at ten times the rows', growth('peakMegabytes'), 'at most', 1.2),
    judge('peak memory, MB', figure(results, 'csv', large, 'peakMegabytes'), 'under', 300),
    judge("99th percentile at 5,000 rows a second, ms over a bare write's", addedMs, 'at most', 100),
    judge('CPU of an idle job, % of a core', idlePercent, 'under', 1),
  ];
}

async function main(): Promise<void> {
  const options = readOptions();
  if (options.help) return console.log(USAGE);
  const [names, runs] = [chosen(options.only, CASES), positive('runs', options.runs)];
  const taken = new Measurements(options);
  const machine = report.describeMachine();
  const notMeasured: Partial<Record<Case, string>> = {};
  for (const name of names) {
    const missing = NEEDS[name]?.filter((flag) => options[flag] === undefined) ?? [];
    if (missing.length > 0) notMeasured[name] = `It needs ${missing.map((flag) => `--${flag}`).join(', ')}.`;
  }

  const rig = await openRig([ACTION_EDGE, WIDE_TAG, IDLE_TAG], names.includes('hive') ? ['kafka', 'hive'] : ['kafka']);
  let real: Graph | undefined;
  try {
    // Cases take turns, so that a change in the machine's speed falls on all of them.
    for (let run = 0; run < runs; run++) {
      for (const name of names.filter((name) => !notMeasured[name] && (name !== 'real' || run === 0))) {
        try {
          if (NEEDS[name]?.includes('real')) real ??= await createSpace(options.real!, rig.space, [ACTION_EDGE]);
          console.error(`Run ${run + 1} of ${runs}: ${name}`);
          await taken.take(name, rig, real);
        } catch (error) {
          interrupted.throwIfAborted();
          notMeasured[name] = `Run ${run + 1} failed: ${(error as Error).message}`;
          console.error(`${name}: ${notMeasured[name]}`);
          process.exitCode = 1;
        }
      }
    }
  } finally {
    await rig.close();
    await real?.query(`DROP SPACE ${rig.space}`).finally(real.close);
  }

  // A case that failed once has no figure, whatever its other runs gave.
  const sound = (name: string) => !notMeasured[(name.endsWith(' alone') ? 'sink' : name) as Case];
  const results = report.resultsOf(taken.samples.filter(({ name }) => sound(name)));
  const middle = (name: Case, values: number[]) => (sound(name) ? median(values) : NaN);
  const [followedMs, bareMs] = (['followedMs', 'bareMs'] as const).map((key) =>
    middle(
      'latency',
      taken.latencies.map((run) => run[key]),
    ),
  );
  const targets = targetsOf(results, taken.largest, followedMs - bareMs, middle('idle', taken.idlePercents));

  if (options.json) {
    const all = { machine, results, percentile99: { followedMs, bareMs }, notMeasured, targets };
    console.log(JSON.stringify(all, null, 2));
  } else {
    const lines = [
      `${machine}. Medians of ${runs}.`,
      results.length > 0 && report.resultsTable(results),
      followedMs >= 0 && `99th percentile: ${followedMs.toFixed(1)} ms through Kafka, ${bareMs.toFixed(1)} ms bare.`,
      ...Object.entries(notMeasured).map(([name, reason]) => `No figure for ${name}. ${reason.split('\n')[0]}`),
      `Targets, for CSV at ${report.whole(taken.largest)} rows:\n${report.targetsTable(targets)}`,
    ];
    console.log(lines.filter(Boolean).join('\n\n'));
  }
  if (options.chart !== undefined) {
    const bars = Object.entries(CHARTED)
      .map(([name, label]) => {
        const value = report.figure(results, name, taken.largest, 'rowsPerCpuSecond');
        return { label, value, ours: label.startsWith('nebula-connect') };
      })
      .filter(({ value }) => value > 0);
    const title = `Rows a CPU-second of the loader's own process, at ${report.whole(taken.largest)} rows`;
    writeFileSync(fromCaller(options.chart), barChart(title, bars));
  }
}

await main().catch((error: Error) => {
  console.error(`The benchmark failed: ${error.message}`);
  process.exit(1);
});
