import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { once } from 'node:events';
import net, { type AddressInfo } from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { defaultAddresses } from '../../connectors/shared/file-system/hdfs/name-nodes.ts';
import { Graph } from '../../connectors/shared/nebula/graph.ts';
import { graphSettings } from '../../connectors/shared/nebula/settings.ts';
import { FatalError, RetriableError } from '../../src/api/index.ts';
import { ensureTopics, send } from '../../src/kafka/index.ts';
import { type Given, openSource, rowsOf, valuesOf } from '../connectors/file-source/reading.ts';
import { createAuthority, startTlsProxy } from '../harness/certificates.ts';
import { cli } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';
import { never, openCluster, quiet } from '../harness/kafka.ts';
import { createSpace, type Space, unique } from '../harness/space.ts';
import { upload, webHdfs } from '../stack/hdfs-files.ts';
import { type PrivateBroker, startPrivateBroker } from '../stack/kafka.ts';
import { freePort } from '../stack/ports.ts';
import { accumulatorOf, valuesIn } from './kafka/scratch-topic.ts';

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'nebula-connect-'));
const authority = createAuthority(folder);
const { caFile } = authority;
const server = authority.issue('server');
const client = authority.issue('client', { password: 'sesame-key' });
const other = createAuthority(folder, 'other');
const stranger = other.issue('stranger');
const own = { caFile, certFile: client.certFile, keyFile: client.keyFile, keyPassword: 'sesame-key' };
const mutual = { ...server, requestCert: true };

const under = (prefix: string, given: object) =>
  Object.fromEntries(Object.entries(given).map(([key, value]) => [`${prefix}.${key}`, value]));
const failure = (work: Promise<unknown>) =>
  work.then(
    () => new Error('It did not fail.'),
    (error: Error) => error,
  );
const TAGS = 'tags: [{ name: person, type.source: csv, path: p.csv, header: true, vertex: id, partition: 2 }]';

let space: Space;
beforeAll(async () => void (space = await createSpace(['TAG person(name string)'])));
afterAll(async () => {
  await space.drop();
  fs.rmSync(folder, { recursive: true, force: true });
});

