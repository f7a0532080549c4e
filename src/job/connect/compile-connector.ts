import path from 'node:path';
import { JobError, Problems, type Values } from '../../api/index.ts';
import { listed, quote } from '../../text/index.ts';
import { isPublished, type Plan } from '../../runtime/plan.ts';
import { isTransformKey, type TransformBlock, transformBlocks } from '../../transforms/index.ts';
import type { Access } from '../access.ts';
import { Block } from '../block.ts';
import { compileJob } from '../compile.ts';
import type { HoconObject } from '../hocon/index.ts';
import { resolvePlaceholders } from '../providers.ts';
import { decode, type FlatConfig, flatten, unflatten } from './flat.ts';
import { isWorkersKey, type Plugin, type Plugins } from './plugins.ts';
import { Redactor } from './secrets.ts';
import { connectorSettings } from './settings.ts';

const MOST_ENTRIES = 100;

type Pairs = [string, string][];
type Own = Values<typeof connectorSettings>;

export interface Connector {
  readonly name: string;
  readonly plugin: Plugin;
  /** The connector is compiled as a job of its own, and runs one side (source or sink) of this plan. */
  readonly plan: Plan;
  readonly settings: Own;
  readonly redactor: Redactor;
}

/**
 * Throws `Problems`. A message starts with the key that is wrong, if there is one, and never shows the value of a
 * placeholder.
 */
export function compileConnector(name: string, config: FlatConfig, plugins: Plugins, access: Access): Connector {
  const redactor = new Redactor();
  try {
    return { name, redactor, ...compile(name, config, plugins, access, redactor) };
  } catch (error) {
    throw redactor.hideIn(error);
  }
}

function compile(
  name: string,
  given: FlatConfig,
  plugins: Plugins,
  access: Access,
  redactor: Redactor,
): Pick<Connector, 'plugin' | 'plan' | 'settings'> {
  const resolve = (pairs: Pairs, directory: string): Pairs =>
    flatten(
      resolvePlaceholders(unflatten(pairs, name), access, directory, (placeholder, text, { origin }) => {
        if (!plugins.isSecret(origin.file)) redactor.add(text, placeholder);
      }),
    );
  const home = access.folders?.at(0) ?? process.cwd();
  const directory = path.resolve(home, given.directory ? resolve([['directory', given.directory]], home)[0][1] : '.');
  const pairs = resolve(Object.entries(given), directory);
  requireFewEntries(unflatten(pairs, name), plugins, access);
  requireAllowed(pairs, plugins, access, directory);

  const problems: Error[] = [];
  const isOwn = (key: string): boolean => Object.hasOwn(connectorSettings, key);
  const ownTree = unflatten(
    pairs.filter(([key, value]) => isOwn(key) && value !== ''),
    name,
  );
  const settings = new Block(ownTree, 'the connector', {}, problems, home).read(connectorSettings);
  if (settings === undefined) throw new Problems(problems);
  const plugin = plugins.named(settings['connector.class']);
  const rest = pairs.filter(([key]) => !isOwn(key) && !isTransformKey(key));
  const blocks = transformBlocks(Object.fromEntries(pairs.filter(([key]) => isTransformKey(key))));
  const tree = jobTree(name, settings, plugin, [...rest, ...entryDefaults(rest, settings, plugin, blocks, plugins)]);
  const part = plugin.type === 'sink' ? { side: plugin.type, sinkName: name } : { side: plugin.type };
  const { plan: whole } = compileJob(tree, path.join(directory, 'job'), plugins.connectors, access.env, part);
  const plan = plugin.type === 'source' && settings.entry !== undefined ? withOneEntry(whole, settings.entry) : whole;
  requireFit(plan, plugin);
  return { plugin, settings, plan: plugin.type === 'sink' ? plan : { ...plan, sinks: [] } };
}

/**
 * Limits the size of a job from the API, because compiling blocks the worker's tasks for a few milliseconds per entry.
 */
export function requireFewEntries({ fields }: HoconObject, { sections }: Plugins, access: Access): void {
  const lists = sections.map((section) => fields.get(section));
  const entries = lists.reduce((sum, list) => sum + (list?.kind === 'list' ? list.items.length : 0), 0);
  if (!access.isLimited || entries <= MOST_ENTRIES) return;
  throw new JobError(`A job from the API has at most ${MOST_ENTRIES} entries, and this one has ${entries}. Split it.`);
}

function jobTree(name: string, settings: Own, plugin: Plugin, pairs: Pairs): HoconObject {
  const registry = settings['value.converter.schema.registry.url'] ?? settings['key.converter.schema.registry.url'];
  const defaults: Pairs = [
    ['name', settings.job ?? name],
    ['errors.tolerance', settings['errors.tolerance']],
  ];
  if (registry !== undefined) defaults.push(['kafka.schemaRegistry.url', registry]);
  return unflatten([...new Map([...defaults, ...pairs])], `${plugin.type} ${name}`);
}

