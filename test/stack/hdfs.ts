import { mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { upload, webHdfs } from './hdfs-files.ts';
import { classPathOf, java } from './java.ts';
import { freePort } from './ports.ts';
import { launch, run, untilUsable } from './processes.ts';
import type { Service } from './service.ts';
import { siteXml, warningsOnly } from './site-xml.ts';

const superuser = 'hdfs';
const nameNode = 'org.apache.hadoop.hdfs.server.namenode.NameNode';
const dataNode = 'org.apache.hadoop.hdfs.server.datanode.DataNode';

const defaults = {
  'hadoop.tmp.dir': 'data',
  'dfs.namenode.name.dir': 'data/name',
  'dfs.datanode.data.dir': 'data/blocks',
  'dfs.replication': 1,
  'dfs.permissions.enabled': true,
  // Otherwise every user name is looked up among this machine's accounts, with a process and a warning each time.
  'hadoop.security.group.mapping': 'org.apache.hadoop.security.NullGroupsMapping',

  // WebHDFS redirects to the name that the DataNode gives itself.
  'dfs.datanode.hostname': '127.0.0.1',
  'dfs.namenode.datanode.registration.ip-hostname-check': false,

  'dfs.namenode.safemode.threshold-pct': 0,
  'dfs.namenode.safemode.extension': 0,
  'dfs.heartbeat.interval': '1s',
  'ipc.client.connect.retry.interval': 200,
  'ipc.client.connect.max.retries': 500,

  // With one DataNode, "busier than the average" would leave nowhere to write.
  'dfs.namenode.redundancy.considerLoad': false,
  // A DataNode must have room for a whole block of every file being written.
  'dfs.blocksize': '16m',
  // Lets a test spread a small file over many blocks.
  'dfs.namenode.fs-limits.min-block-size': 512,
  'dfs.namenode.handler.count': 4,
  'dfs.datanode.handler.count': 2,
};

export const hdfs: Service = {
  name: 'hdfs',
  variables: ['HDFS_URL', 'WEBHDFS_URL'],
  async start(folder) {
    const address = async () => `127.0.0.1:${await freePort()}`;
    const [rpc, http] = [await address(), await address()];
    const conf = join(folder, 'conf');
    // The jars lack the web pages. The HTTP servers insist on their folders, but WebHDFS needs nothing in them.
    for (const app of ['hdfs', 'datanode', 'static']) mkdirSync(join(conf, 'webapps', app), { recursive: true });
    writeFileSync(join(conf, 'log4j.properties'), warningsOnly);
    writeFileSync(join(conf, 'core-site.xml'), siteXml({ 'fs.defaultFS': `hdfs://${rpc}` }));
    writeFileSync(
      join(conf, 'hdfs-site.xml'),
      siteXml({
        ...defaults,
        'dfs.namenode.http-address': http,
        'dfs.datanode.address': await address(),
        'dfs.datanode.http.address': await address(),
        'dfs.datanode.ipc.address': await address(),
      }),
    );

    const classPath = conf + delimiter + (await classPathOf('hdfs'));
    // WebHDFS runs on Jersey 1, whose JAXB defines classes by reflection.
    const jvm = [...java(classPath, 256), '--add-opens=java.base/java.lang=ALL-UNNAMED'];
    // The superuser is whoever runs the NameNode. Were that the tests' own user, nothing would ever be refused.
    const env = { ...process.env, HADOOP_USER_NAME: superuser };
    await run(folder, 'format', [...jvm, nameNode, '-format', '-nonInteractive'], { env });
    const nodes = [
      await launch(folder, 'namenode', [...jvm, nameNode], { env }),
      await launch(folder, 'datanode', [...jvm, dataNode], { env }),
    ];

    const url = `http://${http}`;
    await untilUsable(nodes, async () => {
      const status = (await webHdfs('GET', '/', { op: 'GETSTATUS' }, { url })) as { FsStatus: { remaining: number } };
      if (status.FsStatus.remaining === 0) throw new Error('no DataNode has reported free space');
      await webHdfs('PUT', '/tmp', { op: 'MKDIRS' }, { url, user: superuser });
      await webHdfs('PUT', '/tmp', { op: 'SETPERMISSION', permission: '1777' }, { url, user: superuser });
      const anyone = { url, user: 'stack-probe' };
      await upload('/tmp/stack-probe', 'probe', anyone);
      await webHdfs('DELETE', '/tmp/stack-probe', { op: 'DELETE' }, anyone);
    });
    return { HDFS_URL: `hdfs://${rpc}`, WEBHDFS_URL: url };
  },
};
