// The pipeline that one would write with stock libraries: csv-parse, avsc, kafkajs and template strings. It streams,
// overlaps its two sides, and has the batch size and concurrency of the others. It checks no value.
import { createReadStream } from 'node:fs';
import avro from 'avsc';
import { parse } from 'csv-parse';
import kafkajs, { type Message } from 'kafkajs';
import type { Action } from '../demo/mooc.ts';
import { connect } from '../stack/graphd/client.ts';

export interface StockJob {
  file: string;
  rows: number;
  topic: string;
  partitions: number;
  batch: number;
  graph: string;
  space: string;
}

const job: StockJob = JSON.parse(process.argv[2]);
const doubles = ['duration', 'feature0', 'feature1', 'feature2', 'feature3'];
const type = avro.Type.forSchema({
  type: 'record',
  name: 'action',
  fields: [
    { name: 'actionid', type: 'long' },
    { name: 'srcid', type: 'long' },
    { name: 'dstid', type: 'string' },
    ...doubles.map((name) => ({ name, type: 'double' })),
    { name: 'label', type: 'boolean' },
  ],
});
const brokers = (process.env.KAFKA_BROKERS as string).split(',');
const kafka = new kafkajs.Kafka({ brokers, logLevel: kafkajs.logLevel.ERROR, connectionTimeout: 10_000 });

async function produce(): Promise<void> {
  const producer = kafka.producer();
  await producer.connect();
  let messages: Message[] = [];
  let sending: Promise<unknown> = Promise.resolve();
  for await (const cells of createReadStream(job.file).pipe(parse()) as AsyncIterable<string[]>) {
    const action: Action = {
      actionid: Number(cells[0]),
      srcid: Number(cells[1]),
      dstid: cells[2],
      duration: Number(cells[3]),
      feature0: Number(cells[4]),
      feature1: Number(cells[5]),
      feature2: Number(cells[6]),
      feature3: Number(cells[7]),
      label: cells[8] === 'true',
    };
    messages.push({ key: `${cells[1]},${cells[2]},${cells[0]}`, value: type.toBuffer(action) });
    if (messages.length < job.batch) continue;
    await sending;
    sending = producer.send({ topic: job.topic, messages });
    messages = [];
  }
  await sending;
  if (messages.length > 0) await producer.send({ topic: job.topic, messages });
  await producer.disconnect();
}

const HEAD = `INSERT EDGE action(actionid,${doubles.map((name) => `\`${name}\``)},label) VALUES `;

function render(value: Buffer): string {
  const { actionid, srcid, dstid, duration, feature0, feature1, feature2, feature3, label } = type.fromBuffer(value);
  const values = `${actionid},${duration},${feature0},${feature1},${feature2},${feature3},${label}`;
  return `${srcid}->hash(${JSON.stringify(dstid)})@${actionid}:(${values})`;
}

async function consume(): Promise<void> {
  const sessions = await Promise.all(Array.from({ length: job.partitions }, () => connect(job.graph)));
  await Promise.all(sessions.map((graph) => graph.query(`USE ${job.space}`)));
  const consumer = kafka.consumer({ groupId: job.topic, maxWaitTimeInMs: 100, sessionTimeout: 60_000 });
  await consumer.connect();
  await consumer.subscribe({ topic: job.topic, fromBeginning: true });
  let written = 0;
  await new Promise<void>((resolve, reject) => {
    consumer.on(consumer.events.CRASH, ({ payload }) => reject(payload.error));
    consumer
      .run({
        partitionsConsumedConcurrently: job.partitions,
        async eachBatch({ batch: { partition, messages } }) {
          for (let at = 0; at < messages.length; at += job.batch) {
            const rows = messages.slice(at, at + job.batch).map(({ value }) => render(value as Buffer));
            await sessions[partition].query(HEAD + rows.join(','));
          }
          written += messages.length;
          if (written >= job.rows) resolve();
        },
      })
      .catch(reject);
  });
  await Promise.all([consumer.disconnect(), ...sessions.map((graph) => graph.close())]);
}

await Promise.all([produce(), consume()]);
// kafkajs leaves timers behind.
process.exit();
