import { type Address, type Format, JobError, messageOf, settings as s, type Values } from '../api/index.ts';
import { encodingsFormat } from '../converters/foreign/encodings.ts';
import { registrySettings } from '../converters/registry/settings.ts';
import { type Condition, parseCondition } from '../filter/index.ts';
import { kafkaSettings } from '../kafka/index.ts';
import { transformList } from '../transforms/index.ts';
import { roundSettings } from './source/settings.ts';
import { TopicPattern } from './topic-pattern.ts';

export const topicName = s.scalar('topic name', 'up to 249 letters, digits, dots, dashes and underscores', (text) =>
  /^(?!\.\.?$)[\w.-]{1,249}$/.test(text) ? text : undefined,
);

export const jobSettings = {
  name: s.optional(
    s.name,
    "The prefix of the job's topics and consumer group. The default joins the space and the job file's name: `mooc-import`.",
  ),
  allowUnknownKeys: s.defaulted(
    s.boolean,
    'false',
    'Reports an unknown key as a warning instead of an error. `--allow-unknown-keys` sets this.',
  ),
  ...kafkaSettings,
  'kafka.schemaTopic': s.defaulted(
    topicName,
    'nebula-connect-schemas',
    'The compacted topic that holds Avro schemas. Jobs may share it.',
  ),
  ...registrySettings,
  'kafka.linger': s.defaulted(
    s.duration(),
    '20ms',
    'How long the sink waits for a batch to fill before it writes an incomplete batch.',
  ),
  threads: s.optional(
    s.integer(1, 64),
    'How many threads write to the sink. By default there is one, and more are added while it is the bottleneck (up to 4, with one core left free), unless `nebula.rate.limit` is set. Request limits apply to each thread.',
  ),
  spillFolder: s.file(
    "The folder where sorts store data that does not fit in memory. A mirror round needs room for its snapshot. By default, the system's temporary folder.",
  ),
  'errors.tolerance': s.defaulted(
    s.oneOf('all', 'none'),
    'all',
    'With `all`, a bad row becomes a dead letter and the job continues. With `none`, a bad row stops the job.',
  ),
  'errors.deadletterqueue.topic.name': s.optional(
    topicName,
    'The topic for dead letters. By default `<job>-dead-letters`.',
  ),
  'errors.deadletterqueue.topic.replication.factor': s.optional(
    s.integer(1, 32767),
    'The number of replicas of the dead-letter topic, if the job creates it. By default `kafka.replicationFactor`.',
  ),
  'nebula.error.output': s.optional(
    s.name,
    'A folder, local or `hdfs://`, that gets a copy of the dead letters as files of JSON lines.',
    { file: true },
  ),
  'nebula.error.max': s.optional(
    s.integer(0),
    'Stops the job once a process has rejected this many rows. They are kept as dead letters, and the next run continues after them.',
  ),
};

export type JobConfig = Values<typeof jobSettings>;

const condition: Format<Condition | undefined> = {
  label: 'SQL condition',
  parse(raw) {
    const text = s.text.parse(raw);
    return text.trim() === '' ? undefined : parseCondition(text);
  },
};

export interface TypePartition {
  readonly column: string;
  readonly value?: string;
}

const typePartition: Format<TypePartition> = {
  label: 'column, or `{ column, value }`',
  parse(raw) {
    const { column, value, ...rest } = (typeof raw === 'string' ? { column: raw } : raw) as Record<string, unknown>;
    const isValid = typeof column === 'string' && column.trim() !== '' && Object.keys(rest).length === 0;
    if (isValid && (value === undefined || typeof value === 'string')) return { column, value };
    throw new JobError('must be the name of a column, or a block such as { column: kind, value: person }.');
  },
};

