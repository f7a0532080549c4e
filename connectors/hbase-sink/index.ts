import type { SinkConnector } from '../../src/api/index.ts';
import { jobSettings, tableSettings } from './settings.ts';
import { HBaseSink } from './sink.ts';
import { rowKeyOf, targetOf } from './target.ts';

/** Writes HFiles, and runs HBase's own bulk-load tool to load them. */
export const hbaseSink: SinkConnector<typeof jobSettings, typeof tableSettings> = {
  name: 'hbase-sink',
  type: 'hbase',
  word: 'hbase',
  jobSettings,
  sections: { tables: tableSettings },
  map(entry) {
    targetOf(entry);
    return { key: [rowKeyOf(entry)], fields: 'all' };
  },
  effect(entry) {
    const { table, family } = targetOf(entry);
    return { keySpace: JSON.stringify([table, family]), creates: true, deletes: false, firstWins: false };
  },
  destination: () => 'hbase',
  open: (job, context) => new HBaseSink(job, context),
};
