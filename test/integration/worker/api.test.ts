import { KafkaConnectClient } from 'kafka-connect-client';
import { describe, expect, it } from 'vitest';
import { until } from '../../harness/cli.ts';
import { readTopic, stockKafka } from '../../harness/kafka.ts';
import { faultySpace } from '../../harness/sink-job.ts';
import { sharedWorker } from './rig.ts';

const rig = sharedWorker(['plain', 'moved', 'strict', 'sound', 'shaped', 'filed'].map((tag) => `TAG ${tag}(n int)`));

async function topicOf(topic: string, ...rows: object[]) {
  await (await stockKafka().admin()).createTopics({ topics: [{ topic, numPartitions: 1 }], waitForLeaders: false });
  const producer = await stockKafka().producer();
  const send = (...more: object[]) =>
    until(() => producer.send({ topic, messages: more.map((row) => ({ value: JSON.stringify(row) })) }));
  await send(...rows);
  return send;
}

const holds = (tag: string, wanted: Record<number, number>) =>
  until(async () => {
    const vertices = Object.entries(await rig.space.vertices(tag));
    expect(Object.fromEntries(vertices.map(([id, { n }]) => [id, Number(n)]))).toEqual(wanted);
  });

const statusOf = async (request: string, body?: unknown) => (await rig.worker.api(request, body)).status;

it('a Kafka Connect client from npm lists, creates, pauses, inspects and deletes a connector', async () => {
  const { name, topic, config } = rig.sink('plain');
  const send = await topicOf(topic, { id: 1, n: 1 });
  const client = new KafkaConnectClient({ host: '127.0.0.1', port: new URL(rig.worker.url).port });
  const connector = client.connector(name);
  // The client's own getTopics looks into the body before it is parsed.
  const topics = async () => (await rig.worker.api(`GET /connectors/${name}/topics`)).body;
  expect((await client.getCluster()).data.kafka_cluster_id).toMatch(/^[\w-]{22}$/);
  expect((await client.getConnectors()).data).toEqual([]);

  const created = await client.createConnector(name, config);
  expect([created.status, created.headers.location]).toEqual([201, `/connectors/${name}`]);
  expect(created.data).toEqual({
    name,
    config: { ...config, name },
    tasks: [{ connector: name, task: 0 }],
    type: 'sink',
  });
  expect((await client.getConnectors()).data).toEqual([name]);
  await holds('plain', { 1: 1 });
  await until(async () => expect(await topics()).toEqual({ [name]: { topics: [topic] } }));

  expect((await connector.pause()).status).toBe(202);
  await rig.worker.settles(name, 'PAUSED');
  const worker_id = rig.worker.address;
  expect((await connector.getStatus()).data).toEqual({
    name,
    connector: { state: 'PAUSED', worker_id },
    tasks: [{ id: 0, state: 'PAUSED', worker_id }],
    type: 'sink',
  });
  await send({ id: 1, n: 2 });
  await until(async () => expect(await rig.worker.metric(`lag_records{connector="${name}"`)).toBe(1));
  expect((await connector.resetTopics()).status).toBe(202);
  expect(await topics()).toEqual({ [name]: { topics: [] } });
  await holds('plain', { 1: 1 });
  await connector.resume();
  await holds('plain', { 1: 2 });

  expect((await connector.getTasks()).data).toEqual([
    { id: { connector: name, task: 0 }, config: { ...config, name } },
  ]);
  expect((await connector.delete()).status).toBe(204);
  expect((await client.getConnectors()).data).toEqual([]);
  const admin = await stockKafka().admin();
  await until(async () => expect((await admin.describeGroups([`connect-${name}`])).groups[0].state).toBe('Empty'));
});

