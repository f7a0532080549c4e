import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectors } from '../../connectors/index.ts';
import { messageOf } from '../../src/api/index.ts';
import { abortable, TaskGroup } from '../../src/timers/index.ts';
import { loadJob } from '../../src/job/load.ts';
import { Cluster } from '../../src/kafka/index.ts';
import { type StandIn, startStandIn } from '../stack/graphd/server.ts';
import { type KafkaCluster, startKafkaCluster } from '../stack/kafka-cluster.ts';
import { Auditor } from './auditor.ts';
import { Dice } from './dice.ts';
import { FAULT_KINDS, LATE_MILLISECONDS, TIMINGS } from './faults.ts';
import { FILE_TAGS, fileEntries, Files } from './files.ts';
import { Fleet } from './fleet.ts';
import { JOB } from './kafka-faults.ts';
import { ENTRIES, PARTITIONS, REFUSED_VALUE, Stream } from './stream.ts';

const PROCESSES = 3;
const SOURCES = 2;
/** A step that takes longer than this means that the job is stuck. */
const STEP_MILLISECONDS = 180_000;

export interface ChaosOptions {
  /** Decides the records and the order and aim of the faults. The machine decides how they interleave. */
  readonly seed: number;
  /** Every kind is dealt once before any is dealt again. */
  readonly faults: number;
  readonly onFault?: (number: number, name: string) => void;
  readonly signal?: AbortSignal;
}

export type ChaosReport = Awaited<ReturnType<typeof play>>;

/**
 * Runs a stream and two sources through three brokers, three sinks and a graphd stand-in, under faults. Rejects at the first breach
 * of the guarantee, and then keeps its folder of logs.
 */
export async function runChaos(options: ChaosOptions): Promise<ChaosReport> {
  const folder = mkdtempSync(join(tmpdir(), 'nebula-connect-chaos-'));
  const kafka = await startKafkaCluster(folder);
  // Killed processes leave their sessions behind.
  const standIn = await startStandIn({ schemaDelayMs: 0, maxSessions: Infinity });
  let report;
  try {
    report = await play(options, folder, kafka, standIn);
  } catch (cause) {
    throw new Error(`${messageOf(cause)}\nThe seed was ${options.seed}, and the logs are in ${folder}.`, { cause });
  } finally {
    await Promise.all([kafka.stop(), standIn.close()]);
  }
  rmSync(folder, { recursive: true });
  return report;
}

