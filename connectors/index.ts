import type { SinkConnector, SourceConnector } from '../src/api/index.ts';
import { fileSource } from './file-source/index.ts';
import { hbaseSink } from './hbase-sink/index.ts';
import { hiveSource } from './hive-source/index.ts';
import { nebulaSink } from './nebula-sink/index.ts';
import { nebulaSource } from './nebula-source/index.ts';
import { nebulaSstSink } from './nebula-sst-sink/index.ts';

export const connectors: { sources: readonly SourceConnector[]; sinks: readonly SinkConnector[] } = {
  sources: [fileSource, hiveSource, nebulaSource],
  sinks: [nebulaSink, nebulaSstSink, hbaseSink],
};
