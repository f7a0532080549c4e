import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { delimiter, dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { classPathOf, java } from './java.ts';
import { freePort } from './ports.ts';
import { isAlive, kill, launch, run, untilUsable, type Launched } from './processes.ts';
import type { Service } from './service.ts';
import { siteXml } from './site-xml.ts';

export type HiveProperties = Record<string, string | number | boolean>;

/** One more way into a private server. */
export interface Listener {
  /** As `hive.server2.authentication`. LDAP knows one user, `ldapUser`. */
  login?: 'NONE' | 'NOSASL' | 'LDAP';
  /** At the path `cliservice`. */
  http?: boolean;
  tls?: boolean;
}

/** A HiveServer2 that one test owns. It ends with the test's process at the latest. */
export interface PrivateHive<Name extends string = never> {
  /** `host:port`, with Hive's defaults: the binary transport, and SASL PLAIN with any password. */
  server: string;
  /** `host:port` of each further listener. */
  listeners: Record<Name, string>;
  /** The PEM file of the self-signed certificate that TLS listeners show. It is for 127.0.0.1 alone. */
  certificate: string;
  /** Sends SIGKILL and resolves when the process is gone. */
  kill(): Promise<void>;
  /** Starts it again on the same ports and tables, and resolves when it is usable. */
  start(): Promise<void>;
  /** Ends it and removes its data. Its log stays in the folder. */
  stop(): Promise<void>;
}

export const ldapUser = { user: 'loader', password: 'open;sesame-42' };

export const defaults: HiveProperties = {
  'hive.server2.thrift.bind.host': '127.0.0.1',
  'hive.server2.webui.port': 0,
  'hive.server2.enable.doAs': false,
  'hive.server2.thrift.min.worker.threads': 2,
  'hive.server2.logging.operation.enabled': false,

  // The jars lack the metastore's SQL scripts, so its tables are made from the classes, and ACID tables are missing.
  'javax.jdo.option.ConnectionURL': 'jdbc:derby:data/metastore;create=true',
  'datanucleus.schema.autoCreateAll': true,
  'hive.metastore.schema.verification': false,
  'hive.metastore.try.direct.sql': false,

  // A plain select starts no job and is streamed. Any other runs as MapReduce within this JVM.
  'hive.fetch.task.conversion': 'more',
  'hive.fetch.task.conversion.threshold': -1,
  'hive.fetch.task.caching': false,
  'hive.execution.engine': 'mr',
  'mapreduce.framework.name': 'local',
  'mapreduce.task.io.sort.mb': 8,
  'mapreduce.client.completion.pollinterval': 50,
  'hive.exec.counters.pull.interval': 50,
  'hive.exec.submit.local.task.via.child': false,
  'hive.auto.convert.join': false,
  'hive.stats.column.autogather': false,

  'hive.server2.tez.initialize.default.sessions': false,
  'hive.server2.materializedviews.registry.impl': 'DUMMY',
  'hive.materializedview.rewriting': false,
  'hive.query.results.cache.enabled': false,
  'hive.scheduled.queries.executor.enabled': false,
  'hive.notification.event.poll.interval': '0s',
  'hadoop.security.group.mapping': 'org.apache.hadoop.security.NullGroupsMapping',
};

export const logging = `rootLogger.level=WARN
rootLogger.appenderRef.out.ref=out
appender.out.type=Console
appender.out.name=out
appender.out.layout.type=PatternLayout
appender.out.layout.pattern=%d{ABSOLUTE} %p %c{1} %m%n
logger.metadata.name=DataNucleus
logger.metadata.level=ERROR
logger.functions.name=org.apache.hadoop.hive.ql.exec.FunctionRegistry
logger.functions.level=ERROR
`;

const users = `dn: dc=test
objectClass: domain
dc: test

dn: uid=${ldapUser.user},dc=test
objectClass: inetOrgPerson
uid: ${ldapUser.user}
cn: ${ldapUser.user}
sn: ${ldapUser.user}
userPassword: ${ldapUser.password}
`;

/** Hive 4.0 was written for Java 8, and reaches into these packages. */
export const opened = [
  'lang',
  'lang.reflect',
  'net',
  'nio',
  'util',
  'util.concurrent',
  'util.concurrent.atomic',
  'util.regex',
  'time',
];
const keyStore = { file: 'keys.p12', password: 'not-a-secret' };

export const hive: Service = {
  name: 'hive',
  variables: ['HIVE_SERVER'],
  async start(folder) {
    const { server, command } = await prepare(folder, {}, {});
    await untilReady(folder, await launch(folder, 'hiveserver2', command));
    return { HIVE_SERVER: server };
  },
};

/** Starts an empty server in the folder, for tests that restart one or need other logins, transports or properties. */
export async function startPrivateHive<Name extends string = never>(
  folder: string,
  options: { listeners?: Record<Name, Listener>; properties?: HiveProperties } = {},
): Promise<PrivateHive<Name>> {
  folder = resolve(folder);
  const { server, listeners, command } = await prepare(folder, options.properties ?? {}, options.listeners ?? {});
  let running: Launched | undefined;

  const own: PrivateHive<Name> = {
    server,
    listeners,
    certificate: join(folder, 'certificate.pem'),
    async kill() {
      if (running) await kill(running);
    },
    async start() {
      if (!running || !isAlive(running)) running = await launch(folder, 'hiveserver2', command, { detached: false });
      try {
        await untilReady(folder, running);
      } catch (error) {
        await own.kill();
        throw error;
      }
    },
    async stop() {
      await own.kill();
      rmSync(join(folder, 'data'), { recursive: true, force: true });
    },
  };
  await own.start();
  return own;
}

async function prepare(folder: string, overrides: HiveProperties, wanted: Record<string, Listener>) {
  const [conf, data] = [join(folder, 'conf'), join(folder, 'data')];
  rmSync(data, { recursive: true, force: true });
  for (const each of [conf, join(data, 'tmp')]) mkdirSync(each, { recursive: true });
  const port = await freePort();
  const properties: HiveProperties = {
    ...defaults,
    'hive.server2.thrift.port': port,
    'hive.metastore.warehouse.dir': pathToFileURL(join(data, 'warehouse')).href,
    'hive.exec.scratchdir': join(data, 'scratch'),
    'hadoop.tmp.dir': join(data, 'tmp'),
    'mapreduce.jobtracker.staging.root.dir': join(data, 'staging'),
    ...overrides,
  };
  if (Object.values(wanted).some(({ login }) => login === 'LDAP')) {
    properties['hive.server2.authentication.ldap.url'] = `ldap://127.0.0.1:${await freePort()}`;
    properties['hive.server2.authentication.ldap.baseDN'] = 'dc=test';
    writeFileSync(join(folder, 'users.ldif'), users);
  }
  if (Object.values(wanted).some(({ tls }) => tls)) await makeCertificate(folder);
  writeFileSync(join(conf, 'hive-site.xml'), siteXml(properties));
  writeFileSync(join(conf, 'log4j2.properties'), logging);

  const listeners: Record<string, string> = {};
  for (const [name, listener] of Object.entries(wanted)) {
    const own = await freePort();
    listeners[name] = `127.0.0.1:${own}`;
    writeFileSync(join(folder, `${name}.properties`), listenerProperties(listener, own));
  }
  const command = [
    ...java(conf + delimiter + (await classPathOf('hive')), 768),
    ...opened.map((name) => `--add-opens=java.base/java.${name}=ALL-UNNAMED`),
    `-Djava.io.tmpdir=${join(data, 'tmp')}`,
    // Starts sooner, and never looks for the classes of Hive's single sign-on, which the pom leaves out.
    '-XX:+UnlockDiagnosticVMOptions',
    '-XX:-BytecodeVerificationRemote',
    '-Dfile.encoding=UTF-8',
    '-Duser.timezone=UTC',
    join(import.meta.dirname, 'hive.java'),
    ...Object.keys(wanted).map((name) => `${name}.properties`),
  ];
  // The locale decides how Java spells the folder of a partition whose value is not ASCII.
  return { server: `127.0.0.1:${port}`, listeners, command: ['env', 'LC_ALL=C.UTF-8', ...command] };
}

function listenerProperties({ login = 'NONE', http = false, tls = false }: Listener, port: number): string {
  return Object.entries({
    authentication: login,
    'transport.mode': http ? 'http' : 'binary',
    [http ? 'thrift.http.port' : 'thrift.port']: port,
    'use.SSL': tls,
    'keystore.path': keyStore.file,
    'keystore.password': keyStore.password,
  })
    .map(([name, value]) => `hive.server2.${name}=${value}\n`)
    .join('');
}

async function makeCertificate(folder: string): Promise<void> {
  rmSync(join(folder, keyStore.file), { force: true });
  const keytool = [
    join(dirname(java('', 0)[0]), 'keytool'),
    '-keystore',
    keyStore.file,
    '-storepass',
    keyStore.password,
  ];
  const subject = ['-dname', 'CN=hive', '-ext', 'san=ip:127.0.0.1'];
  await run(folder, 'keytool', [...keytool, '-genkeypair', '-keyalg', 'EC', ...subject]);
  await run(folder, 'keytool', [...keytool, '-exportcert', '-rfc', '-file', 'certificate.pem']);
}

function untilReady(folder: string, server: Launched): Promise<void> {
  return untilUsable([server], async () => {
    if ((await readFile(join(folder, 'ready'), 'utf8')) !== String(server.pid)) throw new Error('it is still starting');
  });
}
