import type { SourceConnector } from '../../src/api/index.ts';
import { fileSystemSettings } from '../shared/file-system/location.ts';
import { formats } from './formats.ts';
import { entrySettings } from './settings.ts';
import { FileSource } from './source.ts';

export { guessType } from './formats.ts';
export { detectType, jsonLines, type JsonLines } from './json-lines.ts';

/** The source connector for files on the local disk or on HDFS. */
export const fileSource: SourceConnector<typeof fileSystemSettings, typeof entrySettings> = {
  name: 'file-source',
  types: [...formats.keys()],
  jobSettings: fileSystemSettings,
  entrySettings,
  open: (config, context) => new FileSource(config, context),
};