it("answers with Connect's status codes and bodies", async () => {
  const { name, config } = rig.sink('plain');
  const { api } = rig.worker;
  const at = `/connectors/${name}`;
  expect((await api(`GET ${at}`)).body).toEqual({ error_code: 404, message: `Connector ${name} not found` });
  const missing = [
    'GET /status',
    'GET /config',
    'GET /tasks',
    'GET /offsets',
    'GET /topics',
    'PUT /pause',
    'POST /restart',
    'DELETE ',
  ];
  for (const request of missing)
    expect([request, await statusOf(request.replace(' ', ` ${at}`))]).toEqual([request, 404]);
  const steps: [string, unknown, number][] = [
    ['POST /connectors', { name, config: { ...config, name: 'other' } }, 400],
    ['POST /connectors', { name, config: { ...config, 'connector.class': 'Nothing' } }, 400],
    ['POST /connectors', { name, config: { ...config, topics: ['a'] } }, 400],
    ['POST /connectors', { name: 'a\nb', config }, 400],
    ['POST /connectors', { name, config, initial_state: 'asleep' }, 400],
    ['POST /connectors', '{}', 415],
    [`PATCH ${at}/config`, {}, 404],
    ['POST /connectors', { name, config, initial_state: 'STOPPED' }, 201],
    ['POST /connectors', { name, config }, 409],
    ['POST /connectors', { name: 'twin', config: { ...config, job: name } }, 409],
    ['POST /jobs', `tags: [${'{},'.repeat(101)}]`, 400],
    [`PUT ${at}/config`, { ...config, 'tasks.max': 2, 'errors.tolerance': 'all' }, 200],
    [`PATCH ${at}/config`, { 'errors.tolerance': null, 'tags.0.batch': '7' }, 200],
    [`GET ${at}/tasks/0/status`, undefined, 404],
    [`POST ${at}/restart`, undefined, 204],
    [`POST ${at}/restart?includeTasks=true`, undefined, 202],
    [`PUT ${at}/stop`, undefined, 204],
    [`PUT ${at}`, {}, 405],
    ['GET /connectors/%E0', undefined, 400],
    ['GET /nothing', undefined, 404],
    ['PUT /admin/loggers/root', { level: 'loud' }, 400],
    [`PUT /admin/loggers/${name}?scope=cluster`, { level: 'ERROR' }, 204],
  ];
  for (const [request, body, status] of steps)
    expect([request, body, await statusOf(request, body)]).toEqual([request, body, status]);
  expect((await api('GET /connectors?expand=status&expand=info')).body).toEqual({
    [name]: {
      info: { name, type: 'sink', tasks: [], config: { ...config, name, 'tasks.max': '2', 'tags.0.batch': '7' } },
      status: { name, type: 'sink', tasks: [], connector: { state: 'STOPPED', worker_id: rig.worker.address } },
    },
  });
  expect((await api(`GET /admin/loggers/${name}`)).body).toEqual({ level: 'ERROR', last_modified: expect.any(Number) });
});

it('lists its plug-ins, and puts each fault of a config by its key', async () => {
  const { api } = rig.worker;
  const classes = async (query: string) =>
    (await api(`GET /connector-plugins${query}`)).body.map((own: { class: string }) => own.class);
  expect(await classes('')).toEqual(
    expect.arrayContaining(['FileSource', 'HiveSource', 'NebulaSink'].map((own) => `nebula.connect.${own}Connector`)),
  );
  expect(await classes('?connectorsOnly=false')).toContain('org.apache.kafka.connect.transforms.Cast$Value');
  expect((await api('GET /connector-plugins/NebulaSink/config')).body).toContainEqual(
    expect.objectContaining({ name: 'nebula.pswd', type: 'PASSWORD' }),
  );

  const faults = async (config: object) => {
    const { status, body } = await api('PUT /connector-plugins/NebulaSinkConnector/config/validate', config);
    const faulty = body.configs.filter(({ value }: { value: { errors: [] } }) => value.errors.length > 0);
    return [status, body.error_count, ...faulty.map(({ value }: { value: { name: string } }) => value.name).sort()];
  };
  const { config } = rig.sink('plain');
  expect(await faults(config)).toEqual([200, 0]);
  expect(
    await faults({
      ...config,
      'nebula.space': null,
      'tags.0.vertex': null,
      'tags.0.batch': 'many',
      'nebula.spaec': 'x',
    }),
  ).toEqual([200, 4, 'nebula.space', 'nebula.spaec', 'tags.0.batch', 'tags.0.vertex.field']);
  expect(
    await faults({ ...config, transforms: 'a', 'transforms.a.type': 'Cast', 'transforms.a.spec': 'n:big' }),
  ).toEqual([200, 1, 'transforms.a.spec']);
});

