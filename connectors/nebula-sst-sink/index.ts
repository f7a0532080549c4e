import { JobError, type SinkConnector } from '../../src/api/index.ts';
import { graphSinkBase } from '../shared/nebula/connector.ts';
import { mapEntry } from '../shared/nebula/mapping.ts';
import type { GraphEntrySettings } from '../shared/nebula/settings.ts';
import { sstSettings } from './settings.ts';
import { SstSink } from './sink.ts';

/** Loads tags and edges as RocksDB files, which storaged ingests. */
export const nebulaSstSink: SinkConnector<typeof sstSettings, GraphEntrySettings> = {
  ...graphSinkBase,
  name: 'nebula-sst-sink',
  type: 'sst',
  jobSettings: sstSettings,
  map(entry) {
    const { writeMode } = entry.settings;
    // A file can put a key or delete it. Deleting a vertex means finding its tags and edges first.
    if (writeMode === 'insert' || (writeMode === 'delete' && entry.section === 'edges')) return mapEntry(entry);
    throw new JobError(
      `${entry.place}: writeMode ${writeMode} depends on what the graph holds, which SST files cannot express. ` +
        'Use writeMode: insert, or type.sink: client.',
    );
  },
  open: (job, context) => new SstSink(job, context),
};