/** Returns the settings that each entry gets from the connector's class, `topics` and `transforms`. */
function entryDefaults(pairs: Pairs, settings: Own, plugin: Plugin, blocks: TransformBlock[], plugins: Plugins): Pairs {
  const keys = new Set(pairs.map(([key]) => key));
  const { topics, 'topics.regex': pattern } = settings;
  let isUsed = topics === undefined && pattern === undefined;
  const defaults = [...new Set([...keys].flatMap((key) => plugins.entryOf(key)?.entry ?? []))].flatMap((entry) => {
    const own = new Map<string, string>();
    const lacks = (...names: string[]): boolean => names.every((name) => !keys.has(`${entry}.${name}`));
    if (plugin.type === 'source') own.set('type.source', plugin.connector.types[0]);
    else own.set('type.source', 'kafka').set('type.sink', plugin.connector.type);
    const source = pairs.find(([key]) => key === `${entry}.type.source`)?.[1].toLowerCase() ?? own.get('type.source');
    if (source === 'kafka' && lacks('topic', 'topicPattern')) {
      isUsed = true;
      if (topics !== undefined) own.set('topic', JSON.stringify(topics));
      if (pattern !== undefined) own.set('topicPattern', pattern);
    }
    // The connector's transforms run after the entry's own transforms.
    const list = plugin.type === 'sink' && source !== 'kafka' ? 'sinkTransforms' : 'transforms';
    const taken = [...keys]
      .filter((key) => key.startsWith(`${entry}.${list}.`))
      .map((key) => Number(key.split('.')[3]));
    const first = Math.max(-1, ...taken.filter(Number.isInteger)) + 1;
    blocks.forEach((block, index) => pairsOf(block, `${list}.${first + index}`).forEach((pair) => own.set(...pair)));
    return [...own]
      .filter(([name]) => lacks(name))
      .map(([name, value]): [string, string] => [`${entry}.${name}`, value]);
  });
  if (isUsed || defaults.length === 0) return defaults;
  const key = topics === undefined ? 'topics.regex' : 'topics';
  throw new JobError(`${key}: no entry reads it, since each has a source or a topic of its own. Remove it.`);
}

function pairsOf(value: unknown, key: string): Pairs {
  if (typeof value === 'string') return [[key, value]];
  return Object.entries(value as object).flatMap(([name, own]) => pairsOf(own, `${key}.${name}`));
}

function requireAllowed(pairs: Pairs, plugins: Plugins, access: Access, directory: string): void {
  const problems = pairs.flatMap(([key, value]) => {
    const refuse = (problem: string): JobError[] => [new JobError(`${key}: ${problem}`)];
    if (isWorkersKey(key) || /^(consumer|producer|admin)\.override\./.test(key)) {
      return refuse("a connector reaches Kafka as its worker does. Remove this, and see the worker's kafka settings.");
    }
    const declared = access.isLimited ? plugins.declarations(key) : [];
    if (declared.some(({ program }) => program)) {
      return refuse(
        "a config from the API cannot choose a program. Give the job on the worker's command line, or set and allow the setting's variable.",
      );
    }
    const isAllowed = declared.every(({ file, format }) => {
      const allows = (own: string): boolean =>
        format.label === 'path' ? access.allowsFile(own, directory) : access.allowsLocation(own, directory);
      return !file || [decode(value)].flat().every(allows);
    });
    return isAllowed
      ? []
      : refuse(
          "the path is not within the allowed folders. Add its folder to the workers' allow.paths, and use no `..`.",
        );
  });
  if (problems.length > 0) throw new Problems(problems);
}

function withOneEntry(plan: Plan, id: string): Plan {
  const entries = plan.entries.filter((entry) => entry.id === id);
  if (entries.length > 0) return { ...plan, entries };
  throw new JobError(
    `entry: there is no entry ${quote(id)}. Name one of ${listed(plan.entries.map((own) => own.id))}.`,
  );
}

function requireFit({ entries }: Plan, plugin: Plugin): void {
  if (plugin.type === 'source' && entries.length > 1) {
    throw new JobError(
      `${entries[1].target.place}: a source has one entry. Make a connector for each, or submit a job.`,
    );
  }
  const stray = entries.find((entry) =>
    plugin.type === 'source'
      ? !isPublished(entry) || entry.input.connector.name !== plugin.connector.name
      : entry.sink.connector.word !== plugin.connector.word,
  );
  if (stray !== undefined) {
    throw new JobError(`${stray.target.place}: ${plugin.class} does not run it. Change connector.class or its type.`);
  }
}
