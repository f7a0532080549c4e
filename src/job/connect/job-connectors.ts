import type { SinkConnector } from '../../api/index.ts';
import { type EntryPlan, isPublished, type Plan, sourceName } from '../../runtime/plan.ts';
import { jobSettings } from '../../runtime/settings.ts';
import type { HoconList, HoconObject } from '../hocon/index.ts';
import { legalName } from '../names.ts';
import { type FlatConfig, flatten } from './flat.ts';
import { classOf, isWorkersKey, type Plugins } from './plugins.ts';

/** The number of tasks for another producer's topic: as many as the partitions that such a topic is likely to have. */
const TASKS_FOR_OTHERS = 64;

type Pairs = [string, string][];

export interface ConnectorConfig {
  readonly name: string;
  readonly config: FlatConfig;
}

/**
 * Returns the connectors that a job compiles to: a source for each entry that has one, and a sink for each kind of
 * target. `tree` is the job with its placeholders still in it, and `plan` was compiled with the placeholders resolved.
 */
export function connectorsOf(tree: HoconObject, plan: Plan, plugins: Plugins, directory?: string): ConnectorConfig[] {
  const top = flatten(tree).filter(([key]) => key !== 'name' && !isWorkersKey(key));
  const { sources } = plugins.connectors;
  const common = [
    ...Object.keys(jobSettings),
    ...Object.keys(sources[0].jobSettings).filter((key) => sources.every((source) => key in source.jobSettings)),
  ];
  const connector = (
    name: string,
    own: { name: string },
    tasks: number,
    keys: string[],
    rest: Pairs,
  ): ConnectorConfig => {
    const wanted = [...common, ...keys];
    const pairs: Pairs = [
      ['name', name],
      ['connector.class', classOf(own)],
      ['tasks.max', String(tasks)],
      ['job', plan.name],
      ...(directory === undefined ? [] : [['directory', directory] as [string, string]]),
      ['errors.tolerance', plan.config['errors.tolerance']],
      ...top.filter(([key]) => wanted.some((known) => key === known || key.startsWith(`${known}.`))),
      ...rest,
    ];
    return { name, config: Object.fromEntries(pairs) };
  };
  const entryPairs = (entries: readonly EntryPlan[]): Pairs =>
    entries.flatMap((entry) => {
      const { section, name } = entry.target;
      const place = (among: readonly EntryPlan[]): number =>
        among.filter(({ target }) => target.section === section).indexOf(entry);
      const key = `${section}.${place(entries)}`;
      const pairs = flatten((tree.fields.get(section) as HoconList).items[place(plan.entries)], key);
      // The defaults of `id` and `type.sink` depend on the other entries and on the connector's class, so they are
      // written out when they differ.
      if (entry.id !== legalName(name)) pairs.push([`${key}.id`, entry.id]);
      if (entry.sink.connector !== entries[0].sink.connector)
        pairs.push([`${key}.type.sink`, entry.sink.connector.type]);
      return pairs;
    });
  const ofSources = plan.entries.filter(isPublished).map((entry) => {
    const { connector: source, rounds } = entry.input;
    // A mirror reads its siblings' sources before it deletes a key.
    const entries = [entry, ...plan.entries.filter(({ id }) => entry.siblings?.some((sibling) => sibling.id === id))];
    const read = entries.filter(isPublished).flatMap(({ input }) => Object.keys(input.connector.jobSettings));
    const own: Pairs = entries.length > 1 ? [['entry', entry.id]] : [];
    const keys = [...read, ...destinationKeys(entry.sink)];
    return connector(sourceName(plan, entry.id), source, rounds.tasks, keys, [...own, ...entryPairs(entries)]);
  });
  const ofSinks = [...new Set(plan.sinks.map(({ name }) => name))].map((name) => {
    const entries = plan.entries.filter(({ sink }) => sink.name === name);
    const tasks = entries.reduce((sum, own) => sum + (isPublished(own) ? own.input.partitions : TASKS_FOR_OTHERS), 0);
    const keys = entries.flatMap(({ sink }) => Object.keys(sink.connector.jobSettings));
    return connector(name, entries[0].sink.connector, tasks, keys, entryPairs(entries));
  });
  return [...ofSources, ...ofSinks];
}

/**
 * A source needs only those sink settings that say where the rows go, because they are part of the source's identity.
 */
function destinationKeys({
  connector,
  config,
}: {
  connector: SinkConnector;
  config: Record<string, unknown>;
}): string[] {
  const destination = connector.destination(config);
  return Object.keys(config).filter((key) => connector.destination({ ...config, [key]: undefined }) !== destination);
}
