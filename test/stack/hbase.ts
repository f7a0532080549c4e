import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { access } from 'node:fs/promises';
import { delimiter, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { classPathOf, java } from './java.ts';
import { freePort } from './ports.ts';
import { kill, launch, untilUsable } from './processes.ts';
import type { Service } from './service.ts';
import { siteXml, warningsOnly } from './site-xml.ts';

export interface HBase {
  /** The REST gateway. */
  url: string;
  /** The folder of its `hbase-site.xml`. */
  conf: string;
  /** Ends it and removes its data, if it is the test's own. Its log stays in the folder. */
  stop(): Promise<void>;
}

const defaults = {
  'hbase.zookeeper.quorum': '127.0.0.1',
  'hbase.master.hostname': '127.0.0.1',
  'hbase.master.ipc.address': '127.0.0.1',
  'hbase.unsafe.regionserver.hostname': '127.0.0.1',
  'hbase.regionserver.ipc.address': '127.0.0.1',
  'hbase.rest.host': '127.0.0.1',
  'hbase.master.info.port': -1,
  'hbase.regionserver.info.port': -1,
  'hbase.rest.info.port': -1,

  // The local disk cannot promise what a write-ahead log asks of HDFS.
  'hbase.unsafe.stream.capability.enforce': false,
  'hbase.wal.provider': 'filesystem',
  'hadoop.security.group.mapping': 'org.apache.hadoop.security.NullGroupsMapping',

  // The region server reads every cell of a file before it takes it, and refuses any that is out of order.
  'hbase.hstore.bulkload.verify': true,

  'hbase.master.wait.on.regionservers.maxtostart': 1,
  'hbase.regionserver.msginterval': 500,
  'hbase.procedure.remote.dispatcher.delay.msec': 10,
  'hbase.regionserver.handler.count': 4,
  'hbase.regionserver.metahandler.count': 4,
  'hbase.master.procedure.threads': 4,
  'hbase.server.allocator.pool.enabled': false,
  'hbase.hregion.memstore.mslab.enabled': false,
  'hfile.block.cache.size': 0.15,
};

const opened = ['java.lang', 'java.lang.reflect', 'java.nio', 'java.util', 'java.util.concurrent'];
const exported = ['jdk.internal.misc', 'jdk.internal.ref', 'sun.nio.ch'];

/** The start of a command line that runs a class of HBase's, or a Java file, with the settings in `conf`. */
export async function hbaseJava(conf: string, heapMegabytes = 256): Promise<string[]> {
  return [
    ...java(conf + delimiter + (await classPathOf('hbase')), heapMegabytes),
    ...[...opened, ...exported].map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`),
    '-XX:+UnlockDiagnosticVMOptions',
    '-XX:-BytecodeVerificationRemote',
    '-Dfile.encoding=UTF-8',
  ];
}

/** What `hbase completebulkload` runs. */
export async function bulkLoadCommand({ conf }: HBase): Promise<string[]> {
  return [...(await hbaseJava(conf)), 'org.apache.hadoop.hbase.tool.BulkLoadHFilesTool'];
}

export const hbase: Service = {
  name: 'hbase',
  variables: ['HBASE_REST_URL', 'HBASE_CONF_DIR'],
  onRequest: true,
  async start(folder) {
    const { url, conf } = await start(folder, true);
    return { HBASE_REST_URL: url, HBASE_CONF_DIR: conf };
  },
};

/** The HBase that the environment names, or else a new one in the folder, which ends with this process at the latest. */
export async function provideHBase(folder: string): Promise<HBase> {
  const { HBASE_REST_URL: url, HBASE_CONF_DIR: conf } = process.env;
  return url && conf ? { url, conf, stop: () => Promise.resolve() } : start(resolve(folder), false);
}

async function start(folder: string, detached: boolean): Promise<HBase> {
  const [conf, data, ready] = [join(folder, 'conf'), join(folder, 'data'), join(folder, 'ready')];
  for (const old of [data, ready]) rmSync(old, { recursive: true, force: true });
  mkdirSync(conf, { recursive: true });
  const port = await freePort();
  const properties = {
    ...defaults,
    'hbase.tmp.dir': join(data, 'tmp'),
    'hbase.rootdir': pathToFileURL(join(data, 'root')).href,
    'hbase.fs.tmp.dir': join(data, 'staging'),
    'hbase.zookeeper.property.clientPort': await freePort(),
    'hbase.master.port': await freePort(),
    'hbase.regionserver.port': await freePort(),
    'hbase.rest.port': port,
  };
  writeFileSync(join(conf, 'hbase-site.xml'), siteXml(properties));
  writeFileSync(join(conf, 'log4j.properties'), `${warningsOnly}log4j.appender.out.target=System.err\n`);
  const command = [...(await hbaseJava(conf, 640)), join(import.meta.dirname, 'hbase.java')];
  const server = await launch(folder, 'hbase', command, { detached });
  const stop = async () => {
    await kill(server);
    rmSync(data, { recursive: true, force: true });
  };
  try {
    await untilUsable([server], () => access(ready));
  } catch (error) {
    await stop();
    throw error;
  }
  return { url: `http://127.0.0.1:${port}`, conf, stop };
}
