// The other servers that `npm run test:compat` reads through: older HiveServer2 releases, and Spark Thrift Server.
import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { hiveClient } from './hive-client.ts';
import { defaults, logging, opened } from './hive.ts';
import { classPathOf, java } from './java.ts';
import { freePort } from './ports.ts';
import { kill, launch, run, untilUsable } from './processes.ts';
import { stackFolder } from './service.ts';
import { siteXml } from './site-xml.ts';

const SPARK = '3.5.3';

export const COMPAT_HIVES = ['hive-2.1', 'hive-3.1', 'spark-3.5'] as const;
export type CompatHive = (typeof COMPAT_HIVES)[number];

/** Starts an empty server. It ends with this process at the latest. */
export async function startCompatHive(name: CompatHive) {
  const folder = join(stackFolder, name);
  rmSync(folder, { recursive: true, force: true });
  for (const each of ['conf', 'data/tmp']) mkdirSync(join(folder, each), { recursive: true });
  const port = await freePort();
  const warehouse = pathToFileURL(join(folder, 'data/warehouse')).href;
  const properties = {
    ...defaults,
    'hive.server2.thrift.port': port,
    'hive.metastore.warehouse.dir': warehouse,
    'hive.exec.scratchdir': join(folder, 'data/scratch'),
    'hadoop.tmp.dir': join(folder, 'data/tmp'),
    'mapreduce.jobtracker.staging.root.dir': join(folder, 'data/staging'),
    'hive.exec.dynamic.partition.mode': 'nonstrict',
    // Without direct SQL, Spark cannot select a partition by a number in any other way.
    'hive.metastore.integral.jdo.pushdown': true,
    // The optimiser needs a library that Maven Central does not have.
    'hive.cbo.enable': false,
  };
  writeFileSync(join(folder, 'conf/hive-site.xml'), siteXml(properties));
  for (const file of ['log4j2', 'hive-log4j2']) writeFileSync(join(folder, `conf/${file}.properties`), logging);

  const isSpark = name === 'spark-3.5';
  const jars = isSpark ? await sparkJars(folder) : await classPathOf(name);
  if (name === 'hive-3.1') {
    const javac = join(dirname(java('', 0)[0]), 'javac');
    const source = join(import.meta.dirname, 'hive-3.1-sublists.java');
    await run(folder, 'javac', [javac, '-proc:none', '-cp', jars, '-d', 'conf', source]);
  }
  const command = [
    ...['env', 'LC_ALL=C.UTF-8', 'SPARK_LOCAL_IP=127.0.0.1'],
    ...java(join(folder, 'conf') + delimiter + jars, 1024),
    ...[...opened, 'lang.invoke', 'io'].map((own) => `--add-opens=java.base/java.${own}=ALL-UNNAMED`),
    ...['nio.ch', 'util.calendar', 'security.action'].map((own) => `--add-opens=java.base/sun.${own}=ALL-UNNAMED`),
    `-Djava.io.tmpdir=${join(folder, 'data/tmp')}`,
    '-Dfile.encoding=UTF-8',
    '-Duser.timezone=UTC',
    ...(isSpark ? sparkArguments(warehouse) : [join(import.meta.dirname, 'older-hive.java')]),
  ];
  const running = await launch(folder, 'server', command, { detached: false });
  const server = `127.0.0.1:${port}`;
  await untilUsable([running], async () => {
    const client = await hiveClient(server);
    await client.query('SHOW DATABASES').finally(() => client.close());
  });
  return { server, stop: () => kill(running) };
}

/** Spark's Thrift Server is taken from PyPI's pyspark, which has all of Spark's jars. */
async function sparkJars(folder: string): Promise<string> {
  const home = join(stackFolder, `pyspark-${SPARK}`);
  if (!existsSync(home)) {
    console.log(`spark: installing pyspark ${SPARK} with pip`);
    const options = ['--no-deps', '--no-compile', '--use-pep517', '--target', join(folder, 'download')];
    await run(folder, 'pip', ['python3', '-m', 'pip', 'install', ...options, `pyspark==${SPARK}`]);
    renameSync(join(folder, 'download'), home);
  }
  return join(home, 'pyspark/jars/*');
}

function sparkArguments(warehouse: string): string[] {
  const properties = {
    master: 'local[1]',
    'ui.enabled': false,
    'driver.host': '127.0.0.1',
    'driver.bindAddress': '127.0.0.1',
    'sql.shuffle.partitions': 1,
    'sql.warehouse.dir': warehouse,
  };
  return [
    ...Object.entries(properties).map(([name, value]) => `-Dspark.${name}=${value}`),
    'org.apache.spark.sql.hive.thriftserver.HiveThriftServer2',
  ];
}
