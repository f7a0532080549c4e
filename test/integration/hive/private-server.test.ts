import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { JobError, RetriableError } from '../../../src/api/index.ts';
import { failureOf, type Given, never, openHive, readAll } from '../../connectors/hive-source/opening.ts';
import { collect } from '../../connectors/source-conformance.ts';
import { until } from '../../harness/cli.ts';
import { createJob } from '../../harness/job.ts';
import { createSpace, unique } from '../../harness/space.ts';
import { ldapUser, type PrivateHive, startPrivateHive } from '../../stack/hive.ts';
import { createWarehouse, type Warehouse } from './warehouse.ts';

const listeners = {
  nosasl: { login: 'NOSASL' },
  ldap: { login: 'LDAP' },
  tls: { login: 'LDAP', tls: true },
  http: { http: true },
  https: { login: 'LDAP', http: true, tls: true },
} as const;
type Name = keyof typeof listeners | 'plain';

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'nebula-connect-hiveserver2-'));
const rows = Array.from({ length: 30_000 }, (_, id) => [String(id), `näme ${id}`]);
let hive: PrivateHive<keyof typeof listeners>;
let warehouse: Warehouse;
let table: string;
beforeAll(async () => {
  hive = await startPrivateHive(folder, { listeners, properties: { 'hive.server2.xsrf.filter.enabled': true } });
  warehouse = await createWarehouse(hive.server);
  table = await warehouse.table('id bigint, name string', rows);
});
afterAll(async () => {
  await warehouse?.close();
  await hive?.stop();
  fs.rmSync(folder, { recursive: true, force: true });
});

const address = (name: Name) => (name === 'plain' ? hive.server : hive.listeners[name]);
const login = { 'hive.user': ldapUser.user, 'hive.password': ldapUser.password };
const http = { 'hive.transport': 'http' };

/** `trusted` stands for the server's certificate, which does not exist until it has started. */
function open(name: Name, { url, trusted, ...given }: Given) {
  const server = url === undefined ? address(name) : `jdbc:hive2://${address(name)}/${url}`;
  return openHive({ 'hive.server': server, 'hive.tls.ca': trusted ? hive.certificate : undefined, ...given });
}

