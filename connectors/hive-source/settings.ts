import { type Format, JobError, settings as s, type Values } from '../../src/api/index.ts';
import { switchedTlsSettings } from '../../src/tls/index.ts';
import { completenessSettings } from '../shared/file-system/completeness.ts';
import { hdfsSettings } from '../shared/file-system/hdfs/settings.ts';
import { checkQuery, parseTableName, type TableName } from './sql-text.ts';

export const serverSettings = {
  ...hdfsSettings,
  'hive.server': s.required(
    s.name,
    'The HiveServer2, as `host:port` or a `jdbc:hive2://` URL. The other `hive` settings override what the URL says.',
    { env: 'HIVE_SERVER', secret: true },
  ),
  'hive.user': s.optional(s.name, 'The user who logs in. Default: `anonymous`.'),
  'hive.password': s.optional(s.text, "The user's password, where the server checks it.", { secret: true }),
  'hive.auth': s.optional(
    s.oneOf('none', 'plain', 'ldap', 'nosasl', 'kerberos'),
    "The server's `hive.server2.authentication`. `none` (the default), `plain` and `ldap` are the same on the wire. " +
      '`kerberos` is refused.',
  ),
  'hive.transport': s.optional(
    s.oneOf('binary', 'http'),
    "The server's `hive.server2.transport.mode`. Default: `binary`.",
  ),
  'hive.httpPath': s.optional(s.name, 'The path of the HTTP transport. Default: `cliservice`.'),
  ...switchedTlsSettings('hive.tls', 'Hive'),
  'hive.tls.ca': s.file('Another name for `hive.tls.caFile`.'),
  'hive.timeout': s.defaulted(
    s.duration(100),
    '5m',
    'How long Hive may take to answer one call, such as to compile a query or to fetch a page. A query may run for ' +
      'longer. Connecting and logging in have at most 20 seconds.',
  ),
};

export type ServerSettings = Values<typeof serverSettings>;

const query: Format<string> = { label: 'query', parse: (raw) => checkQuery(s.name.parse(raw)) };

const tableName: Format<TableName> = {
  label: '`table` or `database.table`',
  parse(raw) {
    const name = parseTableName(s.name.parse(raw));
    if (name === undefined) throw new JobError('must be a name such as users or mooc.users. For a query, use exec.');
    return name;
  },
};

export const entrySettings = {
  exec: s.optional(query, 'The query whose rows are read. An entry has either this or `table`.'),
  table: s.optional(tableName, 'The table or view that is read. Each partition is a split.'),
  'datePartition.field': s.optional(
    s.name,
    'A partition column of `table`, of which only one value is read. `datePartition: dt` is short for this.',
  ),
  'datePartition.value': s.optional(
    s.name,
    'That value, spelt as in the table. Default: the newest. With `mode: incremental`, the first to read; by default all are.',
  ),
  limit: s.optional(s.integer(1), 'Reads at most this many rows in all, for a trial. Hive chooses which.'),
  ...completenessSettings,
  partitionVersions: s.defaulted(
    s.boolean,
    'true',
    'Whether to ask when each partition was last written, which takes one statement for each. Without it, a ' +
      'partition that is rewritten is not noticed, and a round that depends on noticing it warns.',
  ),
};

export type EntrySettings = Values<typeof entrySettings>;
