import { settings as s } from '../../api/index.ts';

/** Connect's converter classes for what records are recognised as anyway. */
const converter = s.scalar('class name', 'a converter for JSON, Avro, Protobuf, strings or bytes', (text) =>
  /(^|\.)(Json|JsonSchema|Avro|Protobuf|String|ByteArray|SimpleHeader)Converter$/.test(text) ? text : undefined,
);

const milliseconds = s.scalar('integer', 'a whole number of milliseconds', (text) =>
  /^-?\d+$/.test(text) ? text : undefined,
);

/** The keys that a connector's config has beside those of a job. */
export const connectorSettings = {
  name: s.optional(s.name, "The connector's name. A sink's consumer group is `connect-<name>`."),
  'connector.class': s.required(s.name, 'The plug-in, as `GET /connector-plugins` lists it.'),
  'tasks.max': s.defaulted(
    s.integer(1),
    '1',
    "The most workers that run it, with one task each. A source also has no more than its entry's `tasks`.",
  ),
  job: s.optional(s.name, "The job that it is part of, which names its topics. By default, the connector's name."),
  entry: s.optional(
    s.name,
    'For a source with several entries: the id of the one that it publishes. The others are the [siblings](../how-to/rounds.md#several-entries-for-one-tag-or-edge) of that mirror.',
  ),
  directory: s.file("Where relative paths start. By default, the first of the worker's `allow.paths`."),
  topics: s.optional(s.listOf(s.name), 'For a sink: the topics of the entries that name no source.'),
  'topics.regex': s.optional(s.name, 'In place of `topics`: a pattern that whole names match.'),
  transforms: s.optional(s.listOf(s.name), 'The names of its [transforms](transforms.md), in order.'),
  predicates: s.optional(s.listOf(s.name), 'The names of the predicates that they use.'),
  'errors.tolerance': s.defaulted(
    s.oneOf('all', 'none'),
    'none',
    'With `none`, a bad row fails the task. With `all`, which a submitted job has by default, it becomes a dead letter.',
  ),
  'errors.log.enable': s.defaulted(
    s.boolean,
    'false',
    'Logs where each rejected row came from, and the kind of fault.',
  ),
  'errors.log.include.messages': s.defaulted(s.boolean, 'false', 'Adds the offending value to those lines.'),
  'errors.retry.timeout': s.optional(milliseconds, 'Has no effect: an outage is waited out for as long as it lasts.'),
  'errors.retry.delay.max.ms': s.optional(milliseconds, 'Has no effect: the pauses between tries are not a setting.'),
  'errors.deadletterqueue.context.headers.enable': s.optional(
    s.boolean,
    'Has no effect: the headers are always added.',
  ),
  'key.converter': s.optional(converter, 'Has no effect: formats are told apart by their bytes.'),
  'value.converter': s.optional(converter, 'The same.'),
  'header.converter': s.optional(converter, 'The same.'),
  'key.converter.schemas.enable': s.optional(s.boolean, 'Has no effect: a schema in a record is recognised.'),
  'value.converter.schemas.enable': s.optional(s.boolean, 'The same.'),
  'key.converter.schema.registry.url': s.optional(s.httpUrl, 'Another name for `kafka.schemaRegistry.url`.'),
  'value.converter.schema.registry.url': s.optional(s.httpUrl, 'The same.'),
};