describe('offsets', () => {
  it('of a sink are read, and while it is stopped are moved or reset', async () => {
    const { name, topic, config } = rig.sink('moved');
    const at = `/connectors/${name}`;
    const partition = { kafka_topic: topic, kafka_partition: 0 };
    const offsets = async () => (await rig.worker.api(`GET ${at}/offsets`)).body.offsets;
    const move = (kafka_offset: number) =>
      statusOf(`PATCH ${at}/offsets`, { offsets: [{ partition, offset: { kafka_offset } }] });
    await topicOf(topic, { id: 1, n: 1 }, { id: 2, n: 2 });
    await rig.worker.api(`PUT ${at}/config`, config);
    await until(async () => expect(await offsets()).toEqual([{ partition, offset: { kafka_offset: 2 } }]));
    expect(await move(1)).toBe(400);

    await rig.worker.api(`PUT ${at}/stop`);
    expect([await move(3), await move(1)]).toEqual([400, 200]);
    await rig.space.query('DELETE VERTEX 1, 2');
    await rig.worker.api(`PUT ${at}/resume`);
    await holds('moved', { 2: 2 });

    await rig.worker.api(`PUT ${at}/stop`);
    expect([await statusOf(`DELETE ${at}/offsets`), await offsets()]).toEqual([200, []]);
    await rig.worker.api(`PUT ${at}/resume`);
    await holds('moved', { 1: 1, 2: 2 });
  });

  it('of a source are its checkpoints, and a reset makes it read everything again', async () => {
    const path = rig.write('filed.csv', 'id,n\n11,1\n');
    const job = rig.job(
      `tags: [{ name: filed, type.source: csv, path: ${path}, header: true, vertex: id, mode: incremental, cursor: n }]`,
    );
    const [at, topic] = [`/connectors/${job.name}-source-filed`, `${job.name}.filed`];
    const offsets = async () => (await rig.worker.api(`GET ${at}/offsets`)).body.offsets;
    expect([await statusOf('POST /jobs', job.text), await statusOf('POST /jobs', job.text)]).toEqual([201, 409]);
    await holds('filed', { 11: 1 });
    await until(async () =>
      expect(await offsets()).toMatchObject([
        { partition: { topic, task: 0 }, offset: { round: 1, phase: 'published' } },
      ]),
    );
    await until(async () =>
      expect(await rig.worker.metric(`round_age_seconds{connector="${job.name}-source-filed"`)).toBeGreaterThan(0),
    );
    const saved = await offsets();

    await rig.worker.api(`PUT ${at}/stop`);
    expect(await statusOf(`PATCH ${at}/offsets`, { offsets: [{ ...saved[0], offset: { position: 7 } }] })).toBe(400);
    expect([await statusOf(`DELETE ${at}/offsets`), await offsets()]).toEqual([200, []]);
    expect([await statusOf(`PATCH ${at}/offsets`, { offsets: saved }), await offsets()]).toEqual([200, saved]);
    await rig.worker.api(`DELETE ${at}/offsets`);
    await rig.worker.api(`PUT ${at}/resume`);
    await until(async () => expect(await readTopic(topic)).toHaveLength(2));

    await rig.worker.api(`PATCH ${at}/config`, { 'tags.0.cursor': null });
    await until(async () => expect(await readTopic(topic)).toHaveLength(3));
    await rig.worker.api(`PUT ${at}/stop`);
    const refused = await rig.worker.api(`PATCH ${at}/offsets`, { offsets: await offsets() });
    expect([refused.status, refused.body.message]).toEqual([400, expect.stringContaining('can only be reset')]);
    await rig.worker.api(`DELETE ${at}/offsets`);
    await rig.worker.api(`PUT ${at}/resume`);
    await until(async () => expect(await readTopic(topic)).toHaveLength(4));
  });
});

