import { type Format, JobError, settings as s, type Values } from '../../src/api/index.ts';
import { switchedTlsSettings } from '../../src/tls/index.ts';
import { completenessSettings } from '../shared/file-system/completeness.ts';
import { fileSystemSettings } from '../shared/file-system/location.ts';
import { checkQuery, parseTableName, type TableName } from './sql-text.ts';

export const serverSettings = {
  ...fileSystemSettings,
  'hive.server': s.required(
    s.name,
    'The HiveServer2, as `host:port` or a `jdbc:hive2://` URL. The other `hive` settings override what the URL says.',
    { env: 'HIVE_SERVER', secret: true },
  ),
  'hive.user': s.optional(s.name, 'The user who logs in. Default: `anonymous`.'),
  'hive.password': s.optional(s.text, "The user's password, if the server checks passwords.", { secret: true }),
  'hive.auth': s.optional(
    s.oneOf('none', 'plain', 'ldap', 'nosasl', 'kerberos'),
    "The server's `hive.server2.authentication`. `none` (the default), `plain` and `ldap` use the same protocol. " +
      '`kerberos` is not supported.',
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
      'longer. The timeout for connecting and logging in is at most 20 seconds.',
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
    'A partition column of `table`. Only the partitions with one value of it are read. ' +
      '`datePartition: dt` is short for this.',
  ),
  'datePartition.value': s.optional(
    s.name,
    'The value to read, written as in the table. Default: the newest. With `mode: incremental`, it is the first ' +
      'value to read, and by default all values are read.',
  ),
  limit: s.optional(s.integer(1), 'The maximum total number of rows to read, for a trial run. Hive chooses the rows.'),
  ...completenessSettings,
  partitionVersions: s.defaulted(
    s.boolean,
    'true',
    'Whether to ask Hive when each partition was last written. This takes one statement per partition. If false, a ' +
      'rewritten partition is not detected, and a round that needs to detect it logs a warning.',
  ),
};

export type EntrySettings = Values<typeof entrySettings>;
