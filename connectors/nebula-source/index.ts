import type { Settings, SourceConnector } from '../../src/api/index.ts';
import { entrySettings, jobSettings } from './settings.ts';
import { NebulaSource } from './source.ts';

/** A tag or an edge type of another space, read from its storaged servers. */
export const nebulaSource: SourceConnector<Settings, typeof entrySettings> = {
  name: 'nebula-source',
  types: ['nebula'],
  jobSettings,
  entrySettings,
  sinkDefaults: { exactIds: true },
  open: (config, context) => new NebulaSource(config, context),
};
