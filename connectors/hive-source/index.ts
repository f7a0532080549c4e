import type { SourceConnector } from '../../src/api/index.ts';
import { entrySettings, serverSettings } from './settings.ts';
import { HiveSource } from './source.ts';

/** Reads tables and queries through HiveServer2. */
export const hiveSource: SourceConnector<typeof serverSettings, typeof entrySettings> = {
  name: 'hive-source',
  types: ['hive'],
  jobSettings: serverSettings,
  entrySettings,
  open: (config, context) => new HiveSource(config, context),
};