it('a connector that fails says why, harms no other, and runs again when it is restarted', async () => {
  const [strict, sound] = [rig.sink('strict'), rig.sink('sound')];
  const late = rig.sink('late');
  const [sendStrict, sendSound] = [
    await topicOf(strict.topic, { id: 1, n: 1 }),
    await topicOf(sound.topic, { id: 1, n: 1 }),
  ];
  await topicOf(late.topic, { id: 1, n: 1 });
  for (const { name, config } of [strict, sound, late]) await rig.worker.api('POST /connectors', { name, config });
  await holds('strict', { 1: 1 });
  await sendStrict({ id: 2, n: 'two' });
  await Promise.all([strict, late].map(({ name }) => rig.worker.settles(name, 'FAILED')));
  const traceOf = async ({ name }: { name: string }) =>
    (await rig.worker.api(`GET /connectors/${name}/tasks/0/status`)).body.trace;
  expect(await traceOf(strict)).toMatch(/column n is "two".*errors\.tolerance is none/);
  expect(await traceOf(late)).toMatch(/tags\.0: tag late/);
  expect(await rig.worker.metric(`task_state{connector="${late.name}",state="failed"}`)).toBe(1);
  await sendSound({ id: 2, n: 2 });
  await holds('sound', { 1: 1, 2: 2 });

  const errors = {
    'errors.tolerance': 'all',
    'errors.log.enable': 'true',
    'errors.deadletterqueue.topic.name': `${strict.name}-dlq`,
  };
  await rig.worker.api(`PATCH /connectors/${strict.name}/config`, errors);
  await rig.worker.logged(new RegExp(`"Rejected ${strict.topic}/0@1: not a number\\."`));
  expect(
    (await readTopic(`${strict.name}-dlq`)).map(({ headers }) => headers['__connect.errors.connector.name']),
  ).toEqual([strict.name]);

  await rig.space.query('CREATE TAG late(n int)');
  await until(() => rig.space.query('INSERT VERTEX late(n) VALUES 9:(9)'));
  const restarted = await rig.worker.api(`POST /connectors/${late.name}/restart?includeTasks=true&onlyFailed=true`);
  expect([restarted.status, restarted.body.tasks[0].state]).toEqual([202, 'RESTARTING']);
  await until(async () => expect(await rig.space.query('FETCH PROP ON late 1 YIELD late.n AS n')).toHaveLength(1));
  expect(await statusOf(`POST /connectors/${sound.name}/tasks/0/restart`)).toBe(204);
  await rig.worker.logged(new RegExp(`("connector":"${sound.name}","message":"The task has started[^]*){2}`));
});

it("a connector's transforms run under Connect's names and keys", async () => {
  const { name, topic, config } = rig.sink('shaped', {
    transforms: 'flat,rename',
    'transforms.flat.type': 'org.apache.kafka.connect.transforms.Flatten$Value',
    'transforms.flat.delimiter': '_',
    'transforms.rename.type': 'org.apache.kafka.connect.transforms.ReplaceField$Value',
    'transforms.rename.renames': 'inner_count:n',
    'value.converter': 'org.apache.kafka.connect.json.JsonConverter',
    'value.converter.schemas.enable': 'false',
  });
  await topicOf(topic, { id: 1, inner: { count: 5 } });
  expect(await statusOf('POST /connectors', { name, config })).toBe(201);
  await holds('shaped', { 1: 5 });
});

it('an outage of the graph shows in the metrics, fails neither a task nor liveness, and costs no row', async () => {
  const { standIn, space } = await faultySpace(['TAG t(n int)']);
  const outage = standIn.faults.failWrites('leader-changed', { times: Infinity });
  const job = rig.job(
    `tags: [{ name: t, type.source: csv, path: ${rig.write('t.csv', 'id,n\n1,1\n2,x\n')}, header: true, vertex: id }]`,
    space,
  );
  const { metric, api } = rig.worker;
  const sink = `connector="${job.name}-sink"`;
  const breaker = (state: string) => metric(`breaker_state{${sink},address="${space.address}",state="${state}"}`);
  await api('POST /jobs', job.text);
  await until(async () => expect(await breaker('open')).toBe(1));
  expect(await metric(`retries_total{${sink},service="NebulaGraph"}`)).toBeGreaterThan(0);
  await until(async () => expect(await metric(`lag_records{${sink}`)).toBeGreaterThan(0));
  expect([await statusOf('GET /health/live'), await statusOf('GET /health/ready')]).toEqual([200, 200]);
  await rig.worker.settles(`${job.name}-sink`, 'RUNNING');

  outage.clear();
  const rows = (outcome: string) => metric(`rows_total{${sink},entry="t",outcome="${outcome}"}`);
  await until(async () =>
    expect([await rows('written'), await rows('rejected'), await metric(`lag_records{${sink}`)]).toEqual([1, 1, 0]),
  );
  expect([await breaker('closed'), await metric(`write_seconds_count{${sink}}`)]).toEqual([1, 1]);
});

it('a connector that starts while the graph is down waits for it', async () => {
  const job = rig.job(
    `tags: [{ name: t, type.source: csv, path: ${rig.write('w.csv', 'id\n1\n')}, header: true, vertex: id }]`,
    { address: '127.0.0.1:1', name: 'none' },
  );
  await rig.worker.api('POST /jobs', job.text);
  await until(async () => {
    const { connectors } = (await rig.worker.api('GET /jobs')).body.jobs[0];
    expect(connectors).toMatchObject([
      { type: 'sink', state: 'WAITING', notes: [expect.stringContaining('127.0.0.1:1')] },
      { type: 'source', state: 'RUNNING' },
    ]);
  });
  await rig.worker.settles(`${job.name}-sink`, 'RUNNING');
});
