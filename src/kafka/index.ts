export { Cluster, partitionName, type TopicPartition } from './cluster.ts';
export { type Feed, Fetcher, OffsetGoneError } from './fetcher.ts';
export { type Commit, committedOffsets, type Generation, GroupMember, setOffsets } from './group.ts';
export { MAX_RECORD_BYTES, Outbox, type Pigeonhole, type PlainRecord, recordOf } from './outbox.ts';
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
export { configureTopic, ensureTopics, listOffsets, partitionsOf, type TopicSpec } from './topics.ts';
export { Table } from './table.ts';
