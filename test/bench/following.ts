// Our own command under --follow: how soon a row reaches the graph, and what waiting costs.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Producer } from 'kafkajs';
import { type Action, moocActions } from '../demo/mooc.ts';
import { connect } from '../stack/graphd/client.ts';
import { now } from './endpoint/ledger.ts';
import { actionEntry, linesFile, fileSource, PROPERTIES } from './inputs.ts';
import { eventually, type Rig } from './rig.ts';
import { cpuSecondsOf, interrupted, startMeasured } from './usage.ts';

const ROWS_A_SECOND = 5000;
const ROWS_A_SEND = 25;
const WARM_UP_ROWS = 2 * ROWS_A_SECOND;

export const IDLE_TAG = 'TAG item(score int)';

const pause = (ms: number) => sleep(ms, undefined, { signal: interrupted });

const produce = (producer: Producer, topic: string, actions: Action[]) =>
  producer.send({ topic, messages: actions.map((row) => ({ key: `${row.actionid}`, value: JSON.stringify(row) })) });

/** Lends a job that follows a topic of JSON actions, once it has written the first of them. */
function withFollower<T>(
  rig: Rig,
  otherEntries: string,
  work: (pid: number, send: (actions: Action[]) => Promise<unknown>) => Promise<T>,
): Promise<T> {
  return rig.withJob(async (job) => {
    const topic = `${job.name}-events`;
    await rig.createTopic(topic);
    const producer = rig.kafka.producer();
    await producer.connect();
    try {
      await rig.endpoint.expect({ rows: ROWS_A_SEND });
      await produce(producer, topic, [...moocActions({ actions: ROWS_A_SEND })]);
      const entries = `${actionEntry(`type.source: kafka, topic: ${topic}`)}\n${otherEntries}`;
      const { child, ended } = startMeasured([...job.command(entries), '--follow']);
      const died = ended.then(() => Promise.reject(new Error('The job ended by itself.')));
      const started = eventually(async () => {
        const { distinct } = await rig.endpoint.counts();
        if (distinct < ROWS_A_SEND && child.exitCode === null) throw new Error('The first rows did not arrive.');
      });
      try {
        await Promise.race([died, started]);
        return await Promise.race([died, work(child.pid as number, (actions) => produce(producer, topic, actions))]);
      } finally {
        child.kill();
        await Promise.allSettled([ended, started]);
      }
    } finally {
      await producer.disconnect();
    }
  });
}

/** Sends on a fixed timetable, however slow the answers. A row's delay counts from the time at which it was due. */
async function percentile99(rig: Rig, seconds: number, send: (actions: Action[]) => Promise<unknown>) {
  const rows = WARM_UP_ROWS + seconds * ROWS_A_SECOND;
  const actions = [...moocActions({ actions: rows })];
  await rig.endpoint.expect({ rows, timed: true });
  const began = now();
  const due = (row: number) => began + ((row - (row % ROWS_A_SEND)) * 1000) / ROWS_A_SECOND;
  const sends = [];
  for (let row = 0; row < rows; row += ROWS_A_SEND) {
    while (now() < due(row)) await pause(due(row) - now());
    const sent = send(actions.slice(row, row + ROWS_A_SEND));
    sent.catch(() => {});
    sends.push(sent);
  }
  await Promise.all(sends);
  await eventually(() => rig.endpoint.confirm(rows));
  const delays = (await rig.endpoint.arrivals()).map((time, row) => time - due(row));
  return delays.slice(WARM_UP_ROWS).sort()[Math.ceil((rows - WARM_UP_ROWS) * 0.99) - 1];
}

/** The 99th percentiles in milliseconds: through Kafka and the job, and of the same rows sent straight to the graph. */
export async function latency(rig: Rig, seconds: number): Promise<{ followedMs: number; bareMs: number }> {
  const followedMs = await withFollower(rig, '', (_, send) => percentile99(rig, seconds, send));
  const graph = await connect(rig.endpoint.address);
  const head = `INSERT EDGE action(${PROPERTIES.map(({ name }) => `\`${name}\``)}) VALUES `;
  const render = (row: Action) =>
    `${row.srcid}->hash("${row.dstid}")@${row.actionid}:(${PROPERTIES.map(({ name }) => row[name])})`;
  try {
    return { followedMs, bareMs: await percentile99(rig, seconds, (rows) => graph.query(head + rows.map(render))) };
  } finally {
    await graph.close();
  }
}

/** The percentage of a core that a job uses to follow a topic and a file, once it has settled for `seconds`. */
export async function idle(rig: Rig, seconds: number): Promise<number> {
  const file = await linesFile('idle', 100, (row) => `${1000 + row},${row}\n`);
  const tags = `tags: [{ name: item, ${fileSource('csv', file)}, vertex: _c0, fields: [_c1], nebula.fields: [score] }]`;
  return withFollower(rig, tags, async (pid) => {
    await pause(seconds * 1000);
    const [began, before] = [now(), cpuSecondsOf(pid)];
    // Long enough that V8's one shrinking of an idle heap, and the kernel's ticks of 10 ms, do not decide the figure.
    await pause(4 * seconds * 1000);
    return (100 * (cpuSecondsOf(pid) - before)) / ((now() - began) / 1000);
  });
}
