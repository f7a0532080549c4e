import type { SinkConnector } from '../../src/api/index.ts';
import { graphSinkBase } from '../shared/nebula/connector.ts';
import { sinkSettings } from '../shared/nebula/online-sink/settings.ts';
import { NebulaSink } from '../shared/nebula/online-sink/sink.ts';
import type { GraphEntrySettings } from '../shared/nebula/settings.ts';

/**
 * Writes tags and edges through graphd, with nGQL. Its code is in `shared/nebula/online-sink`, because the SST sink
 * uses the same writer after its bulk load.
 */
export const nebulaSink: SinkConnector<typeof sinkSettings, GraphEntrySettings> = {
  ...graphSinkBase,
  name: 'nebula-sink',
  type: 'client',
  jobSettings: sinkSettings,
  open: (job, context) => new NebulaSink(job, context),
};
