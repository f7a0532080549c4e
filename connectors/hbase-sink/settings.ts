import { settings, type SinkEntry, type Values } from '../../src/api/index.ts';
import { clientTlsSettings } from '../../src/tls/index.ts';
import { fileSystemSettings } from '../shared/file-system/location.ts';

export const hbaseSettings = {
  'hbase.url': settings.optional(
    settings.httpUrl,
    "The address of HBase's REST gateway, such as `http://hbase:8080`. It is required, except for a run with `hbase.load: false`.",
    { env: 'HBASE_REST_URL' },
  ),
  'hbase.path': settings.required(
    settings.name,
    'The folder for the HFiles, on local disk or `hdfs://`. The region servers must be able to read it.',
    { file: true },
  ),
  'hbase.load': settings.defaulted(
    settings.boolean,
    'true',
    'Whether to load the files. If not, they are only written, and no offset is committed.',
  ),
  'hbase.command': settings.defaulted(
    settings.listOf(settings.text, { atLeastOne: true }),
    ['hbase', 'completebulkload'],
    "HBase's bulk-load tool: a program and its first arguments. It is run without a shell, in the job's folder.",
    { env: 'HBASE_LOAD_COMMAND', program: true },
  ),
  'hbase.loadTimeout': settings.defaulted(
    settings.duration(1),
    '1h',
    'How long the tool may take to load one table. After that, it is killed and run again.',
  ),
  'hbase.compression': settings.defaulted(
    settings.oneOf('gz', 'none'),
    'gz',
    "How the files' blocks are compressed. HBase reads both formats, regardless of the column family's setting.",
  ),
  'hbase.timeout': settings.defaulted(settings.duration(1), '60s', 'How long to wait for the gateway to respond.'),
  ...clientTlsSettings('hbase.tls', 'the gateway'),
};

export const jobSettings = { ...hbaseSettings, ...fileSystemSettings };

export const tableSettings = {
  rowKey: settings.required(settings.name, "The column whose bytes are the row's key."),
  namespace: settings.optional(
    settings.name,
    "The table's namespace, unless `name` is `namespace:table`. Default: `default`.",
  ),
  columnFamily: settings.defaulted(settings.name, 'default', 'The column family of all the cells.'),
};

export type HBaseJob = Values<typeof jobSettings>;
export type TableEntry = SinkEntry<typeof tableSettings>;