describe('a real broker', () => {
  const SESSION = 2000;
  const at = { MUTUAL: '', LOGIN: '', BOTH: '' };
  const login = (mechanism: string, password = 'sesame') =>
    under('kafka.sasl', { mechanism, user: 'loader', password });
  const tls = (given: object = { caFile }) => under('kafka.tls', given);
  let broker: PrivateBroker;

  beforeAll(async () => {
    for (const name of ['MUTUAL', 'LOGIN', 'BOTH'] as const) at[name] = `127.0.0.1:${await freePort()}`;
    const oneLine = (pem: string) => pem.replaceAll('\n', ' ');
    const modules = 'org.apache.kafka.common.security';
    const jaas = {
      'plain.sasl.jaas.config': `${modules}.plain.PlainLoginModule required user_loader="sesame";`,
      'scram-sha-256.sasl.jaas.config': `${modules}.scram.ScramLoginModule required;`,
      'scram-sha-512.sasl.jaas.config': `${modules}.scram.ScramLoginModule required;`,
    };
    const properties = {
      'listener.security.protocol.map':
        'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,MUTUAL:SSL,LOGIN:SASL_PLAINTEXT,BOTH:SASL_SSL',
      'ssl.keystore.type': 'PEM',
      'ssl.keystore.key': oneLine(server.key),
      'ssl.keystore.certificate.chain': oneLine(server.cert),
      'ssl.truststore.type': 'PEM',
      'ssl.truststore.certificates': oneLine(authority.ca),
      'listener.name.mutual.ssl.client.auth': 'required',
      'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512',
      'listener.name.login.sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256',
      ...under('listener.name.login', jaas),
      ...under('listener.name.both', jaas),
      'connections.max.reauth.ms': SESSION,
    };
    broker = await startPrivateBroker(path.join(folder, 'broker'), properties, {
      listeners: Object.entries(at).map(([name, address]) => `${name}://${address}`),
      scram: ['256', '512'].map((bits) => `SCRAM-SHA-${bits}=[name=loader,password=sesame]`),
    });
  });
  afterAll(() => broker?.stop());

  const ways = {
    'a client certificate': () => ({
      KAFKA_BROKERS: at.MUTUAL,
      KAFKA_TLS_CA_FILE: caFile,
      KAFKA_TLS_CERT_FILE: own.certFile,
      KAFKA_TLS_KEY_FILE: own.keyFile,
      KAFKA_TLS_KEY_PASSWORD: own.keyPassword,
    }),
    'PLAIN under TLS': () => ({ KAFKA_BROKERS: at.BOTH, KAFKA_TLS_CA_FILE: caFile, ...user }),
    'SCRAM-SHA-256': () => ({ KAFKA_BROKERS: at.LOGIN, KAFKA_SASL_MECHANISM: 'SCRAM-SHA-256', ...user }),
    'SCRAM-SHA-512 under TLS': () => ({ ...ways['PLAIN under TLS'](), KAFKA_SASL_MECHANISM: 'SCRAM-SHA-512' }),
  } as Record<string, () => Record<string, string>>;
  const user = { KAFKA_SASL_USER: 'loader', KAFKA_SASL_PASSWORD: 'sesame' };

  test.each(Object.keys(ways))('carries a whole job with %s', async (way) => {
    const rows = Array.from({ length: 500 }, (_, id) => `${id},${way}\n`);
    const job = createJob(space, TAGS, { 'p.csv': `id,name\n${rows.join('')}` });
    const { status, stderr } = await cli(['run', job.file], { env: ways[way]() });
    expect(status, stderr).toBe(0);
    expect(Object.values(await space.vertices('person')).filter(({ name }) => name === way)).toHaveLength(500);
  });

  test('keeps one connection, and the order of its requests, through renewals of the login and a long silence', async () => {
    const cluster = openCluster([at.BOTH], { ...tls(), ...login('SCRAM-SHA-512') });
    const place = { topic: unique('t'), partition: 0 };
    await ensureTopics(cluster, [{ topic: place.topic, partitions: 1 }], never);
    await send(cluster, accumulatorOf(place, 'first'), never);
    const link = cluster.node(1);
    for (const end = performance.now() + SESSION * 1.2; performance.now() < end;) {
      const answered: number[] = [];
      const ask = (n: number) => link.request('Metadata', { topics: [] }, 'list').then(() => answered.push(n));
      await Promise.all([0, 1, 2].map(ask));
      expect(answered).toEqual([0, 1, 2]);
      await sleep(20);
    }
    await sleep(SESSION * 1.1);
    await send(cluster, accumulatorOf(place, 'last'), never);
    expect(await valuesIn(cluster, place)).toEqual(['first', 'last']);
    expect(link.broken).toBe(false);
  });

  test.each<[string, () => [string, object], RegExp]>([
    ['an unknown authority', () => [at.BOTH, tls({ caFile: other.caFile })], /not trusted.*kafka.tls.caFile/],
    ['another name', () => [at.BOTH, tls({ caFile, serverName: 'x.test' })], /not for x.test/],
    ['a missing file', () => [at.BOTH, tls({ caFile: `${caFile}x` })], /kafka.tls.caFile cannot be read/],
    ['no TLS', () => [at.MUTUAL, {}], /wants TLS/],
    ['no client certificate', () => [at.MUTUAL, tls()], /set kafka.tls.certFile/],
    ["a stranger's certificate", () => [at.MUTUAL, tls({ ...stranger, caFile })], /trusts its authority/],
    ['a wrong PLAIN password', () => [at.LOGIN, login('PLAIN', 'sesame2')], /refused the PLAIN login.*sasl.password/],
    ['a wrong SCRAM password', () => [at.LOGIN, login('SCRAM-SHA-256', 'sesame2')], /refused the SCRAM-SHA-256 login/],
    ['a mechanism that is off', () => [at.LOGIN, login('SCRAM-SHA-512')], /takes no SCRAM-SHA-512 login/],
    ['a login where there is none', () => [broker.brokers[0], login('PLAIN')], /takes no SASL login/],
  ])('%s is not retried, and has a remedy', async (_, given, message) => {
    const [address, config] = given();
    const cluster = openCluster([address], config);
    const error = await failure(cluster.retry(() => cluster.partitionCounts('all'), AbortSignal.timeout(60_000)));
    expect(error.message).toMatch(message);
    expect(error.message).not.toContain('sesame');
    expect(error).toBeInstanceOf(FatalError);
  });

  test.each<[string, () => [string, object], string]>([
    ['TLS where there is none', () => [broker.brokers[0], tls()], 'set kafka.tls.enable to false'],
    ['no login', () => [at.LOGIN, {}], 'set kafka.sasl.user'],
  ])('hangs up on %s as in an outage, so the message names the setting to check', async (_, given, hint) => {
    const [address, config] = given();
    const error = await failure(openCluster([address], config).partitionCounts('all'));
    expect(error.message).toContain(hint);
    expect(error).toBeInstanceOf(RetriableError);
  });
});

