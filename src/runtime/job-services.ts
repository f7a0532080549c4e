import os from 'node:os';
import path from 'node:path';
import type { Context, Logger, Sink } from '../api/index.ts';
import { RegistrySchemaStore } from '../converters/registry/store.ts';
import type { SchemaStore } from '../converters/schema-store.ts';
import { TopicSchemaStore } from '../converters/topic-schema-store.ts';
import { Cluster } from '../kafka/index.ts';
import { Checkpoints } from './state/checkpoints.ts';
import { DeadLetterQueue } from './dead-letters/queue.ts';
import { checkpointTopic, type Plan, type SinkPlan } from './plan.ts';
import { EntryCounters } from './entry-counters.ts';

/**
 * What the tasks of one job share within a process: the Kafka client, sinks, checkpoints, dead letters and counters.
 *
 * A command or a worker creates one from the compiled plan, usually through `withServices`, and passes it to each task.
 * Each extra sink thread has its own. The constructor makes no connections: each service connects when it is first
 * used, so a connection error reaches the task that uses the service. The creator must call `close` after the tasks
 * have ended, also if they failed. `close` closes the Kafka client, the schema registry client and every sink.
 */
export class JobServices implements Context {
  readonly plan: Plan;
  readonly log: Logger;
  readonly directory: string;
  readonly spillFolder: string;
  readonly cluster: Cluster;
  readonly checkpoints: Checkpoints;
  readonly deadLetters: DeadLetterQueue;
  /** A record is read with the store that its encoding refers to. New records are written with the first store. */
  readonly schemaStores: readonly SchemaStore[];
  readonly registry: RegistrySchemaStore | undefined;
  readonly #sinks: ReadonlyMap<SinkPlan, Sink>;
  readonly #countersByEntry = new Map<string, EntryCounters>();

  constructor(plan: Plan, log: Logger) {
    this.plan = plan;
    this.log = log;
    this.directory = plan.directory;
    this.spillFolder = path.resolve(plan.directory, plan.config.spillFolder ?? os.tmpdir());
    this.cluster = new Cluster(plan.config, log);
    this.#sinks = new Map(plan.sinks.map((sink) => [sink, sink.connector.open(sink.config, this)]));
    this.checkpoints = new Checkpoints(this.cluster, checkpointTopic(plan));
    this.deadLetters = new DeadLetterQueue(plan, this.cluster, log);
    const url = plan.config['kafka.schemaRegistry.url'];
    this.registry = url === undefined ? undefined : new RegistrySchemaStore(url, plan.config, this);
    const inKafka = new TopicSchemaStore(this.cluster, plan.config['kafka.schemaTopic']);
    this.schemaStores = this.registry === undefined ? [inKafka] : [this.registry, inKafka];
  }

  sinkOf({ sink }: { sink: SinkPlan }): Sink {
    return this.#sinks.get(sink) as Sink;
  }

  counters({ id }: { id: string }): EntryCounters {
    let counters = this.#countersByEntry.get(id);
    if (counters === undefined) this.#countersByEntry.set(id, (counters = new EntryCounters()));
    return counters;
  }

  async close(): Promise<void> {
    this.cluster.close();
    this.registry?.close();
    await Promise.all([...this.#sinks.values()].map((sink) => sink.close()));
  }
}
