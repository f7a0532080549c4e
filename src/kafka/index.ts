export { type Acl, missingAcls, type TopicOperation } from './acls.ts';
export { Cluster, partitionName, type TopicPartition } from './cluster.ts';
export { hasRecords, requireCompaction } from './compaction.ts';
export type { PartitionReader } from './partition-reader.ts';
export { Fetcher, OffsetGoneError, TopicReplacedError } from './fetcher.ts';
export { type Commit, committedOffsets, type Generation, GroupMember, setOffsets } from './group.ts';
export {
  MAX_RECORD_BYTES,
  RecordAccumulator,
  type PartitionQueue,
  type PlainRecord,
  recordOf,
} from './record-accumulator.ts';
export { FencedError, send, TransactionalProducer } from './producer.ts';
export {
  type BatchWriter,
  encodeHeaders,
  type Header,
  headersEnd,
  headersOf,
  headerText,
  type KafkaRecord,
  keyOf,
  type RecordRun,
  valueOf,
} from './record-batch.ts';
export { scan, scanRuns } from './scan.ts';
export { type KafkaConfig, kafkaProblem, kafkaSettings } from './settings.ts';
export { ensureTopics, type TopicSpec } from './topic-creation.ts';
export { configureTopic, isReplaced, listOffsets, partitionsOf, topicConfig, topicIds } from './topics.ts';
export { Table } from './table.ts';
