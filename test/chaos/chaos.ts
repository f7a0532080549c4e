import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectors } from '../../connectors/index.ts';
import { abortable, messageOf, TaskGroup } from '../../src/api/index.ts';
import { loadJob } from '../../src/job/load.ts';
import { Cluster } from '../../src/kafka/index.ts';
import { type StandIn, startStandIn } from '../stack/graphd/server.ts';
import { type PrivateBroker, startPrivateBroker } from '../stack/kafka.ts';
import { Auditor } from './auditor.ts';
import { Dice } from './dice.ts';
import { FAULT_KINDS, LATE_MILLISECONDS, TIMINGS } from './faults.ts';
import { Fleet } from './fleet.ts';
import { ENTRIES, PARTITIONS, REFUSED_VALUE, Stream } from './stream.ts';

const JOB = 'chaos';
const PROCESSES = 3;
/** A step that takes longer than this means that the sinks are stuck. */
const STEP_MILLISECONDS = 120_000;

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
 * Runs a stream through three sinks, a private broker and a graphd stand-in, under faults. Rejects at the first breach
 * of the guarantee, and then keeps its folder of logs.
 */
export async function runChaos(options: ChaosOptions): Promise<ChaosReport> {
  const folder = mkdtempSync(join(tmpdir(), 'nebula-connect-chaos-'));
  const broker = await startPrivateBroker(folder);
  // Killed processes leave their sessions behind.
  const standIn = await startStandIn({ schemaDelayMs: 0, maxSessions: Infinity });
  let report;
  try {
    report = await play(options, folder, broker, standIn);
  } catch (cause) {
    throw new Error(`${messageOf(cause)}\nThe seed was ${options.seed}, and the logs are in ${folder}.`, { cause });
  } finally {
    await Promise.all([broker.stop(), standIn.close()]);
  }
  rmSync(folder, { recursive: true });
  return report;
}

async function play(options: ChaosOptions, folder: string, broker: PrivateBroker, standIn: StandIn) {
  const jobFile = prepare(folder, broker, standIn);
  const cluster = new Cluster(loadJob(jobFile, connectors, { overrides: [], env: {} }).plan.config, {
    info() {},
    warn() {},
  });
  const seat = async () => [await standIn.addAddress(), await standIn.addAddress()];
  const fleet = new Fleet(jobFile, await Promise.all(Array.from({ length: PROCESSES }, seat)));
  const stream = new Stream(new Dice(`stream ${options.seed}`), standIn);
  const auditor = new Auditor(cluster, JOB, standIn, stream);
  const dealt: Record<string, number> = {};
  let healed = 0;
  let lettersStored = 0;

  const tasks = new TaskGroup(...(options.signal ? [options.signal] : []));
  const step = async <T>(name: string, work: Promise<T>) => {
    const overdue = sleep(STEP_MILLISECONDS, undefined, { ref: false }).then(() => {
      throw new Error(`The sinks are stuck at: ${name}.`);
    });
    return abortable(Promise.race([work, overdue]), tasks.signal);
  };
  tasks.start(async (signal) => {
    await stream.open(cluster, JOB);
    const streaming = new TaskGroup(signal);
    tasks.start(() => abortable(stream.run(streaming.signal), signal));
    tasks.start(() => fleet.run(signal));
    tasks.start(() => auditor.run(signal));

    const dice = new Dice(`faults ${options.seed}`);
    for (let number = 1, deck: typeof FAULT_KINDS = []; number <= options.faults; number++) {
      if (deck.length === 0) deck = dice.shuffled(FAULT_KINDS);
      const [name, fault] = deck.pop()!;
      const target = dice.below(PROCESSES);
      const victim = () => fleet.at(target, signal);
      options.onFault?.(number, name);
      await step(name, fault({ standIn, broker, stream, auditor, dice, victim, healed: () => healed++, signal }));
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
    await step('stopping', fleet.disband(signal));
    lettersStored = await auditor.conclude(signal);
    tasks.stop();
  });
  await tasks.join().finally(() => cluster.close());
  options.signal?.throwIfAborted();
  const { records, keys, planted } = stream;
  return {
    dealt,
    records,
    keys: keys.length,
    planted: planted.size,
    lettersStored,
    audits: auditor.audits,
    starts: fleet.starts,
    healed,
  };
}

/** Creates the space, and returns the job's file. */
function prepare(folder: string, broker: PrivateBroker, standIn: StandIn): string {
  standIn.query(`CREATE SPACE ${JOB}(vid_type=INT64)`);
  standIn.query(`USE ${JOB}`);
  for (const { kind, name } of ENTRIES) {
    standIn.query(`CREATE ${kind} ${name}(n int)`);
    standIn.query(`CREATE ${kind} INDEX all_${name} ON ${name}()`);
  }
  standIn.faults.refuseWritesContaining(REFUSED_VALUE);
  const entries = (of: string, key: string) =>
    ENTRIES.filter(({ kind }) => kind === of).map(
      ({ name, writeMode }) =>
        `{ name: ${name}, writeMode: ${writeMode}, ${key}, fields: [n], batch: 50, partition: ${PARTITIONS}, type.source: csv, path: unread }`,
    );
  const file = join(folder, 'job.conf');
  writeFileSync(
    file,
    `name: ${JOB}, kafka.brokers: "${broker.brokers}", ${TIMINGS}
     nebula { address.graph: "${standIn.address}", user: root, pswd: nebula, space: ${JOB} }
     tags: [${entries('tag', 'vertex: id')}]
     edges: [${entries('edge', 'source: id, target: to')}]`,
  );
  return file;
}
