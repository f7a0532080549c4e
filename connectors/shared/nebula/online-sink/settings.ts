import { settings as s, type Values } from '../../../../src/api/index.ts';
import { scanSettings } from '../scan/settings.ts';

export const sinkSettings = {
  ...scanSettings,
  'nebula.schemaFile': s.file(
    'A DDL file that `export` wrote. The `schema` command uses it instead of inferring types from the rows.',
  ),
  'nebula.concurrency': s.defaulted(
    s.integer(1, 256),
    '16',
    'The maximum number of requests that a process has in flight. Fewer are sent while the server is overloaded.',
  ),
  'nebula.rate.limit': s.optional(
    s.integer(1),
    'The maximum number of requests that a process sends per second. Other requests wait, and none is dropped. By default there is no limit.',
  ),
  'nebula.settleTime': s.defaulted(
    s.duration(),
    '60s',
    "How long a request that got no answer may still take effect. Newer rows for its keys wait this long. Keep it equal to graphd's `storage_client_timeout_ms`.",
  ),
};

export type SinkConfig = Values<typeof sinkSettings>;