async function play(options: ChaosOptions, folder: string, kafka: KafkaCluster, standIn: StandIn) {
  const [jobFile, sourceFile] = prepare(folder, kafka, standIn);
  const cluster = new Cluster(loadJob(jobFile, connectors, { overrides: [], env: {} }).plan.config, {
    info() {},
    warn() {},
  });
  const slot = async () => [await standIn.addAddress(), await standIn.addAddress()];
  const fleet = new Fleet(jobFile, 'sink', await Promise.all(Array.from({ length: PROCESSES }, slot)));
  const sources = new Fleet(sourceFile, 'source', Array(SOURCES).fill([standIn]));
  const files = new Files(folder, new Dice(`files ${options.seed}`));
  // A fault that is aimed at the stream's connections must not hold up the operator's.
  const admin = cluster.fork();
  const stream = new Stream(new Dice(`stream ${options.seed}`), standIn);
  const auditor = new Auditor(cluster, JOB, standIn, stream);
  const dealt: Record<string, number> = {};
  let healed = 0;
  let lettersStored = 0;

  const tasks = new TaskGroup(...(options.signal ? [options.signal] : []));
  const step = async <T>(name: string, work: Promise<T>) => {
    const overdue = sleep(STEP_MILLISECONDS, undefined, { ref: false }).then(() => {
      throw new Error(`The job is stuck at: ${name}.`);
    });
    return abortable(Promise.race([work, overdue]), tasks.signal);
  };
  tasks.start(async (signal) => {
    await stream.open(cluster, JOB, signal);
    const streaming = new TaskGroup(signal);
    tasks.start(() => abortable(stream.run(streaming.signal), signal));
    tasks.start(() => files.run(streaming.signal));
    tasks.start(() => fleet.run(signal));
    tasks.start(() => sources.run(signal));
    tasks.start(() => auditor.run(signal));

    await step('starting', Promise.all([fleet.at(0, signal), sources.at(0, signal)]));
    const dice = new Dice(`faults ${options.seed}`);
    for (let number = 1, deck: typeof FAULT_KINDS = []; number <= options.faults; number++) {
      if (deck.length === 0) deck = dice.shuffled(FAULT_KINDS);
      const [name, fault] = deck.pop()!;
      const target = dice.below(PROCESSES);
      const victim = () => fleet.at(target, signal);
      const source = () => sources.at(target % SOURCES, signal);
      options.onFault?.(number, name);
      const scene = { standIn, kafka, cluster: admin, stream, auditor, dice, victim, source, signal };
      await step(name, fault({ ...scene, healed: () => healed++ }));
      dealt[name] = (dealt[name] ?? 0) + 1;
      await sleep(dice.below(300));
    }

    await step('catching up', auditor.caughtUp(signal));
    streaming.stop();
    await step(
      'the last records',
      stream.between(() => auditor.caughtUp(signal)),
    );
    await sleep(LATE_MILLISECONDS);
    standIn.faults.clear();
    standIn.faults.refuseWritesContaining(REFUSED_VALUE);
    await step('the last round', sources.disband(signal));
    await step('stopping', fleet.disband(signal));
    await files.conclude(standIn, cluster, JOB, signal);
    lettersStored = await auditor.conclude(signal);
    tasks.stop();
  });
  await tasks.join().finally(() => [cluster, admin].forEach((own) => own.close()));
  options.signal?.throwIfAborted();
  const { records, keys, planted } = stream;
  const logged = (side: string, words: string) =>
    readFileSync(join(folder, `${side}.log`), 'utf8').split(words).length - 1;
  return {
    dealt,
    records,
    keys: keys.length,
    planted: planted.size,
    lettersStored,
    audits: auditor.audits,
    starts: fleet.starts,
    healed,
    fileRows: files.rows,
    sourceStarts: sources.starts,
    throttled: { sources: logged('source', 'is throttling'), sinks: logged('sink', 'is throttling') },
  };
}

/** Creates the space, and returns the job's files: one for its sinks, and one with only the entries that have sources. */
function prepare(folder: string, kafka: KafkaCluster, standIn: StandIn): string[] {
  standIn.query(`CREATE SPACE ${JOB}(vid_type=INT64)`);
  standIn.query(`USE ${JOB}`);
  for (const { kind, name } of [...ENTRIES, ...FILE_TAGS.map((tag) => ({ kind: 'tag', name: tag }))]) {
    standIn.query(`CREATE ${kind} ${name}(n int)`);
    standIn.query(`CREATE ${kind} INDEX all_${name} ON ${name}()`);
  }
  standIn.faults.refuseWritesContaining(REFUSED_VALUE);
  const entries = (of: string, key: string) =>
    ENTRIES.filter(({ kind }) => kind === of).map(
      ({ name, writeMode }) =>
        `{ name: ${name}, writeMode: ${writeMode}, ${key}, fields: [n], batch: 50, partition: ${PARTITIONS}, type.source: csv, path: unread }`,
    );
  const head = `name: ${JOB}, kafka.brokers: "${kafka.brokers}", ${TIMINGS}
    nebula { address.graph: "${standIn.address}", user: root, pswd: nebula, space: ${JOB} }`;
  const bodies = {
    sinks: `tags: [${[...entries('tag', 'vertex: id'), ...fileEntries]}], edges: [${entries('edge', 'source: id, target: to')}]`,
    sources: `tags: [${fileEntries}]`,
  };
  return Object.entries(bodies).map(([name, body]) => {
    writeFileSync(join(folder, `${name}.conf`), `${head}\n${body}`);
    return join(folder, `${name}.conf`);
  });
}
