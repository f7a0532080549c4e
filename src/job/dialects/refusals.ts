// Refuses the features of Exchange and its predecessors that we do not support.
import type { Connectors } from '../compile.ts';
import type { HoconObject } from '../hocon/index.ts';
import { at, entriesOf, type TranslationNotes, textOf } from './tree.ts';

const FROM_DATABASE =
  "Export the rows to CSV or Parquet files and read those, or bring them to a topic with Debezium or Kafka Connect's JDBC source and use type.source: kafka.";
const FROM_STREAM = 'Send the messages to a Kafka topic as JSON, and use type.source: kafka.';

const SOURCES = new Map([
  ...['mysql', 'postgresql', 'oracle', 'jdbc', 'clickhouse'].map((name) => [name, FROM_DATABASE] as const),
  ['neo4j', "Export the query's result with apoc.export.csv.query, and use type.source: csv with header: true."],
  ['janusgraph', 'Export the vertices and edges to CSV or JSON lines, and read those files.'],
  ['hbase', 'Put a Hive table over it with HBaseStorageHandler, and use type.source: hive.'],
  ['maxcompute', 'Download the table with Tunnel, and use type.source: csv.'],
  ['pulsar', FROM_STREAM],
  ['socket', FROM_STREAM],
  ['custom', "Spark's plug-ins cannot run here. Have yours write files or a Kafka topic, and read those."],
]);

export function refuseUnsupported(job: HoconObject, { sources }: Connectors, notes: TranslationNotes): void {
  for (const entry of entriesOf(job)) {
    const word = (key: string): string => textOf(at(entry, key))?.toLowerCase() ?? '';
    const refuse = (key: string, problem: string): void => notes.refuse(at(entry, key) ?? entry, problem);
    const source = word('type.source');
    if (SOURCES.has(source) && !sources.some(({ types }) => types.includes(source))) {
      refuse('type.source', `the source ${source} is not supported. ${SOURCES.get(source)}`);
    }
    for (const key of ['vertex.policy', 'source.policy', 'target.policy'].filter((own) => word(own) === 'uuid')) {
      refuse(
        key,
        `${key} uuid is not supported, since only NebulaGraph 1.x could turn a text into such an id. ` +
          'Use policy: hash, or no policy in a space with FIXED_STRING ids.',
      );
    }
    const coordinate = ['latitude', 'longitude'].find((key) => at(entry, key) !== undefined);
    if (coordinate !== undefined) {
      refuse(
        coordinate,
        'edges from latitude and longitude are not supported. Remove both and give the edge a source column; ' +
          'keep places in a geography property, as POINT(longitude latitude).',
      );
    }
  }
}
