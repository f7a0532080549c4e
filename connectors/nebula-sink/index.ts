import type { SinkConnector } from '../../src/api/index.ts';
import { unlikeIds } from '../shared/nebula/id-rules.ts';
import { effectOf, mapEntry } from '../shared/nebula/mapping.ts';
import { edgeSettings, type GraphEntrySettings, tagSettings } from '../shared/nebula/settings.ts';
import { sinkSettings } from '../shared/nebula/online-sink/settings.ts';
import { NebulaSink } from '../shared/nebula/online-sink/sink.ts';

/** Writes tags and edges through graphd, with nGQL. */
export const nebulaSink: SinkConnector<typeof sinkSettings, GraphEntrySettings> = {
  name: 'nebula-sink',
  type: 'client',
  jobSettings: sinkSettings,
  sections: { tags: tagSettings, edges: edgeSettings },
  map: mapEntry,
  effect: effectOf,
  review: unlikeIds,
  destination: (job) => job['nebula.space'],
  open: (job, context) => new NebulaSink(job, context),
};