export const entrySettings = {
  name: s.required(s.name, 'The tag or edge to write to. Several entries may have the same name.'),
  id: s.optional(
    s.scalar('text', 'up to 110 letters, digits, dashes and underscores', (text) => /^[\w-]{1,110}$/.exec(text)?.[0]),
    "Identifies the entry in its topic's name, its connector's name and its dead letters. The default is the entry's name, with a digest added if other entries share that name.",
  ),
  'type.source': s.required(s.name, 'Where the rows come from.'),
  'type.sink': s.defaulted(
    s.name,
    'client',
    'How the rows are written. `client` sends nGQL to graphd, and `sst` [loads files](../how-to/sst.md).',
  ),
  batch: s.defaulted(
    s.integer(1),
    '2000',
    'The maximum number of rows in one request. A request also holds at most 1 MiB, or one larger row.',
  ),
  filter: s.optional(condition, 'Selects only the rows for which this condition is true: see [filters](filter.md).'),
  typePartition: s.optional(
    typePartition,
    "Selects only the rows in which a column has the given value. By default the value is the entry's name, in any letter case.",
  ),
  'operation.field': s.optional(
    s.name,
    'A column that says whether [a row is written or deleted](jobs.md#operations).',
  ),
  'operation.delete': s.optional(
    s.listOf(s.text, { atLeastOne: true }),
    'The values of `operation.field` that mean a delete, in any letter case.',
  ),
  'operation.write': s.optional(
    s.listOf(s.text, { atLeastOne: true }),
    'The values of `operation.field` that mean a write. A row with a value in neither list is rejected. If this is not set, every value that is not a delete means a write.',
  ),
  transforms: s.optional(
    transformList,
    "Kafka Connect's [transforms](transforms.md), which run where the entry's rows enter, before `filter`.",
  ),
  sinkTransforms: s.optional(transformList, 'Additional transforms, which always run in the sink.'),
};

/** For the entries whose rows one of our source connectors publishes. */
export const publishSettings = {
  ...roundSettings,
  topic: s.optional(topicName, "The entry's topic. By default `<job>.<name>`."),
  partition: s.defaulted(
    s.integer(-1, 10_000),
    '8',
    'How many partitions the topic is created with, and so how many requests can be in flight for it. 0 and -1 mean the default.',
  ),
};

const topicPattern: Format<RegExp> = {
  label: 'regular expression',
  parse(raw) {
    const text = s.name.parse(raw);
    try {
      // The pattern is first compiled alone, so that an unbalanced bracket cannot escape the anchors.
      return new TopicPattern(`^(?:${new RegExp(text).source})$`);
    } catch (error) {
      throw new JobError(`must be a regular expression, such as "shop[.].*" (${messageOf(error)}).`);
    }
  },
};

/** A broker address in the format that Kafka's own clients use, or only a host name. */
const broker: Format<Address> = {
  label: '`host:port`',
  parse(raw) {
    const text = s.text.parse(raw).replace(/^PLAINTEXT:\/\//i, '');
    return s.address.parse(text.includes(':') ? text : `${text}:9092`);
  },
};

/** For the entries that read another producer's topics. */
export const subscribeSettings = {
  topic: s.optional(
    s.listOf(topicName, { atLeastOne: true }),
    'The topics to read: see [topics](../how-to/topics.md).',
  ),
  topicPattern: s.optional(
    topicPattern,
    'An alternative to `topic`. The entry reads every topic whose whole name matches, including new topics.',
  ),
  startingOffsets: s.defaulted(
    s.oneOf('earliest', 'latest'),
    'earliest',
    'Where the first run starts. Later runs continue from where the last one ended.',
  ),
  service: s.optional(
    s.listOf(broker, { atLeastOne: true }),
    "Exchange's name for `kafka.brokers`. It is used only if the job does not set `kafka.brokers`.",
  ),
  optionalFields: s.defaulted(
    s.listOf(s.text),
    [],
    'Fields that may be missing from all sampled records. Any other field that is missing from all of them is reported as a mistake in the job.',
  ),
  encodings: s.optional(
    encodingsFormat,
    'How JSON without a schema [encodes](../how-to/topics.md#dates-decimals-and-bytes) its columns: `{ born: days, price: "decimal(10,2)" }`.',
  ),
};