describe('behind a proxy that ends TLS', () => {
  const settings = (prefix: string, given: object) =>
    Object.entries(under(prefix, given)).map(([key, value]) => `${key}: ${JSON.stringify(value)}\n`);

  test('graphd and the registry take a whole job, with client certificates', async () => {
    const registry = new URL(process.env.SCHEMA_REGISTRY_URL!);
    const url = `https://${await startTlsProxy(registry.host, mutual)}${registry.pathname}`;
    const top = [...settings('nebula.tls', own), ...settings('kafka.schemaRegistry', { url, ...own })].join('');
    const address = await startTlsProxy(space.address, mutual);
    const job = createJob({ name: space.name, address }, top + TAGS, { 'p.csv': 'id,name\n9001,Ann\n' });
    const { status, stderr } = await job.run();
    expect(status, stderr).toBe(0);
    expect((await space.vertices('person'))['9001']).toEqual({ name: 'Ann' });
  });

  test.each([
    [{ caFile: other.caFile }, /certificate of NebulaGraph at .* is not trusted.*nebula.tls.caFile/],
    [{ caFile }, /TLS was refused by NebulaGraph.*nebula.tls.certFile/],
    [{}, /check that nebula.tls matches/],
  ])('a job whose TLS does not suit graphd stops with the remedy (%#)', async (given, message) => {
    const address = await startTlsProxy(space.address, mutual);
    const body = settings('nebula.tls', given).join('') + TAGS;
    const { status, stderr } = await createJob({ name: space.name, address }, body, { 'p.csv': 'id\n1\n' }).run();
    expect([status, stderr]).toEqual([1, expect.stringMatching(message)]);
  });

  test.each([
    ['15030300020232', {}, 'wants TLS'],
    ['1503010002020a', { caFile }, 'There is no TLS at the port'],
  ])("graphd's alert %s about the wrong kind of client is not taken for an outage", async (alert, given, message) => {
    const graphd = net.createServer((socket) =>
      socket.on('error', () => {}).once('data', () => socket.end(alert, 'hex')),
    );
    await once(graphd.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void graphd.close());
    const address = `127.0.0.1:${(graphd.address() as AddressInfo).port}`;
    const config = {
      'nebula.address.graph': address,
      ...under('nebula', { user: 'u', pswd: 'p' }),
      ...under('nebula.tls', given),
    };
    const graph = new Graph(valuesOf(graphSettings, config as Given), quiet);
    const error = await failure(graph.connect(never));
    expect([error instanceof FatalError, error.message]).toEqual([true, expect.stringContaining(message)]);
  });

  /** HDFS knows nothing of the proxies, so this one turns the NameNode's redirects to `dataNode`. */
  async function nameNode(dataNode: (host: string) => Promise<string>): Promise<string> {
    const proxy = https.createServer(mutual, (request, response) => {
      const onward = http.get(process.env.WEBHDFS_URL! + request.url, async (answer) => {
        const { headers, statusCode } = answer;
        const to = headers.location === undefined ? undefined : new URL(headers.location);
        if (to) headers.location = (await dataNode(to.host)) + to.pathname + to.search;
        answer.pipe(response.writeHead(statusCode!, headers));
      });
      onward.on('error', () => response.destroy());
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void proxy.close().closeAllConnections());
    return `https://127.0.0.1:${(proxy.address() as AddressInfo).port}`;
  }

  test('WebHDFS is read with every hop checked, and never without TLS', async () => {
    const file = `/tmp/${unique('tls')}.csv`;
    await upload(file, 'a,b\n');
    onTestFinished(async () => void (await webHdfs('DELETE', file, { op: 'DELETE' })));
    const read = async (url: string, given: object = own) =>
      rowsOf(openSource('csv', { path: `hdfs://${file}`, 'hdfs.webhdfs': url, ...under('hdfs.tls', given) } as Given));
    const behind = (options: object) => async (host: string) => `https://${await startTlsProxy(host, options)}`;

    const good = await nameNode(behind(mutual));
    expect(await read(good)).toEqual([['a', 'b']]);
    const refusals = [
      [good, { caFile }, /set hdfs.tls.certFile/],
      [await nameNode(behind(stranger)), own, /not trusted.*hdfs.tls.caFile/],
      [await nameNode(async (host) => `http://${host}`), own, /has no TLS, and is not followed/],
      [process.env.WEBHDFS_URL!, own, /Make every address https/],
    ] as const;
    for (const [url, given, message] of refusals) {
      const error = await failure(read(url, given));
      expect([error instanceof FatalError, error.message]).toEqual([true, expect.stringMatching(message)]);
    }
    expect(defaultAddresses('nn:8020', 'https')).toEqual(['https://nn:9871', 'https://nn:50470']);
  });
});
