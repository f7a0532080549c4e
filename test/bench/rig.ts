// The services around a measurement, and the jobs that run on them.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import kafkajs from 'kafkajs';
import { connect } from '../stack/graphd/client.ts';
import { type HiveClient, hiveClient } from '../stack/hive-client.ts';
import { isAlive, launchedIn } from '../stack/processes.ts';
import { envFile, repository, stackFolder } from '../stack/service.ts';
import { startEndpoint } from './endpoint/index.ts';
import { cpuSecondsOf, interrupted, startMeasured, type Usage } from './usage.ts';

/** Every loader gets these: rows in a request, and requests in flight. They are our own defaults. */
export const BATCH = 2000;
export const CONCURRENCY = 8;

export type Rig = Awaited<ReturnType<typeof openRig>>;

export interface Sample extends Usage {
  rows: number;
  /** Unknown unless the stack runs the broker. */
  brokerCpuSeconds?: number;
  endpointCpuSeconds: number;
}

export interface Job {
  /** Every topic that starts with this is deleted afterwards. */
  name: string;
  folder: string;
  /** Writes the job file, and gives the command that runs it. */
  command(entries: string, graph?: string): string[];
}

const unique = () => `bench_${randomBytes(5).toString('hex')}`;

/** Tries for two minutes, until `attempt` stops throwing. */
export async function eventually<T>(attempt: () => Promise<T>): Promise<T> {
  for (const deadline = Date.now() + 120_000; ; await sleep(100, undefined, { signal: interrupted })) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** Makes a space that is ready for writes, and gives a session in it. */
export async function createSpace(address: string, space: string, definitions: string[]) {
  const graph = await connect(address);
  await graph.query(`CREATE SPACE ${space}(partition_num=${CONCURRENCY}, replica_factor=1, vid_type=INT64)`);
  await eventually(() => graph.query(`USE ${space}`));
  for (const definition of [...definitions, 'TAG ready()']) await graph.query(`CREATE ${definition}`);
  await eventually(() => graph.query('INSERT VERTEX ready() VALUES -1:()'));
  return graph;
}

function brokerPid(): number | undefined {
  const folder = join(dirname(realpathSync(envFile)), 'kafka');
  const [broker] = launchedIn(folder).filter(isAlive);
  if (!broker) return undefined;
  const { KAFKA_BROKERS } = JSON.parse(readFileSync(join(folder, 'variables.json'), 'utf8'));
  return KAFKA_BROKERS === process.env.KAFKA_BROKERS ? broker.pid : undefined;
}

/** Starts the stack if there is none. `definitions` are the tags and edges of the endpoint's space. */
export async function openRig(definitions: string[], services: string[]) {
  if (process.platform !== 'linux') throw new Error('CPU time and memory are read from /proc, so Linux is needed.');
  if (!existsSync(envFile)) {
    const start = ['--import', 'tsx', 'test/stack/start.ts', ...services];
    execFileSync(process.execPath, start, { cwd: repository, stdio: ['ignore', 2, 2] });
  }
  await import('../stack/load-env.ts');
  const address = (variable: string) => {
    if (!process.env[variable]) throw new Error(`${variable} is not set: run npm run stack`);
    return process.env[variable];
  };

  process.env.KAFKAJS_NO_PARTITIONER_WARNING = '1';
  const brokers = address('KAFKA_BROKERS').split(',');
  const kafka = new kafkajs.Kafka({ brokers, logLevel: kafkajs.logLevel.NOTHING, connectionTimeout: 10_000 });
  const admin = kafka.admin();
  await admin.connect();
  const broker = brokerPid();
  const space = unique();
  const endpoint = await startEndpoint(space);
  await (await createSpace(endpoint.address, space, definitions)).close();
  let hive: HiveClient | undefined;

  return {
    space,
    endpoint,
    kafka,

    async createTopic(topic: string): Promise<void> {
      await admin.createTopics({ topics: [{ topic, numPartitions: CONCURRENCY }], waitForLeaders: false });
      await eventually(() => admin.fetchTopicOffsets(topic));
    },

    async withJob<T>(work: (job: Job) => Promise<T>): Promise<T> {
      const name = unique();
      const folder = join(stackFolder, 'bench', name);
      mkdirSync(folder, { recursive: true });
      const command = (entries: string, graph = endpoint.address) => {
        const nebula = `nebula { address.graph: ["${graph}"], user: root, pswd: nebula, space: ${space} }`;
        writeFileSync(join(folder, 'job.conf'), `name: ${name}\n${nebula}\n${entries}\n`);
        return [process.execPath, join(repository, 'dist/nebula-connect.js'), 'run', join(folder, 'job.conf')];
      };
      try {
        return await work({ name, folder, command });
      } finally {
        rmSync(folder, { recursive: true });
        const topics = (await admin.listTopics()).filter((topic) => topic.startsWith(name));
        if (topics.length > 0) await admin.deleteTopics({ topics, timeout: 30_000 });
      }
    },

    /** Lends a Hive table over a folder of CSV files, and a way to point it at another. */
    async withTable<T>(
      columns: string,
      folder: string,
      work: (table: string, move: (folder: string) => Promise<unknown>) => Promise<T>,
    ): Promise<T> {
      const { query } = (hive ??= await hiveClient(address('HIVE_SERVER')));
      const table = `default.${unique()}`;
      const location = (of: string) => `LOCATION "${pathToFileURL(of).href}"`;
      await query(
        `CREATE EXTERNAL TABLE ${table}(${columns}) ROW FORMAT DELIMITED FIELDS TERMINATED BY ',' ${location(folder)}`,
      );
      try {
        return await work(table, (to) => query(`ALTER TABLE ${table} SET ${location(to)}`));
      } finally {
        await query(`DROP TABLE ${table}`);
      }
    },

    async measure(rows: number, ...process: Parameters<typeof startMeasured>): Promise<Sample> {
      const [brokerBefore, endpointBefore] = [broker && cpuSecondsOf(broker), cpuSecondsOf(endpoint.pid)];
      return {
        rows,
        ...(await startMeasured(...process).ended),
        brokerCpuSeconds: broker && cpuSecondsOf(broker) - (brokerBefore as number),
        endpointCpuSeconds: cpuSecondsOf(endpoint.pid) - endpointBefore,
      };
    },

    /** Measures a command that must bring the endpoint all of `rows`. */
    async load(rows: number, command: string[], { latencyMs = 0, ...options }: LoadOptions = {}): Promise<Sample> {
      await endpoint.expect({ rows, latencyMs });
      const sample = await this.measure(rows, command, options);
      await endpoint.confirm(rows);
      return sample;
    },

    async close(): Promise<void> {
      endpoint.close();
      await Promise.all([admin.disconnect(), hive?.close()]);
    },
  };
}

interface LoadOptions {
  latencyMs?: number;
  cwd?: string;
  env?: NodeJS.ProcessEnv;
}
