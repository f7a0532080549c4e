// Debezium's PostgreSQL connector, in a standalone Kafka Connect worker that one test owns.
import { join } from 'node:path';
import { classPathOf } from './java.ts';
import { type BrokerProperties, kafkaJvm, writeProperties } from './kafka.ts';
import { freePort } from './ports.ts';
import { kill, launch, untilUsable } from './processes.ts';

/** Each connector is named by its topic prefix, and has the given settings beside those of the connection. */
export async function startDebezium(
  folder: string,
  postgresPort: number,
  connectors: Record<string, BrokerProperties>,
) {
  const api = `http://127.0.0.1:${await freePort()}`;
  writeProperties(join(folder, 'worker.properties'), {
    'bootstrap.servers': process.env.KAFKA_BROKERS as string,
    listeners: api,
    'key.converter': 'org.apache.kafka.connect.json.JsonConverter',
    'value.converter': 'org.apache.kafka.connect.json.JsonConverter',
    'offset.storage.file.filename': 'connect.offsets',
    'plugin.discovery': 'service_load',
  });
  for (const [name, own] of Object.entries(connectors)) {
    writeProperties(join(folder, `${name}.properties`), {
      name,
      'connector.class': 'io.debezium.connector.postgresql.PostgresConnector',
      'plugin.name': 'pgoutput',
      'database.hostname': '127.0.0.1',
      'database.port': postgresPort,
      'database.user': 'postgres',
      'database.dbname': 'postgres',
      'topic.prefix': name,
      'slot.name': name,
      'publication.name': name,
      'topic.creation.default.partitions': 3,
      'topic.creation.default.replication.factor': 1,
      ...own,
    });
  }
  const files = ['worker', ...Object.keys(connectors)].map((name) => `${name}.properties`);
  const command = [
    ...kafkaJvm(await classPathOf('debezium'), 512),
    'org.apache.kafka.connect.cli.ConnectStandalone',
    ...files,
  ];
  const worker = await launch(folder, 'connect', command, { detached: false });
  await untilUsable([worker], async () => {
    for (const name of Object.keys(connectors)) {
      const status = await (await fetch(`${api}/connectors/${name}/status`)).text();
      if (JSON.parse(status).tasks?.[0]?.state !== 'RUNNING') throw new Error(status);
    }
  });
  return { stop: () => kill(worker) };
}
