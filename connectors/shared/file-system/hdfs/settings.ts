import { settings, type Values } from '../../../../src/api/index.ts';
import { clientTlsSettings } from '../../../../src/tls/index.ts';

export const hdfsSettings = {
  'hdfs.webhdfs': settings.optional(
    settings.listOf(settings.httpUrl, { atLeastOne: true }),
    'The HTTP address of each NameNode, such as `http://namenode:9870`; the active one is found by trying them in ' +
      'turn. Default: the host of the `hdfs://` path, on port 9870 and then 50070; with any `hdfs.tls` setting, `https` on 9871 and then 50470.',
  ),
  'hdfs.user': settings.optional(
    settings.name,
    'The user as whom HDFS is read, under simple authentication. Default: the user who runs the process.',
    { env: 'HADOOP_USER_NAME' },
  ),
  ...clientTlsSettings('hdfs.tls', 'a NameNode or DataNode'),
  'hdfs.timeout': settings.defaulted(
    settings.duration(1),
    '30s',
    'How long a NameNode or DataNode may stay silent while we wait for it. Connecting has at most 5 seconds.',
  ),
};

export type HdfsSettings = Values<typeof hdfsSettings>;