describe('logins and transports', () => {
  test.each<[string, Name, Given]>([
    ['SASL PLAIN', 'plain', {}],
    ['NOSASL', 'nosasl', { url: ';auth=noSasl' }],
    ['LDAP', 'ldap', login],
    ['LDAP under TLS', 'tls', { ...login, trusted: true }],
    ['HTTP', 'http', http],
    [
      'LDAP over HTTPS',
      'https',
      { ...login, trusted: true, url: 'default;transportMode=http;httpPath=cliservice;ssl=true' },
    ],
  ])('a table is read whole through %s', async (_, name, given) => {
    expect((await readAll(open(name, { ...given, table }))).rows).toEqual(rows);
  });

  const wrong = { ...login, 'hive.password': 'not-the-sesame' };
  test.each<[string, Name, Given, RegExp]>([
    ['a wrong password', 'ldap', wrong, /refused the login of loader .*Check hive.user and hive.password/],
    ['a wrong password in the URL', 'ldap', { url: ';user=loader;password=not-the-sesame' }, /login of loader/],
    ['a wrong password over HTTPS', 'https', { ...wrong, ...http, trusted: true }, /login of loader \(HTTP status 401/],
    ['an unknown certificate', 'tls', { ...login, 'hive.tls.enable': true }, /not trusted \(self.signed.*hive.tls.ca/],
    ['an unknown certificate over HTTPS', 'https', { ...login, ...http, 'hive.tls.enable': true }, /not trusted/],
    ['no TLS where it is needed', 'tls', login, /binary transport and no TLS/],
    ['the binary transport on an HTTP port', 'http', {}, /binary transport.*hive.transport/],
    ['a wrong HTTP path', 'http', { ...http, 'hive.httpPath': 'elsewhere' }, /hive.httpPath/],
  ])('%s is a mistake in the job, with its remedy', async (_, name, given, message) => {
    const error = await failureOf(readAll(open(name, { ...given, table })));
    expect(error.message).toMatch(message);
    expect(error.message).not.toContain('sesame');
    expect(error).toBeInstanceOf(JobError);
  });

  test.each<[Name, Given]>([
    ['tls', {}],
    ['https', http],
  ])('a trusted certificate for another name is refused (%s)', async (name, given) => {
    const server = address(name).replace('127.0.0.1', 'localhost');
    const source = open(name, { ...login, ...given, 'hive.server': server, trusted: true, table });
    await expect(readAll(source)).rejects.toThrow(/not for localhost.*hive.tls.serverName/);
  });

  test.each<[string, Name, Given]>([
    ['a SASL login to a NOSASL server', 'nosasl', {}],
    ['NOSASL where SASL is needed', 'plain', { 'hive.auth': 'nosasl' }],
    ['TLS where there is none', 'plain', { trusted: true }],
    ['HTTP on a binary port', 'plain', http],
  ])('Hive hangs up on %s as in an outage, so the message names the settings to check', async (_, name, given) => {
    const error = await failureOf(readAll(open(name, { ...given, table })));
    expect(error).toBeInstanceOf(RetriableError);
    expect(error.message).toContain('see that hive.auth, hive.transport and hive.tls.enable match');
  });
});

describe.each<[Name, Given]>([
  ['plain', {}],
  ['http', http],
])('stopping (%s)', (name, given) => {
  /** Each open session has a folder there. */
  const sessions = () => fs.readdirSync(path.join(folder, 'data/scratch', os.userInfo().username));
  const openedSince = (before: string[]) => sessions().filter((session) => !before.includes(session));

  test('an abort cancels a running job and closes its session', async () => {
    // The query takes ten minutes, and leaves the id of its latest row in a property of the server's JVM.
    const key = unique('row');
    const mark = `reflect('java.lang.System', 'setProperty', '${key}', CAST(id AS STRING))`;
    const pause = "reflect('java.lang.Thread', 'sleep', 20L + id * 0)";
    const latest = async () =>
      (await warehouse.query(`SELECT reflect('java.lang.System', 'getProperty', '${key}') AS id`))[0].id;
    const before = sessions();
    const source = open(name, { ...given, exec: `SELECT max(${mark}), max(${pause}) FROM ${table}` });
    const stop = new AbortController();
    const reading = failureOf(collect(source.read((await source.splits(never))[0], {}, stop.signal)));
    const running = until(async () => void expect(Number(await latest())).toBeGreaterThan(0));
    expect(await Promise.race([running, reading])).toBeUndefined();
    expect(openedSince(before)).toHaveLength(1);

    stop.abort();
    expect((await reading).name).toBe('AbortError');
    await until(() => expect(openedSince(before)).toEqual([]));
    await until(async () => {
      const row = await latest();
      await sleep(500);
      expect(await latest()).toBe(row);
    }, 30_000);
  });

  test('leaving the loop early closes the session', async () => {
    const before = sessions();
    const source = open(name, { ...given, table });
    const batches = source.read((await source.splits(never))[0], {}, never)[Symbol.asyncIterator]();
    await batches.next();
    expect(openedSince(before)).toHaveLength(1);
    await batches.return?.();
    await until(() => expect(openedSince(before)).toEqual([]));
  });
});

test('a run waits during a restart of Hive, and goes on at the partition that it was in', async () => {
  const parts = [0, 1, 2].map((part) => [`part=${part}`, rows.slice(part * 3000, (part + 1) * 3000)] as const);
  const parted = await warehouse.partitioned('id bigint, name string', 'part int', parts);
  // Holds the run within the second partition, further on than a sample reads, until Hive has been killed.
  const proxy = await startHoldingProxy(hive.server, 'näme 5500');
  const space = await createSpace(['TAG person(name string)']);
  onTestFinished(() => space.drop());
  const entry = `{ name: person, type.source: hive, table: ${parted}, fields: [name], vertex: id }`;
  const run = createJob(space, `hive.server: "${proxy.address}"\ntags: [${entry}]`).start();

  await Promise.race([proxy.held, run.ended.then(({ stderr }) => Promise.reject(new Error(stderr)))]);
  await hive.kill();
  await run.logged(/Waiting for the source of person; nothing is lost/);
  await hive.start();
  expect((await run.ended).status).toBe(0);
  expect(proxy.partitionsRead()).toEqual(['0', '1', '1', '2']);
  const loaded = rows.slice(0, 9000).map(([id, name]) => [id, { name }]);
  expect(await space.vertices('person')).toEqual(Object.fromEntries(loaded));
});

/** Passes connections on to a server. The first that is sent `text` gets nothing more, until the server closes it. */
async function startHoldingProxy(target: string, text: string) {
  const [host, port] = target.split(':');
  let sent = '';
  const server = net.createServer((client) => {
    const upstream = net.connect(Number(port), host);
    let tail = Buffer.alloc(0);
    let holding = false;
    upstream.on('data', (chunk: Buffer) => {
      tail = Buffer.concat([tail.subarray(-100), chunk]);
      // The one listener is gone once it has been called.
      holding ||= tail.includes(text) && server.emit('held');
      if (!holding) client.write(chunk);
    });
    client.on('data', (chunk: Buffer) => (sent += chunk.toString('latin1'))).pipe(upstream);
    for (const socket of [client, upstream]) {
      socket.on('error', () => {}).on('close', () => [client, upstream].forEach((each) => each.destroy()));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return {
    address: `127.0.0.1:${(server.address() as net.AddressInfo).port}`,
    held: once(server, 'held'),
    /** By queries that are not samples. */
    partitionsRead: () => [...sent.matchAll(/`part` = CAST\('(\d)' AS int\)(?!\nLIMIT)/g)].map(([, part]) => part),
  };
}
