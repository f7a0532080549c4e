import { settings as s, type Values } from '../api/index.ts';
import { kafkaSettings } from '../kafka/index.ts';

export const topicName = s.scalar('topic name', 'up to 249 letters, digits, dots, dashes and underscores', (text) =>
  /^(?!\.\.?$)[\w.-]{1,249}$/.test(text) ? text : undefined,
);

export const jobSettings = {
  name: s.optional(
    s.name,
    "Names the job's topics and its consumer group. By default, the space and the job file's name: `mooc-import`.",
  ),
  ...kafkaSettings,
  'kafka.schemaTopic': s.defaulted(
    topicName,
    'nebula-connect-schemas',
    'The compacted topic that holds Avro schemas. Jobs may share it.',
  ),
  'kafka.linger': s.defaulted(
    s.duration(),
    '50ms',
    'How long the sink waits for a batch to fill before writing a part of one.',
  ),
  'errors.tolerance': s.defaulted(
    s.oneOf('all', 'none'),
    'all',
    'With `all`, a bad row becomes a dead letter and the job goes on. With `none`, it stops the job.',
  ),
  'errors.deadletterqueue.topic.name': s.optional(
    topicName,
    'The topic for dead letters. By default `<job>-dead-letters`.',
  ),
  'nebula.error.output': s.optional(
    s.name,
    'A folder, local or `hdfs://`, that gets a copy of the dead letters as files of JSON lines.',
  ),
  'nebula.error.max': s.optional(
    s.integer(0),
    'Stops the job once a process has rejected this many rows. They are kept as dead letters, and the next run goes on after them.',
  ),
};

export type JobConfig = Values<typeof jobSettings>;

export const entrySettings = {
  name: s.required(s.name, 'The tag or edge to write to. Several entries may have the same.'),
  'type.source': s.required(s.name, 'Where the rows come from.'),
  'type.sink': s.defaulted(s.name, 'client', 'How they are written. `client` sends nGQL to graphd.'),
  batch: s.defaulted(
    s.integer(1),
    '2000',
    'The most rows in one request. A request also holds at most 1 MiB, or one larger row.',
  ),
};

/** For the entries whose rows a source of ours publishes. */
export const publishSettings = {
  topic: s.optional(topicName, "The entry's topic. By default `<job>.<name>`."),
  partition: s.defaulted(
    s.integer(-1, 10_000),
    '8',
    'How many partitions the topic is created with, and so how many requests can be in flight for it. 0 and -1 mean the default.',
  ),
};
