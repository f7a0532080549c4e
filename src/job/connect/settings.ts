import { settings as s } from '../../api/index.ts';

/** Accepts Connect's converter classes for the formats that we detect automatically. */
const converter = s.scalar('class name', 'a converter for JSON, Avro, Protobuf, strings or bytes', (text) =>
  /(^|\.)(Json|JsonSchema|Avro|Protobuf|String|ByteArray|SimpleHeader)Converter$/.test(text) ? text : undefined,
);

const milliseconds = s.scalar('integer', 'a whole number of milliseconds', (text) =>
  /^-?\d+$/.test(text) ? text : undefined,
);

/** The keys that a connector's config has in addition to those of a job. */
export const connectorSettings = {
  name: s.optional(s.name, "The connector's name. A sink's consumer group is `connect-<name>`."),
  'connector.class': s.required(s.name, 'The plug-in, as `GET /connector-plugins` lists it.'),
  'tasks.max': s.defaulted(
    s.integer(1),
    '1',
    "The maximum number of workers that run the connector, with one task each. A source is also limited by its entry's `tasks`.",
  ),
  job: s.optional(
    s.name,
    "The job that the connector belongs to. Its topics are named after the job. The default is the connector's name.",
  ),
  entry: s.optional(
    s.name,
    'For a source with several entries: the id of the entry that it publishes. The other entries are the [siblings](../how-to/rounds.md#several-entries-for-one-tag-or-edge) of that mirror.',
  ),
  directory: s.file(
    "The base folder for relative paths. The default is the first folder in the worker's `allow.paths`.",
  ),
  topics: s.optional(s.listOf(s.name), 'For a sink: the topics of the entries that name no source.'),
  'topics.regex': s.optional(s.name, 'An alternative to `topics`: a pattern that must match the whole topic name.'),
  transforms: s.optional(s.listOf(s.name), "The names of the connector's [transforms](transforms.md), in order."),
  predicates: s.optional(s.listOf(s.name), 'The names of the predicates that the transforms use.'),
  'errors.tolerance': s.defaulted(
    s.oneOf('all', 'none'),
    'none',
    'With `none`, a bad row fails the task. With `all`, the row becomes a dead letter. A submitted job has `all` by default.',
  ),
  'errors.log.enable': s.defaulted(
    s.boolean,
    'false',
    'Logs where each rejected row came from, and the kind of error.',
  ),
  'errors.log.include.messages': s.defaulted(
    s.boolean,
    'false',
    'Adds the bad value to the log line of each rejected row.',
  ),
  'errors.retry.timeout': s.optional(milliseconds, 'Has no effect: a task retries for as long as an outage lasts.'),
  'errors.retry.delay.max.ms': s.optional(
    milliseconds,
    'Has no effect: the delay between retries cannot be configured.',
  ),
  'errors.deadletterqueue.context.headers.enable': s.optional(
    s.boolean,
    'Has no effect: the headers are always added.',
  ),
  'key.converter': s.optional(converter, 'Has no effect: the format of each record is detected from its bytes.'),
  'value.converter': s.optional(converter, 'Has no effect, like `key.converter`.'),
  'header.converter': s.optional(converter, 'Has no effect, like `key.converter`.'),
  'key.converter.schemas.enable': s.optional(
    s.boolean,
    'Has no effect: a schema in a record is detected automatically.',
  ),
  'value.converter.schemas.enable': s.optional(s.boolean, 'Has no effect, like `key.converter.schemas.enable`.'),
  'key.converter.schema.registry.url': s.optional(s.httpUrl, 'Another name for `kafka.schemaRegistry.url`.'),
  'value.converter.schema.registry.url': s.optional(s.httpUrl, 'Another name for `kafka.schemaRegistry.url`.'),
};
